"""The CPU time from a request's bytes to its plan, as a multiple of what `json.loads` or `read_csv` takes on them."""

import io
import json
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import shapely

from benchmarks.measuring import print_header, print_row
from isopleth.inputs.fit_request import prepare_fit
from isopleth.inputs.json_text import parse_json
from isopleth.limits import Limits
from schemas.geojson import Json, UploadedFile
from schemas.request import FitCreate

POINT_MODEL = {"family": "bernoulli", "response": "y", "covariates": ["x", "kind"], "field": {"type": "gp"}}
AREAL_MODEL = {"family": "poisson", "response": "y", "field": {"type": "icar"}}


def survey(num_rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 5, (100, 2)).round(5)[rng.integers(100, size=num_rows)].T
    covariates = {"x": rng.normal(size=num_rows).round(4), "kind": rng.choice(["farm", "town", "wood"], num_rows)}
    return pd.DataFrame({"lon": lon, "lat": lat, "y": rng.integers(2, size=num_rows), **covariates})


def lattice(across: int, vertices_a_side: int, rule: str) -> Json:
    """Squares of 1/8°, a size at which neighbours compute the same vertices."""
    west, south = np.indices((across, across)).reshape(2, -1) / 8
    cells = shapely.segmentize(shapely.box(west, south, west + 1 / 8, south + 1 / 8), 1 / 8 / vertices_a_side)
    features = [
        {"type": "Feature", "id": number, "properties": {"y": number % 5}, "geometry": json.loads(geometry)}
        for number, geometry in enumerate(shapely.to_geojson(cells))
    ]
    observations = {"type": "FeatureCollection", "features": features}
    return {"model": AREAL_MODEL, "observations": observations, "neighbours": {"rule": rule}}


def prepare_json(body: bytes) -> None:
    prepare_fit(FitCreate.model_validate(parse_json(body, "", Limits())), Limits())


def prepare_file(content: bytes) -> None:
    prepare_fit(FitCreate.model_validate({"model": POINT_MODEL, "observations": UploadedFile(content)}), Limits())


def cpu_seconds(work: Callable[[], object]) -> float:
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(name: str, ours: Callable[[], object], parser: Callable[[], object]) -> None:
    seconds = cpu_seconds(ours)
    print_row(name, f"{seconds:.2f}", f"{seconds / cpu_seconds(parser):.1f}")


def main() -> None:
    print_header("Request", "CPU seconds", "Times the bare parser")
    rows = survey(100_000)
    table = rows.to_csv(index=False).encode()
    report("100,000 rows of CSV", partial(prepare_file, table), lambda: pd.read_csv(io.BytesIO(table)))
    requests = {
        "100,000 rows of JSON": lambda: {"model": POINT_MODEL, "observations": rows.to_dict("records")},
        "49 polygons with 100,000 vertices": lambda: lattice(7, 512, "queen"),
        "2,025 polygons with 65,000 vertices": lambda: lattice(45, 8, "queen"),
        "29,929 squares, queen": lambda: lattice(173, 1, "queen"),
        "29,929 squares, rook": lambda: lattice(173, 1, "rook"),
    }
    for name, request in requests.items():
        body = json.dumps(request()).encode()
        report(name, partial(prepare_json, body), partial(json.loads, body))


if __name__ == "__main__":
    main()
