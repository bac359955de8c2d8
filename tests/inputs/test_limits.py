"""Each limit on a request's size lets through what just fits, and names itself past that."""

import gzip
import json

import pandas as pd
import pytest

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.inputs.json_text import parse_json
from isopleth.limits import Limits
from tests.inputs.support import AREAL, GP, collection, counts, feature, points, prepare, square, strip, written, zipped

ROWS = points(x=["a", "b", "c"], z=[1, 5, 2])
FRAME = pd.DataFrame(ROWS)
CSV = FRAME.to_csv(index=False).encode()
PADDED = CSV + b"\n" * 10_000


@pytest.mark.parametrize(
    ("limit", "needed", "observations", "model", "options"),
    [
        ("max_rows", 3, ROWS, GP, {}),
        ("max_rows", 3, CSV, GP, {}),
        ("max_rows", 3, written(FRAME.to_excel), GP, {}),
        ("max_rows", 3, written(FRAME.to_stata), GP, {}),
        ("max_sites", 3, ROWS * 2, GP, {}),
        ("max_covariates", 2, ROWS, GP | {"covariates": ["x", "z"]}, {}),
        ("max_levels", 3, ROWS, GP | {"covariates": ["x"]}, {}),
        ("max_regions", 3, counts("a"), AREAL, {"regions": strip("a", "b", "c")}),
        ("max_regions", 3, counts("a"), AREAL, {"neighbours": {"edges": [["a", "b"], ["b", "c"]]}}),
        ("max_edges", 2, counts("a"), AREAL, {"neighbours": {"edges": [["a", "b"], ["b", "c"]]}}),
        ("max_vertices", 10, counts("a"), AREAL, {"regions": strip("a", "b")}),
        ("max_nesting", 7, counts("a"), AREAL, {"regions": json.dumps(strip("a", "b")).encode()}),
        ("max_inflated_bytes", len(PADDED), gzip.compress(PADDED), GP, {}),
        ("max_inflated_bytes", len(PADDED), zipped({"rows.csv": PADDED}), GP, {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_limit_is_exact_and_named(limit, needed, observations, model, options):
    prepare(observations, model, Limits(**{limit: needed}), **options)
    with pytest.raises(LimitExceededError, match=f"ISOPLETH_{limit.upper()}"):
        prepare(observations, model, Limits(**{limit: needed - 1}), **options)


def test_a_workbook_is_measured_before_it_is_inflated():
    with pytest.raises(LimitExceededError, match="once unzipped"):
        prepare(written(FRAME.to_excel), GP, Limits(max_inflated_bytes=5_000))


def test_a_zip_that_understates_its_size_is_not_inflated():
    content = zipped({"rows.csv": PADDED}).replace(len(PADDED).to_bytes(4, "little"), (50).to_bytes(4, "little"))
    with pytest.raises(InvalidInputError, match="damaged"):
        prepare(content, GP, Limits(max_inflated_bytes=5_000))


SMALL = Limits(max_rows=9, max_places=9, max_regions=9, max_edges=9, max_vertices=9, max_inflated_bytes=3_000_000)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        # None of these is whole, so a refusal for its size comes before it is parsed to the end.
        (b"[" + b"[]," * 50, "VERTICES"),
        (b"[{}," + b"0," * 600_000, "INFLATED_BYTES"),
        (b"[{}," + b"12345678," * 300_000, "ROWS"),
        (CSV + b"\n" * 1_100_000 + b'"', "ROWS"),
        (b"<kml>" + b"<a/>" * 400_000, "INFLATED_BYTES"),
    ],
    ids=["lists", "values", "a long list", "blank lines", "elements"],
)
def test_a_file_is_measured_by_what_it_would_become(content, limit):
    with pytest.raises(LimitExceededError, match=f"MAX_{limit}"):
        prepare(content, GP, SMALL)


def test_a_heap_of_overlapping_polygons_is_refused():
    heap = collection(feature(square(0), name, y=1) for name in range(100))
    with pytest.raises(LimitExceededError, match="MAX_EDGES"):
        prepare(heap, AREAL, Limits(max_edges=1_000))


def test_brackets_in_text_are_not_nesting():
    document = {"a": '[[[["{{{{\\', "b": ["", '\\"[[[[']}
    assert parse_json(json.dumps(document).encode(), "", Limits(max_nesting=2)) == document
