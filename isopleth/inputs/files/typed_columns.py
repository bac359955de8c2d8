"""Cells from the typed arrays that Stata files and GDAL give."""

import numpy as np
import pandas as pd

from isopleth.text.cells import Cells, as_cells


def typed_cells(values: Cells) -> Cells:
    if values.dtype == np.float32:
        # Through text, so that a stored 46.6 is 46.6 and not 46.599998.
        return values.astype(str).astype(np.float64)
    if values.dtype.kind == "f":
        return values
    if values.dtype.kind in "iub":
        return values.astype(object)
    present = ~pd.isna(values)
    return as_cells([str(cell) if there else None for cell, there in zip(values, present, strict=True)])
