"""Ask a running service for a fit's predictions, and write them as a table, as features or as a raster."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from . import output, remote
from .commands import CommandError

if TYPE_CHECKING:
    from .client import Fit, Json

# What `--grid` holds when it is given without a step.
_DEFAULT_STEP = object()

_OF_AGGREGATES = ("population", "points", "weight", "weighting", "total", "overall")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="the fit's ID")
    parser.add_argument("locations", nargs="?", type=Path, help="a file of places; with no places, every region")
    parser.add_argument("--at", nargs=2, action="append", default=[], metavar=("LON", "LAT"), help="a place; repeats")
    parser.add_argument("--region", action="append", default=[], metavar="ID", help="a region; repeats")
    parser.add_argument(
        "--grid",
        type=float,
        nargs="?",
        const=_DEFAULT_STEP,
        metavar="STEP",
        help="a grid with cells of STEP degrees; without STEP, the rasters' own cells",
    )
    parser.add_argument("--bbox", nargs=4, type=float, metavar=("W", "S", "E", "N"), help="the grid's edges")
    parser.add_argument("--clip", help="for the grid: regions, none, or region IDs separated by commas")
    parser.add_argument("--covariate", action="append", default=[], metavar="NAME=VALUE", help="a value for all places")
    parser.add_argument("--target", help="response (the default), link, field, observation or term")
    parser.add_argument(
        "--term", metavar="NAME", help="one term alone; with no places, a term along a column gives its curve"
    )
    parser.add_argument("--time", action="append", default=[], help="a time, which may be a forecast; repeats")
    parser.add_argument("--since", metavar="TIME", help="give the change since this time")
    parser.add_argument("--areas", type=Path, action="append", metavar="FILE", help="polygons to average over; repeats")
    parser.add_argument("--area-id", metavar="PROPERTY", help="the property that names each of the polygons")
    parser.add_argument("--population", type=remote.raster, metavar="FILE|ID", help="average over a raster's people")
    parser.add_argument("--points", type=Path, metavar="FILE", help="average over these weighted places")
    parser.add_argument("--weight", metavar="COLUMN", help="the weights of --points (default: weight)")
    parser.add_argument("--total", action="store_true", default=None, help="give each area's sum in place of its mean")
    parser.add_argument("--overall", action="store_true", default=None, help="add a row for all the areas together")
    parser.add_argument("--weighting", choices=["area", "equal", "size"], help="what each region counts for")
    parser.add_argument("--threshold", type=float, help="add the probability of exceeding this value")
    parser.add_argument("--level", type=float, help="the probability of the interval (default: 0.95)")
    parser.add_argument("--nugget", action="store_true", default=None, help="include a gp's nugget")
    parser.add_argument("--trials", type=int, metavar="N", help="for an observation: the trials at every place")
    parser.add_argument("--exposure", type=float, help="for an observation: the exposure at every place")
    parser.add_argument(
        "--support",
        choices=["area", "centroid"],
        help="what stands for a region in a gp (default: area, but centroid for an observation or with --nugget)",
    )
    output.add_arguments(parser, output.SOURCE_OF)
    remote.add_file_arguments(parser)
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    form = output.chosen_format(arguments, output.SOURCE_OF)
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        fit = client.get(arguments.fit)
        output.write(arguments, form, _ask(fit, arguments, output.SOURCE_OF[form]), fit)
    return 0


def _ask(fit: Fit, arguments: argparse.Namespace, form: str) -> bytes:
    rows = [{"lon": lon, "lat": lat} for lon, lat in arguments.at] + [{"region": name} for name in arguments.region]
    by_area = any(getattr(arguments, name) for name in ("areas", "area_id", *_OF_AGGREGATES))
    ways = bool(rows) + by_area + sum(way is not None for way in (arguments.locations, arguments.grid))
    if ways > 1:
        raise CommandError("Give the places in one way: a file, --at and --region, --areas or --population, or --grid.")
    if by_area and arguments.nugget:
        raise CommandError("A mean over an area already allows for the nugget. Leave out --nugget.")
    if form == "netcdf" and arguments.grid is None:
        raise CommandError("NetCDF is for grids. Add --grid STEP.")
    if arguments.term and not (ways or arguments.time or arguments.since or arguments.covariate):
        terms = fit.read("summary", checks=False).json()["model"]["terms"]
        if terms.get(arguments.term, {}).get("over") and form == "json" and arguments.threshold is None:
            return fit.read(f"terms/{quote(arguments.term, safe='')}", level=arguments.level).content
    if arguments.grid is None and (arguments.bbox or arguments.clip):
        raise CommandError("--bbox and --clip apply to a grid. Add --grid STEP.")
    options = {name: getattr(arguments, name) for name in ("threshold", "level", "nugget", "term", "since")}
    options |= {"target": arguments.target or (arguments.term and "term"), "time": arguments.time or None}
    options |= {"covariates": remote.covariate_values(arguments.covariate), "format": form}
    sizes = {name: size for name in ("trials", "exposure") if (size := getattr(arguments, name)) is not None}
    if sizes and (arguments.target != "observation" or by_area):
        raise CommandError("--trials and --exposure are the size of a new observation. Add --target observation.")
    options |= sizes
    if arguments.grid is not None:
        step = None if arguments.grid is _DEFAULT_STEP else arguments.grid
        grid = fit.read("grid", step=step, bbox=arguments.bbox, clip=arguments.clip, **options)
        if form in ("geotiff", "netcdf") and not arguments.json:
            _print_file_warnings(fit, grid.headers)
        return grid.content
    options |= remote.file_options(arguments)
    if by_area:
        return _aggregates(fit, arguments, options)
    has_noise = arguments.target == "observation" or arguments.nugget
    options["support"] = arguments.support or ("centroid" if has_noise else "area")
    return fit.client.post(
        f"/v1/fits/{fit.id}/predictions", {"locations": rows or arguments.locations, **options}
    ).content


def _print_file_warnings(fit: Fit, headers: Mapping[str, str]) -> None:
    """All but the fit's own, which are printed after them."""
    notices = json.loads(headers.get("Isopleth-Warning-Details", "[]"))
    explained = {notice["code"] for notice in notices}
    for code in headers.get("Isopleth-Warnings", "").replace(",", " ").split():
        if code not in explained:
            notices.append({"detail": f"{code}. To read it in full, ask for the same grid as CSV."})
    remote.print_warnings(notice for notice in notices if notice not in fit.state["warnings"])


def _aggregates(fit: Fit, arguments: argparse.Namespace, options: Json) -> bytes:
    """The answers for several files of areas are joined, and `areas` names the file of each row."""
    options |= {name: getattr(arguments, name) for name in _OF_AGGREGATES}
    options["region_id"] = arguments.area_id
    path = f"/v1/fits/{fit.id}/aggregates"
    answers = [fit.client.post(path, {"polygons": areas, **options}) for areas in arguments.areas or [None]]
    if len(answers) == 1:
        return answers[0].content
    key, joined = "features" if options["format"] == "geojson" else "aggregates", answers[0].json()
    joined |= {key: [], "warnings": []}
    for areas, answer in zip(arguments.areas, (answer.json() for answer in answers), strict=True):
        for row in answer[key]:
            (row["properties"] if key == "features" else row)["areas"] = areas.stem
        joined[key] += answer[key]
        joined["warnings"] += [notice for notice in answer["warnings"] if notice not in joined["warnings"]]
    return json.dumps(joined).encode()
