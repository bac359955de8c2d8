"""Shapefiles and GeoPackages, through GDAL.

GDAL picks a driver by content, and some drivers open the files and addresses that their input names. So it only
ever gets a file whose first bytes were checked, under a name of ours, in a folder that holds nothing else.
"""

import os
import sqlite3
import warnings
from collections.abc import Mapping
from contextlib import closing
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from isopleth.errors import invalid
from isopleth.geometry.polygons import Geometries
from isopleth.inputs.crs import named_crs, wkt_crs
from isopleth.inputs.encodings import decode
from isopleth.inputs.files.dbf_text import dbf_decoder
from isopleth.inputs.files.typed_columns import typed_cells
from isopleth.inputs.reading import Reading, choose_layer
from isopleth.inputs.table import Features, Table
from isopleth.text.cells import Cells, as_cells
from isopleth.text.phrases import quoted

SHAPEFILE_MARK = b"\x00\x00\x27\x0a"
SQLITE_MARK = b"SQLite format 3\x00"

# A second fence: GDAL reads this when it is first loaded.
os.environ.setdefault("OGR_SKIP", "OGR_VRT,GDALG,HTTP,WFS,OAPIF,GML")

_SHAPEFILE_HEADER_BYTES = 100
_DBF_FIELD_BYTES = 32
_LONGEST_WKT = 20_000
_MOST_SQLITE_STEPS = 10_000_000
_LAYERS = """
    SELECT contents.table_name, srs.organization, srs.organization_coordsys_id, srs.definition
    FROM gpkg_contents AS contents
    JOIN sqlite_master AS stored ON stored.name = contents.table_name COLLATE NOCASE AND stored.type = 'table'
    JOIN gpkg_geometry_columns AS geometry ON geometry.table_name = contents.table_name
    LEFT JOIN gpkg_spatial_ref_sys AS srs ON srs.srs_id = geometry.srs_id
    WHERE contents.data_type = 'features' AND stored.rootpage > 0
    LIMIT 1000
"""
_COLUMNS = "SELECT name, pk, coalesce(length(dflt_value), 0) FROM pragma_table_info(?)"
# A coordinate system can name files too, so GDAL is shown none, as it is shown no .prj.
_FORGET_SYSTEMS = """
    DROP TABLE gpkg_spatial_ref_sys;
    CREATE TABLE gpkg_spatial_ref_sys (srs_name, srs_id, organization, organization_coordsys_id, definition);
"""


class _Layer(NamedTuple):
    names: list[str]
    fields: list[Cells]
    keys: Cells
    geometries: Geometries


def read_shapefile(reading: Reading, members: Mapping[str, bytes], name: str, where: str, limit: str) -> Table:
    """Read the shapefile ``name`` among the members of a zip."""
    parts = {key[-3:].lower(): content for key, content in members.items() if key[:-3].lower() == name[:-3].lower()}
    if absent := [f".{ending}" for ending in ("shx", "dbf") if ending not in parts]:
        raise invalid(where, f"The zip has {quoted(name)} but not its {' and '.join(absent)}. Zip all of its files.")
    if not (parts["shp"].startswith(SHAPEFILE_MARK) and parts["shx"].startswith(SHAPEFILE_MARK)):
        raise invalid(where, f"{quoted(name)} is not a shapefile.")
    count = (len(parts["shx"]) - _SHAPEFILE_HEADER_BYTES) // 8
    reading.limits.check(limit, count, limit.removeprefix("max_"))
    if int.from_bytes(parts["dbf"][4:8], "little") != count:
        raise invalid(where, f"The .dbf of {quoted(name)} does not have one record for each shape. Export it again.")
    if 2 * int.from_bytes(parts["shp"][24:28], "big") > len(parts["shp"]):
        raise invalid(where, f"{quoted(name)} is cut short. Export it again.")
    # Records may share their bytes, so the index bounds what reading them costs.
    lengths = np.frombuffer(parts["shx"], ">u4", 2 * max(count, 0), _SHAPEFILE_HEADER_BYTES * (count > 0))[1::2]
    reading.limits.check("max_inflated_bytes", 2 * int(lengths.sum(dtype=np.int64)), "bytes of shapes")
    num_fields = int.from_bytes(parts["dbf"][8:10], "little") // _DBF_FIELD_BYTES
    reading.limits.check("max_inflated_bytes", 8 * num_fields * count, "bytes once its cells are read")
    wkt = decode(parts.get("prj", b"")[:_LONGEST_WKT], None)[0].strip()
    crs = wkt_crs(wkt, where) if wkt else None
    with TemporaryDirectory() as folder:
        for ending in ("shp", "shx", "dbf"):
            Path(folder, f"layer.{ending}").write_bytes(parts[ending])
        # Latin-1 keeps every byte, so that the true encoding can be settled afterwards.
        layer = _read_layer(f"{folder}/layer.shp", where, encoding="ISO-8859-1")
    columns = (filter(None, set(field.tolist())) for field in layer.fields if field.dtype == object)
    recode = dbf_decoder(reading, parts, chain(layer.names, chain.from_iterable(columns)))

    def load(position: int) -> Cells:
        cells = typed_cells(layer.fields[position])
        return as_cells([cell and recode(cell) for cell in cells]) if layer.fields[position].dtype == object else cells

    features = Features(layer.geometries, crs=crs, crs_required=True)
    return Table(reading, where, list(map(recode, layer.names)), len(layer.geometries), load, features)


