"""Small requests and files, and short ways to prepare them."""

import io
import zipfile

import geopandas
import numpy as np
import openpyxl
import pytest

from isopleth.errors import InvalidInputError
from isopleth.inputs.fit_request import prepare_dataset
from isopleth.inputs.reading import Reading
from isopleth.inputs.sources import read_table
from isopleth.limits import Limits
from schemas.geojson import UploadedFile
from schemas.request import FitCreate, PlaceOptions

GP = {"family": "gaussian", "response": "y", "field": {"type": "gp"}}
AREAL = {"family": "poisson", "response": "y", "field": {"type": "bym2"}}


def prepare(observations, model, limits=None, **options):
    """The dataset, and the details of its warnings by code. Bytes are sent as a file."""
    sent = {"observations": observations, **options}
    sent = {key: UploadedFile(value) if isinstance(value, bytes) else value for key, value in sent.items()}
    request = FitCreate.model_validate({"model": model, **sent})
    dataset, notices = prepare_dataset(request, request.model, limits or Limits())
    assert_phrases_are_said(notices)
    return dataset, by_code(notices)


def assert_phrases_are_said(messages):
    """A client puts its own words in place of a remedy's phrase, so the message must have it."""
    for message in messages:
        assert all(remedy.phrase in message.detail for remedy in message.remedies if remedy.phrase), message


def by_code(notices):
    return {notice.code: " ".join(other.detail for other in notices if other.code == notice.code) for notice in notices}


def faults(observations, model, **options):
    """The details of a refusal, by pointer."""
    with pytest.raises(InvalidInputError) as refusal:
        prepare(observations, model, **options)
    assert_phrases_are_said(refusal.value.faults)
    return {fault.pointer: fault.detail for fault in refusal.value.faults}


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def square(west, south=0, side=1):
    return polygon(ring(west, south, west + side, south + side))


def feature(geometry, region_id=None, **properties):
    named = {} if region_id is None else {"id": region_id}
    return {"type": "Feature", **named, "geometry": geometry, "properties": properties}


def collection(features):
    return {"type": "FeatureCollection", "features": list(features)}


def strip(*ids):
    """Squares in a row from west to east."""
    return collection(feature(square(position), region_id) for position, region_id in enumerate(ids))


def counts(*ids):
    return [{"region": region_id, "y": position} for position, region_id in enumerate(ids)]


def points(**columns):
    """Rows at different points, with these columns; `y` is 0, 1, 2… unless it is given."""
    rows = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return [{"lon": 10.0 + position, "lat": 50.0, "y": position, **row} for position, row in enumerate(rows)]


def prepare_map(geometries, **options):
    """The regions of these polygons, which are named by letters, and the warnings."""
    features = (feature(geometry, chr(97 + position), y=1) for position, geometry in enumerate(geometries))
    dataset, warnings = prepare(collection(features), AREAL, **options)
    return dataset.regions, warnings


def regions_of_rows(dataset):
    return [dataset.regions.ids[region] for region in dataset.region]


def assert_same_rows(found, expected, degrees=0):
    for name in ("response", "size", "covariate_values", "site", "edges"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)
    np.testing.assert_allclose(found.coordinates, expected.coordinates, rtol=0, atol=degrees)
    assert found.covariates == expected.covariates
    assert (found.regions and found.regions.ids) == (expected.regions and expected.regions.ids)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def shapefile_members(frame: geopandas.GeoDataFrame, folder, **options):
    frame.to_file(folder / "map.shp", **options)
    return {path.name: path.read_bytes() for path in folder.glob("map.*")}


def written(write):
    """The bytes that a function writes to a file."""
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def table_of(content, *wanted, **options):
    """A file as the table of a fit's observations."""
    reading = Reading(PlaceOptions(**options), Limits())
    return read_table(reading, UploadedFile(content), "/observations", "max_rows", wanted)


def workbook(merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    return written(book.save)


def rezipped(content, name, change):
    """A zip with one member changed."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    return zipped(members | {name: change(members.get(name))})
