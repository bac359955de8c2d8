"""A small database from each release, with what it predicted. `make release-database` runs this module to add one."""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
from sqlalchemy import DateTime, MetaData, create_engine, insert, select, text

from benchmarks import servers
from benchmarks.small_fits import small_fit, small_fit_in_time
from isopleth.storage.database import Database
from isopleth.storage.migrate import migrate
from isopleth.storage.tables import UtcDateTime
from tests.rasters.support import Districts

FOLDER = Path(__file__).parent / "stored"
TARGETS = ("response", "link", "field", "observation")


def samples():
    """Each release's own, and those that its code made later, of a kind of fit that its own lacks."""
    return sorted(path.stem for path in FOLDER.glob("*.db"))


def releases():
    return [sample for sample in samples() if "-" not in sample]


def recorded(release):
    """The addresses of its fits, and the answer to each query."""
    return json.loads((FOLDER / f"{release}.json").read_text())


def restore(release, url):
    """Give an empty database of either kind the schema and rows that it had in this release."""
    source, target = create_engine(f"sqlite:///file:{FOLDER / release}.db?immutable=1&uri=true"), Database(url)
    with source.connect() as reading:
        migrate(target, reading.execute(text("SELECT version_num FROM alembic_version")).scalar_one())
        tables = MetaData()
        tables.reflect(reading, only=lambda name, _: name != "alembic_version")
        with target.transaction() as writing:
            for table in tables.sorted_tables:
                for column in table.columns:
                    if isinstance(column.type, DateTime):
                        column.type = UtcDateTime()
                for row in reading.execute(select(table)).mappings():
                    writing.execute(insert(table), {name: value for name, value in row.items() if value is not None})
    source.dispose()
    target.close()


def _square(region, west, south, side):
    ring = [[west, south], [west + side, south], [west + side, south + side], [west, south + side], [west, south]]
    return {"type": "Feature", "id": region, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def _requests():
    random = np.random.default_rng(0)
    lon, lat = random.uniform(0, 3, (2, 20)).round(3).tolist()
    soil = ["clay", "sand"] * 10
    level = (np.sin(lon) + np.cos(lat) + random.normal(0, 0.2, 20)).round(3).tolist()
    rows = [
        dict(zip(("lon", "lat", "soil", "level"), row, strict=True)) for row in zip(lon, lat, soil, level, strict=True)
    ]
    model = {"family": "gaussian", "response": "level", "covariates": ["soil"], "field": {"type": "gp"}}
    points = {"name": "Points", "model": model, "observations": rows, "sampler": {"draws": 100}}
    squares = [_square(str(i), i % 4, i // 4, 1) for i in range(12)]
    regions = small_fit(draws=100) | {"name": "Regions", "regions": {"type": "FeatureCollection", "features": squares}}
    del regions["neighbours"]
    in_time = small_fit_in_time(draws=20) | {"name": "Regions in time", "regions": regions["regions"]}
    in_time["model"]["terms"] = {"trend": {"type": "rw2", "over": "year"}, "local": {"type": "bym2", "time": "ar1"}}
    terms = {"local": {"type": "gp", "time": "ar1"}, "group": {"type": "iid", "over": "soil"}}
    terms["curve"] = {"type": "smooth", "over": "log(depth)"}
    model = {"family": "lognormal", "response": "level", "time": "day", "field": {"type": "gp"}, "terms": terms}
    readings = [
        row | {"day": f"2020-0{1 + at % 4}-01", "depth": at + 1, "level": np.exp(row["level"]) if at else "<0.5"}
        for at, row in enumerate(rows)
    ]
    return (
        points,
        regions,
        in_time,
        {"name": "Readings", "model": model, "observations": readings, "sampler": {"draws": 20}},
    )


def _disaggregated(client):
    """The request, with its rasters stored. One populated cell lacks the covariate."""
    districts = Districts()
    x, people = (
        client.post("/v1/rasters", files={"raster": districts.tiff(values)}).raise_for_status().json()["id"]
        for values in (np.where(np.arange(576) == 100, np.nan, districts.x), districts.people)
    )
    request = districts.request(rasters={"x": x}, disaggregate={"population": people})
    return request | {"name": "Districts", "sampler": {"draws": 10, "chains": 2}}


def _queries_of_cells(address):
    places = ("region=d0&region=d15", "lon=11&lat=5&lon=10.55&lat=6.45", "region=d3&covariate.x=2")
    return [f"{address}/predictions?{place}&target={target}" for place in places for target in TARGETS]


def _make(folder):
    with servers.serve(folder, worker_niceness=0) as server, server.client() as client:
        points, regions, in_time, readings = (servers.fit(client, request) for request in _requests())
        places = "lon=1.5&lat=1.5&lon=0.2&lat=2.9&covariate.soil=sand"
        queries = [f"{points}/predictions?{places}&target={target}&threshold=0.5" for target in TARGETS]
        queries += [f"{regions}/predictions?target={target}" for target in TARGETS]
        queries += [f"{regions}/predictions?lon=1.5&lat=1.5&threshold=0.03"]
        queries += [f"{in_time}/predictions?region=3", f"{in_time}/predictions?time=2006&since=2002&threshold=0"]
        place = "lon=1.5&lat=1.5&covariate.depth=4&covariate.soil=clay&time=2020-02-01&time=2020-06-01"
        queries += [f"{readings}/predictions?{place}&target={target}" for target in TARGETS]
        queries += _queries_of_cells(servers.fit(client, _disaggregated(client)))
        predictions = {query: client.get(query).raise_for_status().json()["predictions"] for query in queries}
    with servers.serve(folder, workers=0) as server, server.client() as client:
        queued = servers.submit(client, small_fit_in_time(draws=10))
    return {"points": points, "regions": regions, "queued": queued, "predictions": predictions}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    stored = FOLDER / f"{version('isopleth')}.db"
    if stored.exists():
        sys.exit(f"{stored.name} exists, and a released database is never made again. Raise the version first.")
    with tempfile.TemporaryDirectory() as scratch:
        answers = _make(Path(scratch))
        with closing(sqlite3.connect(Path(scratch) / "isopleth.db")) as database:
            database.executescript("DELETE FROM secrets; DELETE FROM workers; UPDATE fits SET worker = NULL")
            database.execute("VACUUM INTO ?", [str(stored)])
    stored.with_suffix(".json").write_text(json.dumps(answers, indent=1) + "\n")
