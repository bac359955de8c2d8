"""A look into files before a fit, so that a form can offer their columns."""

from typing import Literal, Self

from pydantic import Field, model_validator

from schemas.base import Answer, Name, Notice
from schemas.geojson import Polygons, RowsOrFeatures
from schemas.model import FamilyName
from schemas.request import NeighboursOrFile, PlaceOptions
from schemas.suggestions import Suggestion

ColumnKind = Literal["binary", "count", "proportion", "number", "text", "empty"]
Outcome = Literal["censored", "missing", "skipped"]


class LineGroup(Answer):
    """Lines that had the same outcome for the same reason."""

    outcome: Outcome
    """`censored` rows are fitted as lying under a limit, `missing` rows lack a value and are left out, and `skipped`
    lines are not observations."""
    reason: str
    """Why, for people."""
    count: int
    """The number of such lines."""
    first: list[int]
    """The first ten: lines of a text file or a sheet count from 1, and other rows from 0."""


class Account(Answer):
    """What became of every line. `used`, `censored`, `missing` and `skipped` add up to `lines`."""

    lines: int
    """The lines of a text file, those of a sheet down to its last value, or the rows of any other table."""
    used: int
    """The rows that are used as they stand."""
    censored: int
    """The rows whose response is only known to lie under a limit."""
    missing: int
    """The rows that are left out for want of a value."""
    skipped: int
    """The header, titles, notes, blank lines, totals, and other lines that are not observations."""
    reasons: list[LineGroup]
    """Why lines were censored, missing or skipped."""


class InspectionCreate(PlaceOptions):
    """Data as a fit would take them. Nothing is stored."""

    observations: RowsOrFeatures | None = None
    """Rows or Features."""
    regions: Polygons | None = None
    """Polygons."""
    response: Name | None = None
    """The column to be modelled. Naming it adds a `suggestion` to the answer."""
    family: FamilyName | None = None
    """The family that the suggestion is to be built around, if that is already settled."""
    neighbours: NeighboursOrFile | None = None
    """As in a fit. A suggestion only notes that there are some."""

    @model_validator(mode="after")
    def _has_data(self) -> Self:
        if self.observations is None and self.regions is None:
            raise ValueError("Send 'observations', 'regions' or both")
        if self.response is not None and self.observations is None:
            raise ValueError("A 'response' is a column of the 'observations', so send those too")
        return self


class ColumnInspection(Answer):
    """One column."""

    name: str
    """Its name, as a request should give it."""
    kind: ColumnKind
    """What most of its cells hold: 0 and 1 or yes and no, whole numbers from 0, numbers between 0 and 1, other
    numbers, text, or nothing."""
    missing: int
    """The number of cells that are empty or marked as missing."""
    censored: int
    """The number of cells that give a limit or a mark in place of a number, such as `<5` or `Suppressed`."""
    distinct: int
    """The number of different values."""
    examples: list[str]
    """Its first few different values."""


class PlaceColumns(Answer):
    """The likeliest columns to place a row, to send back as `columns`."""

    lon: str | None
    """The longitudes, or eastings."""
    lat: str | None
    """The latitudes, or northings."""
    region: str | None
    """The region IDs."""


class TableInspection(Answer):
    """One file or list of rows."""

    rows: int
    """The number of rows or Features."""
    geometry: Literal["points", "polygons"] | None
    """What its Features are; null for a plain table."""
    crs: str | None
    """The name of the coordinate system that it states."""
    has_feature_ids: bool
    """Whether its Features have an `id`."""
    columns: list[ColumnInspection]
    """Its named columns in order; at most 2,000."""
    series: list[str] = Field(default_factory=list)
    """Names that have no column, but one for each time, such as `cases` for `cases_2020` and `cases_2021`. Each may be
    a `response`. Columns that are named by a time alone go by `value`."""
    account: Account
    """Which lines are rows. Which rows are missing or censored depends on the model: see each column's counts."""


class Inspection(Answer):
    """What was found, and how the rows could be placed."""

    observations: TableInspection | None
    """Null if none were sent."""
    regions: TableInspection | None
    """Null if none were sent."""
    columns: PlaceColumns
    """A guess at the columns of the observations that place them."""
    region_id: str | None
    """The property of the regions that matches the column of IDs; null if their own `id` does, or nothing."""
    needs_crs: bool
    """Whether a fit will need `crs`: coordinates look projected, or a shapefile has no .prj."""
    suggestion: Suggestion | None = None
    """A model for the `response`; null if none was named."""
    warnings: list[Notice]
    """What was assumed in reading."""
