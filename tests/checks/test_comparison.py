from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy import stats

from isopleth.checks import budget
from isopleth.checks.comparison import ComparedFit, compare
from isopleth.checks.leave_one_out import leave_one_out
from isopleth.errors import InvalidInputError
from schemas.base import Notice
from tests.checks.exact import gaussian_posterior, lattice_edges, make_dataset, make_model

# Rounded, so that responses tie and only their places tell the rows apart.
RESPONSE = np.round(2 * np.sin(np.arange(49) // 7 * 0.8) + np.random.default_rng(0).normal(0, 0.3, 49))
SHUFFLE = np.random.default_rng(1).permutation(49)


@cache
def exact(field, shuffled=False):
    """A posterior, and its rows' exact log scores."""
    site = SHUFFLE if shuffled else np.arange(49)
    dataset = make_dataset(site, RESPONSE[site], edges=lattice_edges(7), num_sites=49)
    settings = [{"field_sd": 1.0, "noise_sd": 0.3, "alpha": 0.99}]
    posterior, _, means, sds = gaussian_posterior(make_model("gaussian", {"type": field}), settings, dataset, 1000)
    return posterior, stats.norm.logpdf(dataset.response, means[0], sds[0])


def compared(*posteriors):
    return compare(
        [ComparedFit(str(at), None, one, cache(partial(leave_one_out, one))) for at, one in enumerate(posteriors)]
    )


def altered(posterior, family="gaussian", censored_below=None, **columns):
    summary = posterior.summary.model_copy(update={"model": make_model(family, {"type": "iid"})})
    summary.model.censored_below = censored_below
    return replace(posterior, summary=summary, dataset=replace(posterior.dataset, **columns))


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("most_rows", [5000, 30])
def test_differences_and_their_errors_pair_each_row_with_itself(shuffled, most_rows, monkeypatch):
    monkeypatch.setattr(budget, "MOST_ROWS", most_rows)
    found = compared(exact("iid")[0], exact("leroux", shuffled)[0])
    differences = (exact("iid")[1] - exact("leroux")[1])[leave_one_out(exact("iid")[0]).rows]
    assert [(fit.field, fit.rank) for fit in found.fits] == [("leroux", 1), ("iid", 2)]
    assert (found.rows, found.total_rows, found.fits[0].difference) == (min(most_rows, 49), 49, 0)
    assert found.fits[1].difference == pytest.approx(differences.sum(), rel=0.03)
    assert found.fits[1].difference_se == pytest.approx(len(differences) * stats.sem(differences), rel=0.03)
    assert not found.warnings


def test_a_tie_and_a_fit_that_has_not_converged_are_warned_of():
    posterior = exact("iid")[0]
    summary = posterior.summary.model_copy(update={"warnings": [Notice(code="not_converged", detail="R-hat is 2.")]})
    warnings = compared(posterior, replace(posterior, summary=summary)).warnings
    assert [warning.code for warning in warnings] == ["not_converged", "close_comparison"]
    assert warnings[0].detail.startswith("Fit 1")


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ({}, {"response": RESPONSE[:-1]}, "49 rows in one and 48"),
        ({}, {"response": RESPONSE + (np.arange(49) == 3)}, "different observations"),
        ({}, {"response": RESPONSE[SHUFFLE]}, "different observations"),
        ({}, {"family": "poisson"}, "density"),
        ({"family": "binomial"}, {"family": "beta_binomial", "size": np.full(49, 9.0)}, "trials"),
        (
            {"family": "poisson", "response": np.full(49, np.nan), "censored_below": 5},
            {"family": "poisson", "response": np.full(49, np.nan), "censored_below": 10},
            "different observations",
        ),
    ],
)
def test_fits_of_different_observations_are_refused(first, second, reason):
    with pytest.raises(InvalidInputError, match=reason):
        compared(altered(exact("iid")[0], **first), altered(exact("iid")[0], **second))
