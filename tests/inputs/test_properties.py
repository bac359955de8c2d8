"""Seeded properties of the parsers: what is written is read back, and damage gives a refusal, never a crash."""

import copy
import csv
import gzip
import io
import json
import random
from contextlib import suppress

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from isopleth.archive import dump_plan
from isopleth.errors import IsoplethError, LimitExceededError
from isopleth.inputs.fit_request import prepare_fit
from isopleth.inputs.inspection import inspect
from isopleth.inputs.json_text import parse_json
from isopleth.limits import Limits
from schemas.geojson import UploadedFile
from schemas.inspections import InspectionCreate
from schemas.request import FitCreate
from tests.inputs.support import (
    AREAL,
    GP,
    collection,
    feature,
    prepare,
    shapefile_members,
    square,
    strip,
    written,
    zipped,
)
from tests.inputs.test_boundaries import FORMS

ROUNDS = 250
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

MODEL = AREAL | {"exposure": "n", "covariates": ["x", "kind"]}
ROWS = [
    {"region": name, "lon": west + 0.5, "lat": 0.5, "y": west, "n": 9, "x": west**2 / 4, "kind": "pq"[west % 2]}
    for west, name in enumerate(["01", "02", "03", "04"])
]
REGIONS = strip("01", "02", "03", "04")
REQUESTS = {
    "regions": {"model": MODEL, "observations": ROWS, "regions": REGIONS, "neighbours": {"rule": "rook"}},
    "edges": {"model": MODEL, "observations": ROWS, "neighbours": {"edges": [["01", "02"], ["02", "03"]]}},
    "matrix": {"model": MODEL, "observations": ROWS, "neighbours": {"ids": [1, 2], "matrix": [[0, 1], [1, 0]]}},
    "polygons": {"model": MODEL, "observations": collection(feature(square(row["y"]), **row) for row in ROWS)},
    "points": {
        "model": MODEL | {"family": "binomial", "exposure": None, "trials": "n", "field": {"type": "gp"}},
        "observations": collection(feature({"type": "Point", "coordinates": [row["y"], 1]}, **row) for row in ROWS),
        "regions": collection(feature(square(row["y"]), code=row["region"]) for row in ROWS),
        "crs": "EPSG:4258",
    },
}
ODD_VALUES = [
    *(None, True, 0, -1, 1, 0.5, 90, -180, 180, 359.5, 1e-320, 1e15, 1e49, 1e300, 10**400, float("nan"), float("inf")),
    *("", " ", "NA", "01", "1,234", "<5", "yes", "\0", "9" * 500, "lon", "y", "gp", "iid", "Point", "MultiPolygon"),
    *([], {}, [[]], [None], [1, 2], [[1, 2]], ["a", "b"], {"a": 1}, {"type": "Feature"}, square(179.5), ROWS[0]),
]


def accepted_or_refused(request):
    """Whether a request is accepted. Then its arrays must be finite, and its plan fit to store."""
    with suppress(IsoplethError, ValidationError):
        inspect(InspectionCreate(**{key: request.get(key) for key in ("observations", "regions")}), Limits())
    try:
        plan = prepare_fit(FitCreate.model_validate(request), Limits())
    except ValidationError:
        return False
    except IsoplethError as error:
        assert "\0" not in str(error).encode().decode()
        return False
    dataset = plan.dataset
    assert np.isfinite(dataset.design()).all()
    assert np.isfinite(dataset.response).sum() == dataset.account.used
    assert (dataset.size > 0).all()
    assert ((dataset.site >= 0) & (dataset.site < dataset.num_sites)).all()
    assert dataset.site_coordinates is None or (np.abs(dataset.coordinates) <= [180, 90]).all()
    account = dataset.account
    assert account.used + account.censored == len(dataset.response)
    assert account.used + account.censored + account.missing + account.skipped == account.lines
    assert dump_plan(plan)
    return True


