"""The `isopleth` command.

Each command is a module with `add_arguments(parser)` and `run(arguments)`, and its docstring is its help. A module
imports what is slow to load inside `run`, so that no command waits for another's libraries.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from isopleth.errors import IsoplethError

COMMANDS = [
    "serve",
    "worker",
    "migrate",
    "demo",
    "fit",
    "refit",
    "status",
    "predict",
    "report",
    "raster",
    "design",
]


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="isopleth", description="Bayesian spatial inference over HTTP.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=str(module.__doc__).splitlines()[0], description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    try:
        return arguments.run(arguments)
    except IsoplethError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
