"""The curve, or the levels, of a term along one column."""

import numpy as np

from isopleth.answers.formats import Document, as_rows
from isopleth.arrays import NamedColumns
from isopleth.errors import invalid
from isopleth.exports.csv_text import csv_chunks
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.prediction.summaries import Question
from isopleth.text.phrases import quoted
from schemas.terms import TermParams


def term_curve(predictor: Predictor, name: str, options: TermParams) -> Document:
    term = predictor.model.terms[name]
    if (curve := term.curve()) is None:
        advice = "Ask for its predictions or its grid, with target=term and term set to its name."
        raise invalid("/name", f"The term {quoted(name)} lies in space, so it has no curve. {advice}")
    labels, points = curve
    table: NamedColumns = {"at": np.array(labels, dtype=object)}
    table |= predictor.predict(points, Quantity("term", name), Question(options.level))
    warnings = predictor.posterior.standing_warnings
    head = {"name": name, "type": term.spec.type, "over": term.spec.over, "level": options.level, "warnings": warnings}
    chunks = csv_chunks([table]) if options.format == "csv" else as_rows(head, "values", [table])
    return Document(options.format, chunks, warnings)
