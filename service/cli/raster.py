"""Store a raster on a running service and print its ID; or list the stored rasters, or delete one."""

import argparse
from pathlib import Path

from . import remote
from .commands import CommandError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, help="a GeoTIFF, NetCDF, or grid points; with none, list all")
    parser.add_argument("--name", help="a label for the raster (default: the file's name)")
    parser.add_argument("--band", help="the number or description of the band to keep")
    parser.add_argument("--times", metavar="A,B", help="keep every band, each for one of these times")
    parser.add_argument("--variable", help="of a NetCDF file: the variable to keep")
    parser.add_argument("--unit", help="in place of the file's, such as people/km2")
    parser.add_argument("--valid-range", type=float, nargs=2, metavar=("LEAST", "MOST"), help="in place of the file's")
    parser.add_argument("--column", help="of a table: the column of values")
    parser.add_argument("--no-data", type=float, metavar="VALUE", help="a value that stands for no data")
    parser.add_argument("--delete", metavar="ID", help="delete a raster that no fit needs")
    remote.add_file_arguments(parser)
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.file and arguments.delete:
        raise CommandError("Give a file to store or --delete, not both.")
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        if arguments.delete:
            client.delete_raster(arguments.delete)
        elif arguments.file:
            options = {name: getattr(arguments, name) for name in ("band", "column", "no_data")}
            # An older service knows none of these, even as a null.
            options |= {key: one for key in ("variable", "unit", "valid_range") if (one := getattr(arguments, key))}
            options |= {"name": arguments.name or arguments.file.name[:200], **remote.file_options(arguments)}
            raster = client.add_raster(arguments.file, times=arguments.times and arguments.times.split(","), **options)
            if arguments.json:
                remote.print_json(raster)
            else:
                print(raster["id"])
                remote.print_warnings(raster["warnings"])
        elif arguments.json:
            remote.print_json({"rasters": list(client.rasters())})
        else:
            columns = ["id", "name", "columns", "rows", "minimum", "maximum", "bytes"]
            remote.print_table(columns, ([raster[name] for name in columns] for raster in client.rasters()))
    return 0
