"""The writer of CSV cells, under the name that it has beside the commands in the small distribution."""

from isopleth.exports.csv_cells import text_cell

__all__ = ["text_cell"]
