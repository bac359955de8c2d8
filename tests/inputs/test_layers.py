"""Shapefiles and GeoPackages, and the guards around GDAL."""

import json
import socket
import sqlite3
from contextlib import closing

import geopandas
import pytest
import shapely

from isopleth.examples import NC_SIDS
from isopleth.inputs.inspection import inspect
from isopleth.limits import Limits
from schemas.geojson import UploadedFile
from schemas.inspections import InspectionCreate
from tests.inputs.support import (
    AREAL,
    GP,
    assert_same_rows,
    counts,
    faults,
    prepare,
    shapefile_members,
    strip,
    zipped,
)

NAMES = ["Zürich", "Genève"]


@pytest.fixture
def cantons():
    return geopandas.GeoDataFrame({"name": NAMES}, geometry=[shapely.box(x, 46, x + 1, 47) for x in (6, 7)], crs=4326)


def geopackage(frame, folder, *statements, **options):
    frame.to_file(folder / "map.gpkg", **options)
    with closing(sqlite3.connect(folder / "map.gpkg")) as database:
        database.executescript(";".join(statements))
    return (folder / "map.gpkg").read_bytes()


@pytest.mark.parametrize("code", [4326, 4267, 2264], ids=["WGS84", "NAD27", "state plane feet"])
@pytest.mark.parametrize("kind", ["shapefile", "geopackage"])
def test_a_layer_in_any_system_agrees_with_its_geojson(kind, code, tmp_path):
    frame = geopandas.GeoDataFrame.from_features(features := NC_SIDS.request()["regions"], crs=4326)
    frame = frame.assign(FIPS=[feature["id"] for feature in features["features"]]).to_crs(code)
    if kind == "shapefile":
        members = {f"North Carolina/{name.upper()}": part for name, part in shapefile_members(frame, tmp_path).items()}
        content = zipped(members | {"__MACOSX/North Carolina/._MAP.SHP": b"x", "North Carolina/.DS_Store": b"x"})
    else:
        content = geopackage(frame, tmp_path)
    rows = NC_SIDS.observations.read_bytes()
    dataset, warnings = prepare(rows, NC_SIDS.model, regions=content)
    assert_same_rows(dataset, prepare(rows, NC_SIDS.model, regions=features)[0], degrees=1e-6)
    assert "'FIPS'" in warnings["region_id_assumed"]


def test_a_layer_of_points_is_a_table_of_observations(tmp_path):
    frame = geopandas.GeoDataFrame(
        {"y": [3, None, 5]}, geometry=shapely.points([[1, 2, 9], [3, 4, 9], [5, 6, 9]]), crs=4326
    )
    for content in (zipped(shapefile_members(frame, tmp_path)), geopackage(frame, tmp_path)):
        dataset, _ = prepare(content, GP)
        assert (dataset.response.tolist(), dataset.coordinates.tolist()) == ([3, 5], [[1, 2], [5, 6]])


@pytest.mark.parametrize(
    ("names", "encoding", "keeps_cpg"),
    [(NAMES, "UTF-8", False), (NAMES, "ISO-8859-1", False), (["Łódź", "Gdańsk"], "CP1250", True)],
)
def test_the_text_of_a_shapefile_is_decoded(cantons, names, encoding, keeps_cpg, tmp_path):
    members = shapefile_members(cantons.assign(name=names), tmp_path, encoding=encoding)
    members["map.cpg"] = b"1250" if keeps_cpg else b""
    assert list(prepare(counts(*names), AREAL, regions=zipped(members))[0].regions.ids) == names


@pytest.mark.parametrize(
    ("names", "encoding", "cpg", "driver", "options"),
    [
        (["眉山", "太原"], "cp936", b"936", 0, {}),
        (["眉山", "太原"], "cp936", b"", 0, {"encoding": "gbk"}),
        (["眉山", "北京"], "cp936", b"", 77, {}),
        (["眉山", "太原"], "utf-8", b"UTF-8", 0, {"encoding": "gbk"}),
        (["น่าน", "ตาก"], "cp874", b"874", 0, {}),
        (["Łódź", "Gdańsk"], "iso8859-2", b"8859-2", 0, {}),
        (["Łódź", "Gdańsk"], "iso8859-2", b"ISO 88592", 0, {}),
        (["Łódź", "Gdańsk"], "iso8859-2", b"88592", 87, {}),
        (["Тула", "Омск"], "cp866", b"", 101, {}),
        (["Тула", "Омск"], "cp1251", b"ANSI 1251", 101, {}),
        (NAMES, "utf-8", b"1252", 87, {}),
    ],
)
def test_a_stated_encoding_is_followed(cantons, names, encoding, cpg, driver, options, tmp_path):
    members = shapefile_members(cantons.assign(name=names), tmp_path, encoding=encoding.upper().replace("O8", "O-8"))
    members |= {"map.cpg": cpg, "map.dbf": members["map.dbf"][:29] + bytes([driver]) + members["map.dbf"][30:]}
    dataset, warnings = prepare(counts(*names), AREAL, regions=zipped(members), files=options)
    assert list(dataset.regions.ids) == names
    assert "encoding_assumed" not in warnings


