"""Run the calibration and print its table. It exits with 1 if a quantity fails or, with --broken, if none does."""

import argparse
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from benchmarks import servers
from benchmarks.calibration.broken import broken_service
from benchmarks.calibration.designs import DESIGNS
from benchmarks.calibration.rounds import run_round
from benchmarks.calibration.verdicts import judge, table
from benchmarks.servers import Document


def run_rounds(client: httpx.Client, model: str, count: int, record: Path, **sampler: int) -> list[Document]:
    """Rounds 0 to ``count`` − 1, taken from ``record`` where they are there already, and added to it where not."""
    # A last line without its end was cut off when an earlier run was stopped.
    lines = record.read_text().split("\n")[:-1] if record.exists() else []
    with record.open("w", buffering=1) as file:
        file.writelines(line + "\n" for line in lines)
        for number in range(len(lines), count):
            # Each model has seeds of its own, or all would draw the same quantiles of their priors.
            seed = 1_000_000 * list(DESIGNS).index(model) + number
            lines.append(json.dumps(run_round(client, DESIGNS[model], seed, **sampler)))
            print(lines[-1], file=file)
            if sys.stderr.isatty():
                print(f"\r{model}: {number + 1} of {count}\033[K", end="", file=sys.stderr)
    return [json.loads(line) for line in lines[:count]]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--rounds", type=int, default=200, help="for each model (default: 200)")
    parser.add_argument("--model", action="append", choices=DESIGNS, help="may repeat (default: all)")
    parser.add_argument("--draws", type=int, help="a chain (default: until each fit has converged)")
    parser.add_argument("--broken", action="store_true", help="break the sampler on purpose")
    parser.add_argument("--resume", type=Path, help="keep the rounds in this folder, and go on from those in it")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        records = arguments.resume or folder
        cache = records.resolve() / "compiled"
        sound = servers.serve(folder, compile_cache_dir=cache, worker_niceness=0, worker_max_jobs=10_000)
        service = broken_service(folder, cache) if arguments.broken else sound
        records.mkdir(parents=True, exist_ok=True)
        with service as server, server.client() as client:
            found = {
                model: run_rounds(
                    client,
                    model,
                    arguments.rounds,
                    records / f"{model}{'-broken' * arguments.broken}.jsonl",
                    draws=arguments.draws,
                )
                for model in arguments.model or DESIGNS
            }
    print(file=sys.stderr)
    print(table(found))
    all_pass = all(verdict.passes for rounds in found.values() for verdict in judge(rounds))
    return int(all_pass == arguments.broken)


if __name__ == "__main__":
    sys.exit(main())
