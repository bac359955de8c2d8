"""A report's terms along one column: a curve for each, or a table of its levels."""

from typing import NamedTuple

import numpy as np

from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from isopleth.report.drawing import draw_curve
from isopleth.report.subject import Figure
from isopleth.report.units import term_units

LEVELS_AT_EACH_END = 10


class Levels(NamedTuple):
    """Each row is a level, its lower end, its median and its upper end; from the highest to the lowest."""

    over: str
    units: str
    rows: list[tuple[int | float | str, float, float, float]]
    total: int


def term_results(predictor: Predictor) -> tuple[list[Figure], list[Levels]]:
    figures, tables = [], []
    for name, term in predictor.model.terms.items():
        if (curve := term.curve()) is None:
            continue
        (at, points), units, over = curve, term_units(predictor, name), term.spec.over or ""
        found = predictor.predict(points, Quantity("term", name), Question())
        band = units.shown(np.array([found[end] for end in ("lower", "median", "upper")]))
        if term.is_grouping:
            rows = sorted(zip(at, *band.tolist(), strict=True), key=lambda row: -row[2])
            is_long = len(rows) > 3 * LEVELS_AT_EACH_END
            shown = rows[:LEVELS_AT_EACH_END] + rows[-LEVELS_AT_EACH_END:] if is_long else rows
            tables.append(Levels(over, units.name, shown, len(rows)))
        else:
            caption = f"The {units.name}, with its 95% interval, against {over}. The dashed line is no effect."
            image = draw_curve(at, band, units.of(0), is_log=units.is_ratio)
            figures.append(Figure(f"‘{name}’ along {over}", caption, image))
    return figures, tables
