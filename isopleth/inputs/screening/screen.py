"""The screening step. A fit, a preview and a suggestion all pass through it.

A check warns of what either the names or the numbers suggest. What both show, it refuses, unless `model.allow` has its
code. Only rows of totals are ever left out.
"""

from collections.abc import Callable, Sequence

from isopleth.errors import raise_faults
from isopleth.inputs.covariates import CovariateColumn
from isopleth.inputs.screening import meanings
from isopleth.inputs.screening.bands import check_bands
from isopleth.inputs.screening.holes import check_holes
from isopleth.inputs.screening.outliers import check_outliers
from isopleth.inputs.screening.populations import check_populations
from isopleth.inputs.screening.repeats import check_repeats
from isopleth.inputs.screening.rows import Rows
from isopleth.inputs.screening.running_totals import check_running_totals
from isopleth.inputs.screening.weights import check_weights

_CHECKS_OF_RESPONSES: tuple[Callable[[Rows], None], ...] = (
    check_repeats,
    check_holes,
    check_running_totals,
    check_bands,
    check_populations,
    meanings.check_logged_exposure,
    meanings.check_response_is_a_count,
    meanings.check_share_of_trials,
    meanings.check_standard_errors,
    check_weights,
)


def screen(rows: Rows, covariates: Sequence[CovariateColumn], *, with_response: bool) -> None:
    """Add the warnings to the table's reading, and raise all the faults together. A simulation has no response."""
    check_outliers(rows, covariates)
    meanings.check_unused_exposure(rows)
    for check in _CHECKS_OF_RESPONSES if with_response else ():
        check(rows)
    raise_faults(rows.faults)
