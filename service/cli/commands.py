"""Runs one command of several.

Each command is a module with `add_arguments(parser)` and `run(arguments)`, and its docstring is its help. A module
imports what is slow to load inside `run`, so that no command waits for another's libraries.

The commands that call a service are also the small distribution (client/pyproject.toml). So they import each other by
relative names, and nothing else of this project.
"""

import argparse
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

CLIENT_COMMANDS = ("fit", "refit", "status", "predict", "report", "raster", "design")
PROGRAM = "isopleth-client" if __package__ == "isopleth_client" else "isopleth"


class CommandError(Exception):
    """Ends a command with its message, and the status 1."""


def at_least(minimum: int) -> Callable[[str], int]:
    """An argument's type."""

    def count(text: str) -> int:
        if int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be {minimum} or more")
        return int(text)

    return count


def main(argv: Sequence[str] | None = None, names: Sequence[str] = CLIENT_COMMANDS) -> int:
    parser = argparse.ArgumentParser(prog=PROGRAM, description="Bayesian spatial inference over HTTP.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in names:
        module = import_module(f"{__package__}.{name}")
        command = commands.add_parser(name, help=str(module.__doc__).splitlines()[0], description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    arguments = parser.parse_args(argv)
    try:
        return arguments.run(arguments)
    except CommandError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
