"""Ask a running service for a fit's predictions, and write them as a table, as features or as a raster."""

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from isopleth.errors import IsoplethError
from service.cli import remote

if TYPE_CHECKING:
    from isopleth.client import Fit, Json

# What to ask the service for. CSV is written here, from JSON, which also carries the warnings.
_SOURCE_OF = {"csv": "json", "json": "json", "geojson": "geojson", "gpkg": "geojson", "tif": "geotiff", "nc": "netcdf"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="the fit's ID")
    parser.add_argument("locations", nargs="?", type=Path, help="a file of places; with no places, every region")
    parser.add_argument("--at", nargs=2, action="append", default=[], metavar=("LON", "LAT"), help="a place; repeats")
    parser.add_argument("--region", action="append", default=[], metavar="ID", help="a region; repeats")
    parser.add_argument("--grid", type=float, metavar="STEP", help="a grid with cells of STEP degrees")
    parser.add_argument("--bbox", nargs=4, type=float, metavar=("W", "S", "E", "N"), help="the grid's edges")
    parser.add_argument("--clip", help="for the grid: regions, none, or region IDs separated by commas")
    parser.add_argument("--covariate", action="append", default=[], metavar="NAME=VALUE", help="a value for all places")
    parser.add_argument("--target", help="response (the default), link, field, observation or term")
    parser.add_argument(
        "--term", metavar="NAME", help="one term alone; with no places, a term along a column gives its curve"
    )
    parser.add_argument("--time", action="append", default=[], help="a time, which may be a forecast; repeats")
    parser.add_argument("--since", metavar="TIME", help="give the change since this time")
    parser.add_argument("--areas", type=Path, metavar="FILE", help="polygons to average over")
    parser.add_argument("--threshold", type=float, help="add the probability of exceeding this value")
    parser.add_argument("--level", type=float, help="the probability of the interval (default: 0.95)")
    parser.add_argument("--nugget", action="store_true", default=None, help="include a gp's nugget")
    parser.add_argument("--output", "--out", "-o", type=Path, metavar="FILE", help="the file to write (default: print)")
    parser.add_argument("--format", choices=list(_SOURCE_OF), help="by default the file's ending, else csv")
    remote.add_file_arguments(parser)
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    form = _format(arguments)
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        fit = client.get(arguments.fit)
        content = _ask(fit, arguments, _SOURCE_OF[form])
        # A raster keeps its warnings in its tags; those of the fit include any about convergence.
        answer = fit.state if form in ("tif", "nc") else json.loads(content)
        if form == "csv":
            content = _as_csv(next(answer[key] for key in ("predictions", "aggregates", "values") if key in answer))
        if form == "gpkg":
            _write_geopackage(answer, arguments.output)
        elif arguments.output:
            arguments.output.write_bytes(content)
        else:
            sys.stdout.write(content.decode().rstrip("\n") + "\n")
        if not arguments.json:
            remote.print_warnings(answer["warnings"])
    return 0


def _format(arguments: argparse.Namespace) -> str:
    ending = arguments.output.suffix.lower().lstrip(".").replace("tiff", "tif") if arguments.output else None
    form = arguments.format or ending or ("json" if arguments.json else "csv")
    if form not in _SOURCE_OF:
        raise IsoplethError(f"The output's name must end in one of .{', .'.join(_SOURCE_OF)}; or set --format.")
    if form in ("gpkg", "tif", "nc") and not arguments.output:
        raise IsoplethError(f"The format {form} needs a file. Name one with --output.")
    return form


def _ask(fit: "Fit", arguments: argparse.Namespace, form: str) -> bytes:
    rows = [{"lon": lon, "lat": lat} for lon, lat in arguments.at] + [{"region": name} for name in arguments.region]
    ways = bool(rows) + sum(way is not None for way in (arguments.locations, arguments.grid, arguments.areas))
    if ways > 1:
        raise IsoplethError("Give the places in one way: a file, --at and --region, --areas, or --grid.")
    if form == "netcdf" and arguments.grid is None:
        raise IsoplethError("NetCDF is for grids. Add --grid STEP.")
    if arguments.term and not (ways or arguments.time or arguments.since or arguments.covariate):
        terms = fit.read("summary").json()["model"]["terms"]
        if terms.get(arguments.term, {}).get("over") and form == "json" and arguments.threshold is None:
            return fit.read(f"terms/{quote(arguments.term, safe='')}", level=arguments.level).content
    if arguments.grid is None and (arguments.bbox or arguments.clip):
        raise IsoplethError("--bbox and --clip apply to a grid. Add --grid STEP.")
    if not all("=" in setting for setting in arguments.covariate):
        raise IsoplethError("Write a covariate as NAME=VALUE, as in --covariate floor=0.")
    options = {name: getattr(arguments, name) for name in ("threshold", "level", "nugget", "term", "since")}
    options |= {"target": arguments.target or (arguments.term and "term"), "time": arguments.time or None}
    options |= {"covariates": dict(setting.split("=", 1) for setting in arguments.covariate), "format": form}
    if arguments.grid is not None:
        return fit.read("grid", step=arguments.grid, bbox=arguments.bbox, clip=arguments.clip, **options).content
    options |= remote.file_options(arguments)
    if arguments.areas:
        return fit.client.post(f"/v1/fits/{fit.id}/aggregates", {"polygons": arguments.areas, **options}).content
    return fit.client.post(
        f"/v1/fits/{fit.id}/predictions", {"locations": rows or arguments.locations, **options}
    ).content


def _as_csv(rows: "Json") -> bytes:
    from isopleth.exports.csv_text import csv_text

    present = dict.fromkeys(name for row in rows for name in row)
    names = sorted(present, key=lambda name: name not in ("id", "at", "region", "lon", "lat")) or ["lon", "lat", "mean"]
    return csv_text({name: [row.get(name) for row in rows] for name in names}).encode()


def _write_geopackage(collection: "Json", path: Path) -> None:
    from geopandas import GeoDataFrame

    if not any(feature["geometry"] for feature in collection["features"]):
        raise IsoplethError("These predictions have no coordinates or outlines to put in a GeoPackage. Write CSV.")
    try:
        GeoDataFrame.from_features(collection, crs=4326).to_file(path.absolute(), layer="predictions", driver="GPKG")
    except RuntimeError as error:
        raise IsoplethError(f"Cannot write {path}: {error}.") from None