def test_an_encoding_is_guessed_once_for_a_file_and_an_inspection_says_so(cantons, tmp_path):
    names = ["Ã©", "Genève-Château"]
    members = shapefile_members(cantons.assign(name=names), tmp_path, encoding="CP1252") | {"map.cpg": b""}
    assert list(prepare(counts(*names), AREAL, regions=zipped(members))[0].regions.ids) == names
    found = inspect(InspectionCreate(regions=UploadedFile(zipped(members))), Limits())
    assert [warning.code for warning in found.warnings] == ["encoding_assumed"]


def test_a_geopackages_primary_key_is_a_column(cantons, tmp_path):
    content = geopackage(cantons.assign(code=[25, 7]), tmp_path, FID="code")
    for options in ({}, {"region_id": "code"}):
        dataset, _ = prepare(counts(25, 7), AREAL, regions=content, **options)
        assert dataset.coordinates[dataset.site, 0].tolist() == pytest.approx([6.5, 7.5])


def test_a_primary_key_that_counts_the_rows_is_no_rival_to_a_code(cantons, tmp_path):
    content = geopackage(cantons.assign(code=[2, 1]), tmp_path)
    assert prepare(counts(1, 2), AREAL, regions=content)[0].region.tolist() == [1, 0]


def test_a_shapefile_without_a_prj_needs_a_crs(cantons, tmp_path):
    members = shapefile_members(cantons.to_crs(2056), tmp_path)
    del members["map.prj"]
    assert "'crs'" in faults(counts(*NAMES), AREAL, regions=zipped(members))["/regions"]
    dataset, _ = prepare(counts(*NAMES), AREAL, regions=zipped(members), crs="EPSG:2056")
    assert dataset.coordinates[0] == pytest.approx([6.5, 46.5])


def test_an_incomplete_shapefile_is_refused_with_what_it_lacks(cantons, tmp_path):
    members = shapefile_members(cantons, tmp_path)
    assert "Zip it" in faults(counts(*NAMES), AREAL, regions=members["map.shp"])["/regions"]
    cut_short = zipped(members | {"map.shp": members["map.shp"][:-20]})
    assert "cut short" in faults(counts(*NAMES), AREAL, regions=cut_short)["/regions"]
    del members["map.shx"]
    assert ".shx" in faults(counts(*NAMES), AREAL, regions=zipped(members))["/regions"]


def test_one_of_several_layers_must_be_named(cantons, tmp_path):
    geopackage(cantons[:1], tmp_path, layer="country")
    members = shapefile_members(cantons, tmp_path)
    members = {name.replace("map", layer): part for name, part in members.items() for layer in ("country", "cantons")}
    for content in (geopackage(cantons, tmp_path, layer="cantons"), zipped(members)):
        assert "'cantons" in faults(counts(*NAMES), AREAL, regions=content)["/files/layer"]
        assert prepare(counts(*NAMES), AREAL, regions=content, files={"layer": "cantons"})[0].num_sites == 2


@pytest.fixture
def listener():
    """The address of a loopback socket that nothing may connect to."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/map.geojson"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("disguise", ["none", "map.shp", "map.gpkg", "map.geojson"])
@pytest.mark.parametrize("target", ["file", "address"])
def test_a_vrt_document_opens_nothing(disguise, target, cantons, listener, tmp_path):
    cantons.to_file(tmp_path / "other.geojson", layer="other")
    source = tmp_path / "other.geojson" if target == "file" else f"/vsicurl/{listener}"
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
    content = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>".encode()
    if disguise != "none":
        others = shapefile_members(cantons, tmp_path) if disguise == "map.shp" else {}
        content = zipped(others | {disguise: content})
    assert list(faults(counts(*NAMES), AREAL, regions=content)) == ["/regions"]


def test_a_geojson_crs_link_is_not_followed(listener):
    regions = strip("a", "b") | {"crs": {"type": "link", "properties": {"href": listener, "type": "proj4"}}}
    for sent in (regions, json.dumps(regions).encode()):
        assert "never followed" in faults(counts("a"), AREAL, regions=sent)["/regions/crs"]


def test_a_prj_cannot_name_a_file(cantons, tmp_path):
    members = shapefile_members(cantons, tmp_path)
    grid = f'],EXTENSION["PROJ4_GRIDS","{tmp_path}/shift.gsb"]],PRIMEM'.encode()
    dropped = zipped(members | {"map.prj": members["map.prj"].replace(b"]],PRIMEM", grid)})
    assert prepare(counts(*NAMES), AREAL, regions=dropped)[0].coordinates[0] == pytest.approx([6.5, 46.5])
    named = zipped(members | {"map.prj": f"+proj=longlat +nadgrids={tmp_path}/shift.gsb"})
    assert "other files" in faults(counts(*NAMES), AREAL, regions=named)["/regions"]


def test_a_zip_member_cannot_choose_its_path(cantons, tmp_path):
    members = {f"../..{tmp_path}/out/{name}": part for name, part in shapefile_members(cantons, tmp_path).items()}
    (tmp_path / "out").mkdir()
    assert prepare(counts(*NAMES), AREAL, regions=zipped(members))[0].num_sites == 2
    assert not list((tmp_path / "out").iterdir())


def test_a_geopackage_layer_that_is_an_endless_view_is_not_run(cantons, tmp_path):
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i AS fid, NULL AS geom FROM n"
    content = geopackage(cantons, tmp_path, "DROP TABLE map", f"CREATE VIEW map AS {endless}")
    assert "no table" in faults(counts(*NAMES), AREAL, regions=content)["/regions"]
