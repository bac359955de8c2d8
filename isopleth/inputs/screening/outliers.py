"""Values and places that do not belong with the others. They are named, and never changed or left out."""

from collections.abc import Sequence

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.expressions import TREND_AXES
from isopleth.geometry.sphere import to_cartesian
from isopleth.inputs.covariates import CovariateColumn
from isopleth.inputs.marks import could_be_code
from isopleth.inputs.responses import size_name
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows
from isopleth.inputs.table import Table
from isopleth.text.phrases import quoted
from schemas.base import Remedy

# A value that is no known code is only named when it is this many times the others' range away from them.
_RANGES_FOR_ANY_VALUE = 100
_FEWEST_FOR_ANY_VALUE = 8
_EXTREMES_TRIED = 5
_FEWEST_PLACES = 4


def check_outliers(rows: Rows, covariates: Sequence[CovariateColumn]) -> None:
    model, placement = rows.model, rows.placement
    numbers = {model.response: rows.responses.values}
    if name := size_name(model):
        numbers[name] = rows.responses.size
    for covariate, values in covariates:
        if covariate.levels is None and covariate.name not in (*TREND_AXES, model.time):
            numbers[covariate.name] = values
    for name, values in numbers.items():
        warn_of_suspect_values(rows.table, name, np.where(rows.used, values, np.nan))
    warn_of_distant_places(rows.table, placement.coordinates, rows.used & placement.has_point)


def find_suspects(values: Floats) -> list[float]:
    distinct = np.unique(values[~np.isnan(values)])
    return _far_codes(distinct) or _far_values(distinct)


def warn_of_suspect_values(table: Table, column: str, values: Floats) -> None:
    """Name the numbers that look like codes for "missing". ``values`` is NaN in the rows that do not count."""
    if not (suspects := find_suspects(values)):
        return
    rows = np.isin(values, suspects)
    others = np.sort(values[~rows & ~np.isnan(values)])
    shown = " or ".join(f"{value:.12g}" for value in suspects)
    table.reading.warn(
        "suspect_values",
        f"{quoted(column)} is {shown} in {table.name_rows(rows)}, far from its other values ({others[0]:.6g} to "
        f"{others[-1]:.6g}), and was used as it stands. If that is a code for an unknown value, write 'not available' "
        "instead; if it stands for a value under a limit, write that, as in '<5'.",
        [Remedy.to_edit(table.where)],
    )


def _far_codes(distinct: Floats) -> list[float]:
    """The codes at either end of the sorted values that a gap parts from all that are not codes."""
    low = _num_codes(distinct[:_EXTREMES_TRIED])
    high = _num_codes(distinct[::-1][:_EXTREMES_TRIED])
    # A true 99 may be the largest of the others, so the longest run of codes need not be the right one.
    trims = sorted(((below, above) for below in range(low + 1) for above in range(high + 1)), key=sum, reverse=True)
    for below, above in trims:
        others = distinct[below : len(distinct) - above]
        codes = [*distinct[:below].tolist(), *distinct[len(distinct) - above :].tolist()]
        if codes and len(others) and all(_is_apart(code, others) for code in codes):
            return codes
    return []


def _num_codes(values: Floats) -> int:
    return next((at for at, value in enumerate(values) if not could_be_code(value)), len(values))


def _is_apart(code: float, others: Floats) -> bool:
    gap, span = max(others[0] - code, code - others[-1]), others[-1] - others[0]
    if code < 0 <= others[0]:
        # The only negative values. A small one may still be a true value near zero, or half of a contrast.
        return code <= -77 or (len(others) > 3 and gap > span / 4 and gap > 3 * np.median(np.diff(others)))
    if len(others) < 2:
        return abs(code) >= 999 and abs(code) > 10 * abs(others[0])
    if abs(code) >= 999:
        return gap > max(span / 4, abs(code) / 5, np.diff(others).max())
    # Short codes are also plausible counts, and skewed data leave wide gaps of their own.
    return gap > max(span * (1 if abs(code) > 97 else 3), 4 * np.diff(others).max())


def _far_values(distinct: Floats) -> list[float]:
    for below, above in ((0, 1), (1, 0), (0, 2), (2, 0), (1, 1)):
        others = distinct[below : len(distinct) - above]
        ends = np.concatenate([distinct[:below], distinct[len(distinct) - above :]])
        if len(others) >= _FEWEST_FOR_ANY_VALUE:
            gaps = np.maximum(others[0] - ends, ends - others[-1])
            if gaps.min() > _RANGES_FOR_ANY_VALUE * (others[-1] - others[0]):
                return ends.tolist()
    return []


def warn_of_distant_places(table: Table, degrees: Floats, rows: Flags) -> None:
    """Name the few among ``rows`` that are several times farther from the middle than any of the others."""
    rows = rows & ~np.isnan(degrees[:, 0])
    places, place = np.unique(degrees[rows, 0] + 1j * degrees[rows, 1], return_inverse=True)
    most = min(max(3, len(places) // 50), (len(places) - 1) // 4)
    if len(places) <= _FEWEST_PLACES:
        return
    points = to_cartesian(np.column_stack([places.real, places.imag]))
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    ranked = np.sort(distance)[::-1]
    # A handful of places may lie close together by chance, so the fewer they are, the wider the gap must be.
    num_others = len(places) - 1 - np.arange(most)
    gaps = np.flatnonzero(ranked[:most] > (2.5 + 16 / num_others) * ranked[1 : most + 1])
    if not gaps.size:
        return
    distant = np.zeros(table.num_rows, dtype=bool)
    distant[rows] = (distance >= ranked[gaps[-1]])[place]
    lon, lat = degrees[distant.argmax()]
    table.reading.warn(
        "distant_places",
        f"Far from all others: {table.name_rows(distant)}. The first is at lon {lon:.8g}, lat {lat:.8g}, while the "
        f"others lie within {ranked[gaps[-1] + 1]:,.3g} km of their middle. Check for a lost sign, swapped "
        "coordinates or a slipped digit: one such place distorts the whole map.",
        [EDIT_ROWS],
    )
