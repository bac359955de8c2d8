"""A plain client of the broker, for looking at it. This module leaves Celery out, which is slow to import."""

import os

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from isopleth.broker_address import TLS_PATHS, BrokerAddress, parse_broker_url
from isopleth.errors import IsoplethError
from isopleth.settings import Settings

TIMEOUTS = {"socket_timeout": 1, "socket_connect_timeout": 1}


def redis_client(settings: Settings) -> Redis:
    """One that gives up within seconds. Nothing connects until it is first used."""
    address = broker_address(settings)
    url = address.plain_url.replace("redis:", "rediss:", 1) if address.tls else address.plain_url
    return Redis.from_url(url, retry=Retry(NoBackoff(), 1), **TIMEOUTS, **address.tls)


def answers(redis: Redis) -> bool:
    try:
        return bool(redis.ping())
    except RedisError, OSError:
        return False


def broker_address(settings: Settings) -> BrokerAddress:
    address = parse_broker_url(str(settings.broker_url))
    for option in TLS_PATHS:
        if (path := address.tls.get(option)) is not None and not os.access(str(path), os.R_OK):
            raise IsoplethError(f"ISOPLETH_BROKER_URL: its {option}, '{path}', cannot be read.")
    return address