def slots(value):
    """Each container in a JSON value, with each of its keys."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


@pytest.mark.parametrize("name", REQUESTS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_request_with_odd_values_anywhere_is_accepted_or_refused(name):
    rng = random.Random(name)
    outcomes = set()
    for _ in range(ROUNDS):
        request = json.loads(json.dumps(REQUESTS[name]))
        for _ in range(rng.choice([1, 1, 2, 3])):
            container, key = rng.choice(list(slots(request)))
            if rng.random() < 0.2:
                del container[key]
            else:
                container[key] = copy.deepcopy(rng.choice(ODD_VALUES))
        outcomes.add(accepted_or_refused(request))
    assert outcomes == {True, False}


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        start = rng.randrange(len(content))
        junk = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff\xff\xff\x7f", b"\0", b'"', b"\n", b",", b";"])
        content[start : start + rng.choice([0, len(junk), len(junk), len(junk)])] = junk
    return bytes(content[: rng.randrange(len(content))] if rng.random() < 0.1 else content)


@pytest.mark.parametrize(
    "kind", ["csv", "gzip", "xlsx", "stata", "geojson", "shapefile", "geopackage", "matrix", "kml", "topojson"]
)
def test_a_damaged_file_is_accepted_or_refused(kind, tmp_path):
    frame = pd.DataFrame(ROWS)
    layer = geopandas.GeoDataFrame(frame, geometry=[shapely.box(x, 0, x + 1, 1) for x in range(4)], crs=4326)
    layer.to_file(tmp_path / "layer.gpkg")
    members = shapefile_members(layer, tmp_path)
    files = {
        "csv": frame.to_csv().encode(),
        "gzip": gzip.compress(frame.to_csv().encode(), mtime=0),
        "xlsx": written(frame.to_excel),
        "stata": written(lambda file: frame.to_stata(file, version=118)),
        "geojson": layer.to_json(drop_id=True).encode(),
        "geopackage": (tmp_path / "layer.gpkg").read_bytes(),
        "kml": FORMS["kml with data and label points"],
        "topojson": FORMS["topojson"],
        "matrix": b",01,02,03\n01,0,1,0\n02,1,0,1\n03,0,1,0\n",
    }
    rng = random.Random(kind)
    outcomes = []
    for _ in range(ROUNDS // 3):
        if kind == "shapefile":
            name = rng.choice(sorted(members))
            content = zipped(members | {name: damaged(members[name], rng)})
        else:
            content = damaged(files[kind], rng)
        part = {"matrix": "neighbours", "kml": "regions", "topojson": "regions"}.get(kind, "observations")
        outcomes.append(accepted_or_refused(REQUESTS["regions"] | {part: UploadedFile(content)}))
    assert False in outcomes


@seeded
@given(
    values=st.lists(st.decimals(-(10**9), 10**9, places=3).map(float), min_size=1, max_size=8),
    locale=st.sampled_from(
        [(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", " "), ("\t", ",", ""), (";", ".", "'")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    note=st.text('ab é,;\t"\n', max_size=12),
    trim=st.booleans(),
)
@example(values=[1000.0], locale=(";", ",", " "), encoding="utf-8", note="", trim=False)
def test_numbers_are_read_back_in_any_locale(values, locale, encoding, note, trim):
    delimiter, decimal, group = locale
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["note", "lon", "lat", "y"])
    for value in values:
        numbers = [f"{number:,.3f}" for number in (0.5, 12.125, value)]
        numbers = [number.rstrip("0").rstrip(".") if trim else number for number in numbers]
        writer.writerow([note, *(number.translate(str.maketrans({".": decimal, ",": group})) for number in numbers)])
    dataset, _ = prepare(text.getvalue().encode(encoding), GP)
    assert dataset.response.tolist() == values
    assert dataset.coordinates.tolist() == [[0.5, 12.125]]


def depth_of(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth_of, value.values() if isinstance(value, dict) else value), default=0)


TRICKY_TEXT = st.text('[]{}"\\a', max_size=6)


@seeded
@given(
    st.recursive(
        TRICKY_TEXT, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TRICKY_TEXT, inner, max_size=3)
    )
)
def test_nesting_counted_on_the_bytes_is_that_of_the_document(value):
    document = [[value]]
    content, depth = json.dumps(document).encode(), depth_of(document)
    assert parse_json(content, "", Limits(max_nesting=depth)) == document
    with pytest.raises(LimitExceededError):
        parse_json(content, "", Limits(max_nesting=depth - 1))


JSON_VALUES = st.recursive(
    st.text('[]{}"\\,:a', max_size=5) | st.integers(0, 99) | st.none(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text('ab,"', max_size=1), inner, max_size=4),
    max_leaves=30,
)


@seeded
@given(st.lists(JSON_VALUES, min_size=2), st.integers(1, 30), st.sampled_from([None, 1]), st.randoms())
def test_json_in_pieces_is_read_or_refused_as_it_is_whole(document, piece_bytes, indent, rng):
    # Two keys become one, so that some objects repeat a key.
    content = json.dumps(document, indent=indent).replace('"b":', '"a":').encode()
    assert parse_json(content, "", Limits(), piece_bytes) == json.loads(content)
    for _ in range(5):
        at = rng.randrange(len(content))
        broken = content[:at] + rng.choice([b"", b",", b"]", b"}", b"{", b'"', b":"]) + content[at + 1 :]
        try:
            expected = json.loads(broken)
        except ValueError:
            with pytest.raises(IsoplethError):
                parse_json(broken, "", Limits(), piece_bytes)
        else:
            assert parse_json(broken, "", Limits(), piece_bytes) == expected


@pytest.mark.parametrize("indent", [None, 1])
def test_a_fault_in_a_later_piece_of_json_has_its_place_in_the_whole(indent):
    content = json.dumps({"rows": [{"y": number} for number in range(50)]}, indent=indent).replace("40", "4o").encode()
    messages = set()
    for piece_bytes in (20, len(content)):
        with pytest.raises(IsoplethError) as refusal:
            parse_json(content, "", Limits(), piece_bytes)
        messages.add(str(refusal.value))
    assert len(messages) == 1
