"""Fit requests for the benchmarks: the shipped examples, or case files.

A case file is JSON: `{"request": {...}, "data": "folder", "files": {"observations": "rows.csv", "regions":
"regions.geojson", "edges": "edges.csv"}}`. The folder is relative to the file, and the edges have two columns.
"""

import argparse
import json
from pathlib import Path

import pandas as pd

from benchmarks.servers import Document
from isopleth.examples import NC_SIDS, RADON


def add_cases_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", nargs="*", type=Path, help="case files (default: the shipped examples)")


def read_cases(paths: list[Path]) -> dict[str, Document]:
    return {path.stem: read_case(path) for path in paths} or {"radon": RADON.request(), "nc_sids": NC_SIDS.request()}


def read_case(path: Path) -> Document:
    case = json.loads(path.read_bytes())
    files = {part: path.parent / case.get("data", "") / name for part, name in case.get("files", {}).items()}
    request = case["request"]
    if "observations" in files:
        request["observations"] = as_rows(pd.read_csv(files["observations"], dtype={"region": str}))
    if "regions" in files:
        request["regions"] = json.loads(files["regions"].read_bytes())
    if "edges" in files:
        request["neighbours"] = {"edges": pd.read_csv(files["edges"], dtype=str).to_numpy().tolist()}
    return request


def as_rows(table: pd.DataFrame) -> list[Document]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
