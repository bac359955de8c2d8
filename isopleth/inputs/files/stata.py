"""Stata files, as household surveys come."""

import io
import warnings

import numpy as np
from pandas.io.stata import StataReader

from isopleth.errors import IsoplethError, invalid
from isopleth.inputs.cells import Cells
from isopleth.inputs.files.typed_columns import typed_cells
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import Table


def is_stata(content: bytes) -> bool:
    """Since Stata 13 a file opens with a tag; before, with its format, byte order and a 1."""
    is_old = len(content) > 3 and 104 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1
    return is_old or content.startswith(b"<stata_dta>")


def read_stata(reading: Reading, content: bytes, where: str, limit: str) -> Table:
    try:
        # pandas warns when it falls back to Latin-1, which is right for old files.
        with warnings.catch_warnings(action="ignore"), StataReader(io.BytesIO(content)) as reader:
            most = getattr(reading.limits, limit)
            frame = reader.read(most + 1, convert_dates=False, convert_categoricals=False)
            reading.limits.check(limit, len(frame), f"{limit.removeprefix('max_')} or more")
            label_sets = reader.value_labels()
            # pandas has no public way to tell which set of labels a variable uses.
            set_of_variable = dict(zip(frame.columns, reader._lbllist, strict=True))
    except IsoplethError:
        raise
    except Exception:  # noqa: BLE001 - pandas raises errors of any class on a damaged file
        raise invalid(where, "The Stata file is empty, damaged or of an unknown version. Export it as CSV.") from None
    labels = {
        name: {str(code): label for code, label in label_sets[label_set].items()}
        for name, label_set in set_of_variable.items()
        if label_set in label_sets
    }

    def load(position: int) -> Cells:
        return typed_cells(np.asarray(frame.iloc[:, position]))

    return Table(reading, where, list(frame.columns), len(frame), load, value_labels=labels)
