"""KML, KMZ, TopoJSON and WKT give the regions that GDAL, or the same GeoJSON, gives."""

import json

import geopandas
import pytest
import shapely

from isopleth.errors import LimitExceededError
from isopleth.examples import NC_SIDS
from isopleth.inputs.files import kml as kml_reader
from isopleth.limits import Limits
from tests.inputs.support import AREAL, GP, assert_same_rows, counts, faults, prepare, regions_of_rows, zipped

BOXES = [shapely.box(0, 0, 4, 4).difference(shapely.box(1, 1, 2, 2)), shapely.box(4, 0, 6, 4)]
# Two squares share arc 0, and the first has a hole. Positions are steps on a grid of half degrees.
TOPOLOGY = {
    "type": "Topology",
    "transform": {"scale": [0.5, 0.5], "translate": [-1, 0]},
    "arcs": [
        [[10, 0], [0, 8]],
        [[10, 8], [-8, 0], [0, -8], [8, 0]],
        [[10, 0], [4, 0], [0, 8], [-4, 0]],
        [[4, 2], [0, 2], [2, 0], [0, -2], [-2, 0]],
    ],
    "objects": {
        "wards": {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Polygon", "id": "a", "arcs": [[0, 1], [3]], "properties": {"x": 1}},
                {"type": "MultiPolygon", "id": "b", "arcs": [[[2, -1]]], "properties": {"x": 2}},
            ],
        }
    },
}


def kml(*placemarks, prolog=""):
    body = "".join(f"<Placemark>{placemark}</Placemark>" for placemark in placemarks)
    return f'{prolog}<kml xmlns="urn:kml"><Document><name>Map</name><Folder>{body}</Folder></Document></kml>'


def area(polygon, position="{},{},0\n"):
    def boundary(side, ring):
        positions = "".join(position.format(*point) for point in ring.coords)
        return f"<{side}BoundaryIs><LinearRing><coordinates>{positions}</coordinates></LinearRing></{side}BoundaryIs>"

    holes = "".join(boundary("inner", ring) for ring in polygon.interiors)
    return f"<Polygon>{boundary('outer', polygon.exterior)}{holes}</Polygon>"


PIN = "<Point><coordinates>3,2</coordinates></Point>"
NAMED = kml(*(f"<name>{name}</name>{area(box)}" for name, box in zip("ab", BOXES, strict=True)))
FORMS = {
    "kml": NAMED.encode(),
    "utf-16 kml": ('<?xml version="1.0" encoding="UTF-16"?>' + NAMED).encode("utf-16"),
    "kmz": zipped({"doc.kml": NAMED, "files/legend.kml": kml(), "files/icon.png": b"\x89PNG"}),
    "kml with data and label points": kml(
        *(
            f'<ExtendedData><Data name="code"><displayName>Code</displayName><value>{name}</value></Data>'
            f"</ExtendedData><MultiGeometry>{PIN}{area(box, '{}, {} ')}</MultiGeometry>"
            for name, box in zip("ab", BOXES, strict=True)
        ),
        f"<name>Town hall</name>{PIN}",
    ).encode(),
    "kml with described data": kml(
        *(
            f"<description><![CDATA[<table><tr><td>CODE</td>\n<td>{name}</td></tr></table>]]></description>{area(box)}"
            for name, box in zip("ab", BOXES, strict=True)
        )
    ).encode(),
    "topojson": json.dumps(TOPOLOGY).encode(),
    "topojson in the request": TOPOLOGY,
    "wkt": f'WKT,code\n"{BOXES[0].wkt}",a\n"{BOXES[1].wkt}",b\n'.encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_boundaries_have_their_outlines_and_neighbours(form):
    dataset, _ = prepare(counts("b", "a"), AREAL, regions=FORMS[form])
    assert regions_of_rows(dataset) == ["b", "a"]
    assert shapely.equals(dataset.regions.outlines, BOXES).all()
    assert dataset.edges.tolist() == [[0, 1]]


def test_kml_that_gdal_wrote_agrees_with_its_geojson(tmp_path):
    frame = geopandas.GeoDataFrame.from_features(features := NC_SIDS.request()["regions"], crs=4326)
    frame.assign(FIPS=[feature["id"] for feature in features["features"]]).to_file(tmp_path / "map.kml", driver="KML")
    rows = NC_SIDS.observations.read_bytes()
    dataset, _ = prepare(rows, NC_SIDS.model, regions=(tmp_path / "map.kml").read_bytes())
    assert_same_rows(dataset, prepare(rows, NC_SIDS.model, regions=features)[0], degrees=1e-9)


def test_topojson_agrees_with_gdals_reading(tmp_path):
    (tmp_path / "map.topojson").write_bytes(FORMS["topojson"])
    outlines = prepare(counts("a"), AREAL, regions=TOPOLOGY)[0].regions.outlines
    assert shapely.equals(outlines, geopandas.read_file(tmp_path / "map.topojson").geometry.to_numpy()).all()


@pytest.mark.parametrize("letters", [13, 14, 15, 16, 17])
def test_long_coordinates_are_read_whole_across_blocks(letters, monkeypatch):
    monkeypatch.setattr(kml_reader, "_BLOCK_LETTERS", letters)
    dataset, _ = prepare(counts("a"), AREAL, regions=FORMS["kml with data and label points"])
    assert shapely.equals(dataset.regions.outlines, BOXES).all()


def test_kml_points_are_observations_in_the_declared_encoding():
    data = '<ExtendedData><SchemaData><SimpleData name="höhe">4.5</SimpleData></SchemaData></ExtendedData>'
    content = kml(data + PIN, prolog='<?xml version="1.0" encoding="ISO-8859-1"?>').encode("latin-1")
    dataset, warnings = prepare(content, GP | {"response": "höhe"})
    assert (dataset.response.tolist(), dataset.coordinates.tolist(), warnings) == ([4.5], [[3, 2]], {})


def test_one_of_several_topojson_objects_must_be_named():
    layers = TOPOLOGY | {"objects": TOPOLOGY["objects"] | {"border": {"type": "LineString", "arcs": [0]}}}
    assert "'wards', 'border'" in faults(counts("a"), AREAL, regions=layers)["/files/layer"]
    assert prepare(counts("a"), AREAL, regions=layers, files={"layer": "wards"})[0].num_sites == 2


def test_kml_opens_no_entity_and_follows_no_link(tmp_path):
    (tmp_path / "name.txt").write_text("a")
    doctype = f'<!DOCTYPE kml [<!ENTITY name SYSTEM "{(tmp_path / "name.txt").as_uri()}">]>'
    with_entity = kml(f"<name>&name;</name>{area(BOXES[0])}", prolog=doctype)
    assert "DOCTYPE" in faults(counts("a"), AREAL, regions=with_entity.encode())["/regions"]
    (tmp_path / "map.kml").write_text(NAMED)
    linked = f"<kml><NetworkLink><Link><href>{tmp_path / 'map.kml'}</href></Link></NetworkLink></kml>"
    assert "never followed" in faults(counts("a"), AREAL, regions=linked.encode())["/regions"]


@pytest.mark.parametrize("form", ["kml", "kmz", "topojson", "wkt"])
@pytest.mark.parametrize(("limit", "needed"), [("max_vertices", 15), ("max_regions", 2)])
def test_boundaries_are_held_to_the_limits(form, limit, needed):
    prepare(counts("a"), AREAL, Limits(**{limit: needed}), regions=FORMS[form])
    with pytest.raises(LimitExceededError, match=limit.upper()):
        prepare(counts("a"), AREAL, Limits(**{limit: needed - 1}), regions=FORMS[form])
