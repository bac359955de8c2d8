"""A table from any source: JSON rows, GeoJSON or a file."""

from collections.abc import Collection

from isopleth.inputs.files.detect import read_file
from isopleth.inputs.json_rows import json_table
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import Table
from schemas.geojson import Source, UploadedFile

LON_NAMES = ("lon", "longitude", "long", "lng")
LAT_NAMES = ("lat", "latitude")


def read_table(reading: Reading, source: Source, where: str, limit: str, wanted: Collection[str] = ()) -> Table:
    """Read a table whose length the named ``limit`` bounds.

    The ``wanted`` columns, with those that place a row, help to find a file's header and a workbook's sheet.
    """
    if not isinstance(source, UploadedFile):
        return json_table(reading, source, where, limit)
    renamed = filter(None, reading.options.columns.model_dump().values())
    return read_file(reading, source, where, limit, [*wanted, *renamed, *LON_NAMES, *LAT_NAMES, "region"])
