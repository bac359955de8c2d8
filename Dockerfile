FROM python:3.14-slim-trixie AS build
RUN pip install --no-cache-dir uv && uv venv /opt/isopleth
ENV VIRTUAL_ENV=/opt/isopleth UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1
WORKDIR /source
# Dependencies first, so that a change to the code does not install them again.
COPY pyproject.toml constraints.txt ./
RUN uv pip install --requirements pyproject.toml --constraints constraints.txt
COPY . .
RUN uv pip install --no-deps .

FROM python:3.14-slim-trixie
# The GDAL in rasterio's wheel needs Expat, which the slim image lacks.
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --create-home isopleth && install --directory --owner isopleth --mode 700 /data
COPY --from=build /opt/isopleth /opt/isopleth
ENV PATH=/opt/isopleth/bin:$PATH ISOPLETH_DATA_DIR=/data
USER isopleth
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=30s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz', timeout=5)"]
CMD ["isopleth", "serve", "--host", "0.0.0.0", "--port", "8000"]
