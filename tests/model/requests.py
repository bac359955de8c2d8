"""Small requests, planned as the service plans them."""

import numpy as np

from isopleth.inputs.fit_request import prepare_fit
from isopleth.limits import Limits
from schemas.request import FitCreate

# A triangle with a tail, a pair, and (from the rows) an island.
EDGES = [["0", "1"], ["0", "2"], ["1", "2"], ["2", "3"], ["4", "5"]]


def rows_of(**columns):
    arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
    return [dict(zip(columns, values, strict=True)) for values in zip(*(a.tolist() for a in arrays), strict=True)]


def plan(model, rows, limits=None, **request):
    request = FitCreate.model_validate({"model": {"response": "y", **model}, "observations": rows, **request})
    return prepare_fit(request, limits or Limits())


def areal_plan(model, *, sampler=None, **columns):
    regions = [str(index % 7) for index in range(len(columns["y"]))]
    return plan(model, rows_of(region=regions, **columns), neighbours={"edges": EDGES}, sampler=sampler or {})


def codes(warnings):
    return {warning.code for warning in warnings}
