"""Telling an uploaded file's format from its content, and handing it to its reader."""

import re
from collections.abc import Collection

from isopleth.errors import invalid
from isopleth.inputs.encodings import as_utf8, choose_encoding, decode
from isopleth.inputs.files.compressed import GZIP_MARK, ZIP_MARK, gunzip, unzip
from isopleth.inputs.files.delimited import read_delimited
from isopleth.inputs.files.grid import CellGrid, grid_table
from isopleth.inputs.files.header import Row, filled_width
from isopleth.inputs.files.kml import is_kml, read_kml
from isopleth.inputs.files.layers import SHAPEFILE_MARK, SQLITE_MARK, read_geopackage, read_shapefile
from isopleth.inputs.files.stata import is_stata, read_stata
from isopleth.inputs.json_rows import json_table
from isopleth.inputs.json_text import parse_json
from isopleth.inputs.reading import Reading, choose_layer
from isopleth.inputs.table import Table
from isopleth.text.cells import cell_text
from schemas.geojson import UploadedFile

_DATA_ENDINGS = (".csv", ".tsv", ".dta", ".geojson", ".gpkg", ".xlsx", ".kml", ".topojson")
_FALLBACK_ENDINGS = (".json", ".txt")
_JSON_START = re.compile(rb"\s*(\{|\[\s*[\[{\]])")
_JSON_AFTER_A_LINE = re.compile(rb'(?:```|//|/\*|#)[^\n]*\n\s*(?:\[\s*)?\{\s*"')
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "This is an old (.xls) or password-protected workbook. Save it as xlsx or CSV.",
    SHAPEFILE_MARK: "A .shp file is only part of a shapefile. Zip it with its .shx, .dbf and .prj files.",
    b"$FL2": "This is an SPSS file. Export it as CSV or Stata.",
    b"PAR1": "This is a Parquet file. Export it as CSV or a GeoPackage.",
    b"%PDF": "This is a PDF document. Send the table as CSV or xlsx.",
}
_START_BYTES = 1 << 16
_XML_START = re.compile(rb"\s*<[?!A-Za-z]")


def read_file(reading: Reading, file: UploadedFile, where: str, limit: str, wanted: Collection[str]) -> Table:
    read = _read(reading, file.content, where, limit, wanted)
    return read if isinstance(read, Table) else grid_table(reading, read, where, limit, wanted)


def read_grid(reading: Reading, file: UploadedFile, where: str) -> tuple[list[Row], list[int]]:
    """The lines of a text file or worksheet as they stand, less empty cells at their ends, and their numbers."""
    grid = _read(reading, file.content, where, "max_edges", ())
    if not isinstance(grid, CellGrid) or not grid.rows:
        raise invalid(where, "This must be a CSV, TSV or xlsx file, and not an empty one.")
    return [[cell_text(cell) for cell in row[: filled_width(row)]] for row in grid.rows], grid.lines


def _read(
    reading: Reading, content: bytes, where: str, limit: str, wanted: Collection[str], is_member: bool = False
) -> Table | CellGrid:
    if content.startswith(GZIP_MARK) and not is_member:
        content = gunzip(content, where, reading.limits)
    if content.startswith(ZIP_MARK):
        members = unzip(content, where, reading.limits)
        if "xl/workbook.xml" in members:
            from isopleth.inputs.files.workbook import read_workbook  # Late, as openpyxl is slow to load.

            return read_workbook(reading, members, where, limit, wanted)
        names = _data_files(members)
        if not names or is_member:
            raise invalid(where, "The zip holds no shapefile, GeoPackage, GeoJSON, KML, CSV, xlsx or Stata file.")
        # A KMZ has its map in doc.kml, and any other KML is only linked from there.
        name = "doc.kml" if "doc.kml" in names and not reading.options.files.layer else choose_layer(reading, names)
        if name.lower().endswith(".shp"):
            return read_shapefile(reading, members, name, where, limit)
        return _read(reading, members[name], where, limit, wanted, is_member=True)
    if content.startswith(SQLITE_MARK):
        return read_geopackage(reading, content, where, limit)
    if is_stata(content):
        return read_stata(reading, content, where, limit)
    for mark, advice in _UNSUPPORTED.items():
        if content.startswith(mark):
            raise invalid(where, advice)
    start = as_utf8(content[:_START_BYTES])
    if _XML_START.match(start):
        if is_kml(start):
            return read_kml(reading, content, where, limit)
        detail = "XML other than KML, such as GML, VRT or a web page, is not read. Export the data as GeoJSON or CSV."
        raise invalid(where, detail)
    if _JSON_AFTER_A_LINE.match(start):
        raise invalid(where, "This is JSON under a comment or a code fence. Remove all that is not JSON.")
    if not _JSON_START.match(start):
        return read_delimited(reading, content, where, limit, wanted)
    # JSON is UTF-8 by its standard, so a stated code page is only a last resort.
    if choose_encoding(content, None).assumption:
        text, assumption = decode(content, reading.options.files.encoding)
        content = text.encode()
        if assumption:
            reading.warn_of_encoding(assumption)
    return json_table(reading, parse_json(content, where, reading.limits), where, limit)


def _data_files(names: Collection[str]) -> list[str]:
    """The likeliest kind of file in a zip: a shapefile may come with a table of metadata, and a table with notes."""
    for endings in ((".shp",), _DATA_ENDINGS, _FALLBACK_ENDINGS):
        if found := [name for name in names if name.lower().endswith(endings)]:
            return found
    return []