def read_geopackage(reading: Reading, content: bytes, where: str, limit: str) -> Table:
    with TemporaryDirectory() as folder:
        path = Path(folder, "layer.gpkg")
        path.write_bytes(content)
        name, crs, key = _inspect_geopackage(reading, path, where, limit)
        layer = _read_layer(f"GPKG:{path}", where, layer=name)
    # GDAL gives the primary key apart from the other columns.
    key = None if key in layer.names else key
    names, fields = ([*layer.names, key], [*layer.fields, layer.keys]) if key else (layer.names, layer.fields)
    features = Features(layer.geometries, crs=crs, crs_required=True, primary_key=key)
    return Table(reading, where, names, len(layer.geometries), lambda at: typed_cells(fields[at]), features)


def _inspect_geopackage(reading: Reading, path: Path, where: str, limit: str) -> tuple[str, CRS | None, str | None]:
    """A layer that is a plain table and not a view (which is a program), its system, and its primary key."""
    try:
        with closing(sqlite3.connect(path)) as database:
            database.set_progress_handler(lambda: 1, _MOST_SQLITE_STEPS)
            database.execute("PRAGMA trusted_schema = OFF")
            programs = "SELECT 1 FROM sqlite_master WHERE type = 'view' AND name LIKE 'gpkg%'"
            layers = (
                {} if database.execute(programs).fetchone() else {str(r[0]): r[1:] for r in database.execute(_LAYERS)}
            )
            if not layers:
                raise invalid(where, "The GeoPackage has no table of features.")
            name = choose_layer(reading, layers)
            (count,) = database.execute('SELECT count(*) FROM "{}"'.format(name.replace('"', '""'))).fetchone()
            if database.execute("SELECT 1 FROM pragma_table_xinfo(?) WHERE hidden", [name]).fetchone():
                raise invalid(where, "The layer has computed columns. Export it as a plain layer.")
            columns = database.execute(_COLUMNS, [name]).fetchall()
            database.executescript(_FORGET_SYSTEMS)
    except sqlite3.Error, UnicodeError:
        raise invalid(where, "The file is a damaged GeoPackage, or an SQLite database of another kind.") from None
    reading.limits.check(limit, count, limit.removeprefix("max_"))
    # A null takes no room in the file, and nor does a default, however long it is.
    row_bytes = sum(8 + default_length for _, _, default_length in columns)
    reading.limits.check("max_inflated_bytes", count * row_bytes, "bytes once its cells are read")
    key = next((str(column) for column, is_key, _ in columns if is_key), None)
    organisation, code, definition = layers[name]
    if str(organisation).upper() == "EPSG":
        return name, named_crs(f"EPSG:{code}", where), key
    is_undefined = definition is None or "undefined" in str(definition)[:40].lower()
    return name, None if is_undefined else wkt_crs(str(definition)[:_LONGEST_WKT], where), key


def _read_layer(path: str, where: str, **options: str) -> _Layer:
    from pyogrio import raw  # Late: only these formats need GDAL, which is slow to load and must see OGR_SKIP.

    try:
        with warnings.catch_warnings(action="ignore"):
            meta, keys, shapes, fields = raw.read(
                path, force_2d=True, datetime_as_string=True, return_fids=True, **options
            )
            geometries = shapely.from_wkb(shapes, on_invalid="fix")
    except RuntimeError, ValueError, TypeError, shapely.errors.ShapelyError:
        raise invalid(where, "The layer is damaged or of an unusual kind. Export it again, or as GeoJSON.") from None
    if shapes is None:
        raise invalid(where, "The layer has no geometry.")
    return _Layer(list(meta["fields"]), list(fields), keys, geometries)
