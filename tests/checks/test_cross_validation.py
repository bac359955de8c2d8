from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from isopleth.checks.blocks import spatial_blocks
from isopleth.checks.cross_validation import cross_validate
from isopleth.errors import InvalidInputError, SamplingError
from isopleth.limits import Limits
from isopleth.model.plan import plan_fit
from isopleth.posterior import Plan
from schemas.model import SamplerSpec
from tests.checks.exact import gaussian_posterior, latent_prior, lattice_edges, make_dataset, make_model

PARAMETERS = {"field_sd": 1.0, "lengthscale": 60.0, "nugget_sd": 0.3}
GRID = np.column_stack(np.divmod(np.arange(36), 6)) / 5
EDGES = np.vstack([lattice_edges(5), lattice_edges(3, first=25), [[34, 35]]])


def plan_for(field, **places):
    site = np.r_[np.arange(36), 4, 4, 20]
    rng = np.random.default_rng(0)
    dataset = make_dataset(site, site, rng.uniform(0.2, 0.6, 39), covariate=rng.normal(size=39), **places)
    model = make_model("gaussian", field, standard_error="se")
    root, to_rows = latent_prior(model, PARAMETERS, dataset)
    response = to_rows @ root @ rng.normal(size=len(root)) + dataset.size * rng.normal(size=39)
    return Plan(model, SamplerSpec(folds=3), replace(dataset, response=response), ())


def exact_fit(plan, report):
    report(0.5, "sampling")
    return gaussian_posterior(plan.model, [PARAMETERS], plan.dataset, draws=2048)[0]


@pytest.mark.parametrize(
    ("field", "places"),
    [
        ({"type": "bym"}, {"edges": EDGES, "num_sites": 37}),
        ({"type": "gp", "nugget": True}, {"coordinates": GRID}),
        ({"type": "iid"}, {"coordinates": GRID}),
    ],
)
def test_each_fold_scores_as_the_whole_model_does_given_the_other_rows(field, places):
    plan, progress = plan_for(field, **places), []
    found = cross_validate(plan, exact_fit, lambda share, stage: progress.append(share))
    root, to_rows = latent_prior(plan.model, PARAMETERS, plan.dataset)
    covariance, y = to_rows @ root @ root.T @ to_rows.T + np.diag(plan.dataset.size**2), plan.dataset.response
    for fold, sites in zip(found.folds, spatial_blocks(plan.dataset, 3), strict=True):
        out = np.isin(plan.dataset.site, sites)
        weights = np.linalg.solve(covariance[~out][:, ~out], covariance[~out][:, out]).T
        mean, variance = weights @ y[~out], np.diag(covariance[out][:, out] - weights @ covariance[~out][:, out])
        assert fold.scores.mean_log_score == pytest.approx(
            stats.norm.logpdf(y[out], mean, variance**0.5).mean(), abs=0.03
        )
        assert fold.scores.rmse == pytest.approx(np.sqrt(np.mean((y[out] - mean) ** 2)), rel=0.05)
    assert found.scores.rows == 39
    assert progress == pytest.approx([1 / 6, 3 / 6, 5 / 6])


@pytest.mark.parametrize("has_coordinates", [True, False])
def test_blocks_are_compact_and_even_whatever_the_order_of_the_regions(has_coordinates):
    label = np.random.default_rng(0).permutation(400)
    edges = label[lattice_edges(20)]
    coordinates = np.column_stack(np.divmod(np.argsort(label), 20)) / 10 if has_coordinates else None
    blocks = spatial_blocks(make_dataset(range(400), np.zeros(400), 1, edges, 400, coordinates), 5)
    assert [len(block) for block in blocks] == [80] * 5
    block_of = np.repeat(np.arange(5), 80)[np.argsort(np.concatenate(blocks))]
    # Blocks drawn at random would cut four edges in five.
    assert np.mean(block_of[edges[:, 0]] != block_of[edges[:, 1]]) < 0.15


def test_a_fold_that_fails_or_does_not_converge_is_reported_and_the_rest_are_scored():
    plans = []

    def unsteady_fit(plan, report):
        plans.append(plan)
        if len(plans) == 1:
            raise SamplingError("No start was found.")
        posterior = exact_fit(plan, report)
        posterior.summary.diagnostics.converged = len(plans) == 3
        return posterior

    whole = plan_for({"type": "bym"}, edges=EDGES, num_sites=37)
    found = cross_validate(whole, unsteady_fit, lambda *_: None)
    assert [warning.code for warning in found.warnings] == ["fold_failed", "fold_not_converged"]
    assert found.scores.rows == 39 - found.folds[0].rows
    assert all(plan.dataset.regions is whole.dataset.regions for plan in plans)


def test_more_folds_than_observed_sites_are_refused_at_submission():
    dataset = make_dataset([0, 0, 0, 1], [1, 2, 3, 4], edges=[[0, 1], [1, 2]], num_sites=3)
    with pytest.raises(InvalidInputError, match="only 2 have rows"):
        plan_fit(make_model("poisson", {"type": "icar"}), SamplerSpec(folds=3), dataset, [], Limits())
