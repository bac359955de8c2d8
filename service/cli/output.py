"""Writes an answer as a table, as features or as a raster, to a file or to the terminal."""

import argparse
import json
import sys
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from . import remote
from .commands import CommandError
from .csv_cells import text_cell

if TYPE_CHECKING:
    from .client import Fit, Json

# What to ask the service for. CSV is written here, from JSON, which also carries the warnings.
SOURCE_OF = {"csv": "json", "json": "json", "geojson": "geojson", "gpkg": "geojson", "tif": "geotiff", "nc": "netcdf"}
_ROWS = ("predictions", "aggregates", "values", "places")
_FIRST_COLUMNS = ("areas", "rank", "id", "at", "region", "lon", "lat")
# The members of an answer that say what was asked.
_ASKED = ("fit", "target", "term", "since", "level", "threshold", "support", "weighting", "total")


def add_arguments(parser: argparse.ArgumentParser, formats: Collection[str]) -> None:
    parser.add_argument("--output", "--out", "-o", type=Path, metavar="FILE", help="the file to write (default: print)")
    parser.add_argument("--format", choices=list(formats), help="by default the file's ending, else csv")


def chosen_format(arguments: argparse.Namespace, formats: Collection[str]) -> str:
    ending = arguments.output.suffix.lower().lstrip(".").replace("tiff", "tif") if arguments.output else None
    form = arguments.format or ending or ("json" if arguments.json else "csv")
    if form not in formats:
        raise CommandError(f"The output's name must end in one of .{', .'.join(formats)}; or set --format.")
    if form in ("gpkg", "tif", "nc") and not arguments.output:
        raise CommandError(f"The format {form} needs a file. Name one with --output.")
    if form == "gpkg" and find_spec("geopandas") is None:
        raise CommandError("A GeoPackage needs geopandas. Install that, or write GeoJSON.")
    return form


def write(arguments: argparse.Namespace, form: str, content: bytes, fit: Fit) -> None:
    # A raster keeps its warnings in its tags; those of the fit include any about convergence.
    answer = fit.state if form in ("tif", "nc") else json.loads(content)
    asked = {}
    if arguments.output and form not in ("tif", "nc"):
        # A file outlasts the command that made it, so it says what it holds. A raster's tags do that already.
        given = remote.covariate_values(arguments.covariate)
        answer |= {"fit": fit.id, "covariates": given}
        asked = {name: answer[name] for name in _ASKED if answer.get(name) is not None}
        asked |= {f"covariate.{name}": value for name, value in given.items()}
    if form == "csv":
        content = _as_csv(next(answer[key] for key in _ROWS if key in answer), asked)
    elif asked and form != "gpkg":
        content = json.dumps(answer, ensure_ascii=False, separators=(",", ":")).encode(errors="replace")
    if form == "gpkg":
        _write_geopackage(answer, asked, arguments.output)
    elif arguments.output:
        arguments.output.write_bytes(content)
    else:
        sys.stdout.write(content.decode().rstrip("\n") + "\n")
    if not arguments.json:
        remote.print_warnings(answer["warnings"])


def _as_csv(rows: Json, asked: Json) -> bytes:
    present = dict.fromkeys(name for row in rows for name in row)
    names = sorted(present, key=lambda name: name not in _FIRST_COLUMNS) or ["lon", "lat", "mean"]
    added = {name: value for name, value in asked.items() if name not in names}
    lines = [[*names, *added], *([*map(row.get, names), *added.values()] for row in rows)]
    return b"".join(b",".join(map(_cell, line)) + b"\n" for line in lines)


def _cell(value: Json) -> bytes:
    return b"" if value is None else text_cell(value) if isinstance(value, str) else json.dumps(value).encode()


def _write_geopackage(collection: Json, asked: Json, path: Path) -> None:
    from geopandas import GeoDataFrame

    if not any(feature["geometry"] for feature in collection["features"]):
        raise CommandError("These predictions have no coordinates or outlines to put in a GeoPackage. Write CSV.")
    try:
        # QGIS 3.22 warns that it may not read version 1.4 in full.
        frame = GeoDataFrame.from_features(collection, crs=4326)
        frame = frame.assign(**{name: value for name, value in asked.items() if name not in frame})
        frame.to_file(path.absolute(), layer="predictions", driver="GPKG", VERSION="1.3")
    except RuntimeError as error:
        raise CommandError(f"Cannot write {path}: {error}.") from None
