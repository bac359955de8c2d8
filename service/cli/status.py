"""List a running service's fits, or show, follow, cancel or delete one."""

import argparse
from itertools import islice
from typing import TYPE_CHECKING

from . import remote
from .commands import PROGRAM, CommandError, at_least

if TYPE_CHECKING:
    from .client import Client, Fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", nargs="?", help="a fit's ID; without one, the newest fits are listed")
    actions = parser.add_mutually_exclusive_group()
    actions.add_argument("--follow", "--wait", "-f", action="store_true", help="show its progress until it ends")
    actions.add_argument("--cancel", action="store_true", help="stop it")
    actions.add_argument("--delete", action="store_true", help="remove it, with all that it stored")
    parser.add_argument("--status", help="list only fits that are queued, running, succeeded, failed or cancelled")
    parser.add_argument("--limit", type=at_least(1), default=20, help="the most fits to list (default: %(default)s)")
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if not arguments.fit and (arguments.follow or arguments.cancel or arguments.delete):
        raise CommandError(f"Name a fit by its ID. `{PROGRAM} status` lists them.")
    with remote.connected(arguments.url, arguments.key, arguments.json) as client:
        if not arguments.fit:
            _list(client, arguments)
            return 0
        fit = client.get(arguments.fit)
        if arguments.delete:
            fit.delete()
            return 0
        if arguments.cancel:
            fit.cancel()
        if arguments.follow:
            remote.follow(fit, quiet=arguments.json)
        _show(fit, arguments.json)
        return int(fit.status == "failed")
    return 0


def _list(client: Client, arguments: argparse.Namespace) -> None:
    fits = [fit.state for fit in islice(client.fits(arguments.status), arguments.limit)]
    if arguments.json:
        remote.print_json({"fits": fits})
    elif not fits:
        print("There are no such fits.")
    else:
        rows = []
        for fit in fits:
            status = "not converged" if fit["converged"] is False else fit["status"]
            created = fit["created_at"][:19].replace("T", " ")
            rows.append([fit["id"], status, f"{fit['progress']:.0%}", created, fit["name"] or ""])
        remote.print_table(["id", "status", "progress", "created (UTC)", "name"], rows)


def _show(fit: Fit, as_json: bool) -> None:
    if as_json:
        remote.print_json(fit.state)
    elif fit.status == "succeeded":
        remote.print_summary(fit)
    elif fit.status == "failed":
        raise CommandError(remote.plain(f"The fit {fit.id} failed: {fit.state['error']['detail']}"))
    else:
        stage = f": {remote.plain(fit.state['stage'])}, {fit.state['progress']:.0%}" if fit.status == "running" else ""
        print(f"The fit {fit.id} is {fit.status}{stage}.")
        remote.print_warnings(fit.state["warnings"])
