"""The memory that tiles take when their covariate is a raster of a million cells, and of a hundred million.

python -m benchmarks.raster_memory
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
from rasterio.transform import Affine

from benchmarks import servers
from benchmarks.measuring import PeakMemory, new_service

SIDES = (1_000, 10_000)
# One that holds the whole raster, and one within it.
TILES = ("6/32/31", "10/516/507")


def write_raster(path: Path, side: int) -> None:
    """Over three by three degrees, with detail in every cell."""
    transform, random = Affine(3 / side, 0, 0, 0, -3 / side, 3), np.random.default_rng(0)
    with rasterio.open(path, "w", "GTiff", side, side, 1, "EPSG:4326", transform, "uint8", tiled=True) as file:
        for top in range(0, side, 250):
            waves = 100 + 80 * np.sin(np.arange(side) * 20 / side + top * 9 / side)
            file.write(
                (waves + random.integers(0, 8, (250, side))).astype("uint8"), 1, window=((top, top + 250), (0, side))
            )


def main() -> None:
    random = np.random.default_rng(0)
    rows = [{"lon": lon, "lat": lat, "y": np.sin(lon) + noise / 9} for lon, lat, noise in random.uniform(0, 3, (30, 3))]
    print("| Cells | The API's peak memory in MB while it draws tiles | As a ratio |\n| --- | --- | --- |")
    peaks = []
    with new_service() as server, TemporaryDirectory() as folder:
        for side in SIDES:
            write_raster(path := Path(folder, "raster.tif"), side)
            with server.client() as client, path.open("rb") as file:
                stored = client.post("/v1/rasters", files={"raster": file}).raise_for_status().json()
                model = {"family": "gaussian", "response": "y", "field": {"type": "gp"}, "rasters": {"x": stored["id"]}}
                address = servers.fit(client, {"model": model, "observations": rows, "sampler": {"draws": 100}})
            # A new process has seen nothing of the upload.
            server.stop()
            with server.start().client() as client, PeakMemory(server.process) as memory:
                for tile in TILES:
                    client.get(f"{address}/tiles/{tile}.png").raise_for_status()
            peaks.append(memory.own_mb)
            print(f"| {side**2:,} | {peaks[-1]:.0f} | {peaks[-1] / peaks[0]:.2f} |", flush=True)


if __name__ == "__main__":
    main()
