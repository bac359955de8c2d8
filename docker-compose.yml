# Put ISOPLETH_API_KEYS and POSTGRES_PASSWORD (letters and digits) in a file named .env, and run `docker compose up`.
# Any other ISOPLETH_ setting can go in that file too. `--scale worker=4` runs more workers.
name: isopleth

x-isopleth: &isopleth
  build: .
  init: true
  env_file:
    - path: .env
      required: false

x-urls: &urls
  ISOPLETH_DATABASE_URL: postgresql://isopleth:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/isopleth
  ISOPLETH_BROKER_URL: redis://redis:6379/0

x-after-migration: &after-migration
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  api:
    <<: *isopleth
    command: [isopleth, serve, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *urls
      ISOPLETH_API_KEYS: ${ISOPLETH_API_KEYS:?set it in .env}
      ISOPLETH_READ_KEYS: ${ISOPLETH_READ_KEYS:-}
    ports:
      - "8000:8000"
    depends_on: *after-migration
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz', timeout=8)"]
      interval: 10s
      timeout: 10s
      start_period: 30s
    restart: unless-stopped

  worker:
    <<: *isopleth
    command: [isopleth, worker]
    environment: *urls
    depends_on: *after-migration
    healthcheck:
      test: [CMD, isopleth, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 30s
    restart: unless-stopped

  migrate:
    <<: *isopleth
    command: [isopleth, migrate]
    environment: *urls
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      disable: true

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: isopleth
      POSTGRES_DB: isopleth
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that first sets the database up listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, isopleth]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

  redis:
    image: redis:7
    # The queue is in Postgres, so Redis has nothing to keep.
    command: [redis-server, --save, "", --appendonly, "no"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    restart: unless-stopped

volumes:
  database:
