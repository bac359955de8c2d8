"""A worker's memory over many fits of different sizes. It fails unless memory levels off."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import servers
from benchmarks.small_fits import small_fit

# The peak of the last fifth of the fits, over the peak before it.
MOST_GROWTH = 1.1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=50)
    parser.add_argument("--most-regions", type=int, default=600)
    arguments = parser.parse_args()
    sizes = np.random.default_rng(0).permutation(np.geomspace(10, arguments.most_regions, arguments.fits).astype(int))
    megabytes, processes = [], set()
    with tempfile.TemporaryDirectory() as folder, servers.serve(Path(folder)) as server, server.client() as client:
        for number, regions in enumerate(sizes.tolist(), 1):
            servers.fit(client, small_fit(number, regions=regions, draws=200))
            worker = servers.wait_until(server.children)[0]
            processes.add(worker.pid)
            megabytes.append(worker.memory_info().rss / 1e6)
            if number == 1 or number % 10 == 0:
                print(f"After {number:3} fits: {megabytes[-1]:5.0f} MB", flush=True)
    split = 4 * len(megabytes) // 5
    growth = max(megabytes[split:]) / max(megabytes[:split])
    print(f"The last fifth peaks at {growth:.2f} times the rest; the worker was replaced {len(processes) - 1} times")
    return 0 if growth <= MOST_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())
