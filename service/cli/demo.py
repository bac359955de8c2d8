"""Serve, fit the shipped examples over HTTP, print their predictions, and keep serving."""

import argparse
import os
import signal
import sys
from typing import TYPE_CHECKING

from service.cli import remote, serve
from service.cli.commands import CommandError

if TYPE_CHECKING:
    from isopleth.client import Client, Fit, Json
    from isopleth.examples import Example

# 4 pCi/L, at which the US EPA advises action, on the scale of the data: log(4 + 0.1).
_RADON_ACTION_LEVEL = 1.411
_TOWNS = {"Minneapolis": (-93.27, 44.98), "Duluth": (-92.10, 46.79), "Marshall": (-95.79, 44.45)}
_DEATHS_A_BIRTH = 0.003
_THEN, _NOW = 1990, 2009


def add_arguments(parser: argparse.ArgumentParser) -> None:
    serve.add_arguments(parser)
    parser.add_argument("--exit", action="store_true", help="stop once the examples are done, as a check")


def run(arguments: argparse.Namespace) -> int:
    os.environ.setdefault("ISOPLETH_LOG_LEVEL", "WARNING")
    outcome: list[int] = []

    def show(url: str) -> None:
        status = 1
        try:
            _show_examples(url)
            print(f"\nThe maps are at {url}/ and the API's reference at {url}/docs", flush=True)
            status = 0
        except CommandError as error:
            print(error, file=sys.stderr)
        finally:
            outcome.append(status)
            if arguments.exit or status:
                signal.raise_signal(signal.SIGINT)
            else:
                print("Serving until you press Ctrl-C.", flush=True)

    try:
        serve.run(arguments, on_ready=show)
    except KeyboardInterrupt:
        if not outcome:
            raise
    return outcome[0] if outcome else 1


def _show_examples(url: str) -> None:
    from isopleth.examples import NC_SIDS, RADON, US_INCOME
    from isopleth.settings import Settings

    settings = Settings()
    key = next(iter([*settings.api_keys, *settings.team_of_key]), None)
    print(f"The service is at {url}. The first fit after installing also compiles the sampler.", flush=True)
    with remote.connected(url, key) as client:
        towns = [{"lon": lon, "lat": lat, "floor": 0} for lon, lat in _TOWNS.values()]
        radon = _fit(client, RADON).predict(towns, threshold=_RADON_ACTION_LEVEL).assign(place=list(_TOWNS))
        print("\nPredictions of log radon in a basement, and the probability that it is above 4 pCi/L:")
        columns = ["place", "lon", "lat", "mean", "sd", "lower", "upper", "exceedance"]
        remote.print_table(columns, radon[columns].to_numpy().tolist())

        rates = _fit(client, NC_SIDS).predict(threshold=_DEATHS_A_BIRTH).nlargest(5, "mean")
        print(
            f"\nPredictions of deaths a birth in the top five counties, and the probability of over {_DEATHS_A_BIRTH}:"
        )
        columns = ["county", "region", *columns[3:]]
        remote.print_table(columns, rates.rename(columns={"name": "county"})[columns].to_numpy().tolist())

        rows = [row for row in US_INCOME.request()["observations"] if row["year"] >= _THEN]
        incomes = _fit(client, US_INCOME, rows).predict(
            target="term", term="local", time=_NOW, since=_THEN, threshold=0
        )
        print(f"\nThe five states that gained most on the others from {_THEN} to {_NOW}, in log income:")
        gains, columns = incomes.nlargest(5, "mean"), ["state", *columns[1:]]
        remote.print_table(columns, gains.rename(columns={"name": "state"})[columns].to_numpy().tolist())


def _fit(client: Client, example: Example, rows: Json = None) -> Fit:
    print(f"\n== {example.name} ==", flush=True)
    fit = client.submit(rows or example.observations, example.model, regions=example.regions, name=example.name)
    remote.follow(fit)
    remote.print_summary(fit)
    return fit
