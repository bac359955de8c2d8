"""Fit an earlier fit's data again with a changed model or sampler, without uploading them.

What no option names stays as it was, unless --family, --response and --field are all given: they start a new model.
"""

import argparse

from . import fit, remote


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", help="the earlier fit's ID")
    parser.add_argument("--name", help="a label for the new fit (default: the earlier one's)")
    parser.add_argument(
        "--without", action="append", default=[], metavar="KEY", help="remove an option, such as covariates or draws"
    )
    fit.add_model_arguments(parser)
    remote.add_connection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    with remote.connected(arguments.url, arguments.key, arguments.json, is_refit=True) as client:
        stated = fit.model_and_sampler(arguments) | {"name": arguments.name}
        changes = fit.overlay(fit.read_spec(arguments.spec), stated)
        removed = dict.fromkeys(key.replace("-", "_") for key in arguments.without)
        of_sampler = {key: removed.pop(key) for key in fit.SAMPLER_KEYS if key in removed}
        for part, keys in (("model", removed), ("sampler", of_sampler)):
            if isinstance(own := changes.get(part, {}), dict):
                changes[part] = keys | own
        fit.see_through(client.get(arguments.fit).submit_refit(**changes), arguments, changes)
    return 0
