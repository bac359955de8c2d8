"""The `isopleth` command: those that run a part of the service, and those that call one."""

import sys
from collections.abc import Sequence

from isopleth.errors import IsoplethError
from service.cli import commands

SERVICE_COMMANDS = ("serve", "worker", "migrate", "demo")


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return commands.main(argv, (*SERVICE_COMMANDS, *commands.CLIENT_COMMANDS))
    except IsoplethError as error:
        print(error, file=sys.stderr)
        return 1
