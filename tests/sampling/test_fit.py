"""What a fit promises beyond its posterior. These share two compiled models."""

import numpy as np
import pytest

from isopleth import archive
from tests.model.requests import areal_plan, codes, plan, rows_of
from tests.sampling.reference import assert_alike, columns_of, covariance

pytestmark = pytest.mark.slow

GP = {"family": "gaussian", "covariates": ["x"], "field": {"type": "gp"}}
CAR = {"family": "bernoulli", "covariates": ["x"], "field": {"type": "car"}}


def surface(count=60, *, span=20.0, y_unit=1.0, x_unit=1.0, signal=1.0, model=GP, **sampler):
    rng = np.random.default_rng(0)
    east, north, x = rng.uniform(-0.5, 0.5, (3, count))
    y = signal * np.sin(9 * east) * np.cos(7 * north) + x + rng.normal(0, 0.2, count)
    return plan(model, rows_of(lon=span * east, lat=span * north, x=x * x_unit, y=y * y_unit), sampler=sampler)


def test_with_fixed_parameters_the_posterior_is_the_closed_form(fit):
    values = {"field_sd": 0.8, "lengthscale": 400.0, "noise_sd": 0.3}
    priors = {name: {"dist": "fixed", "value": value} for name, value in values.items()}
    priors |= {"intercept": {"dist": "fixed", "value": 0.5}, "coefficients": {"dist": "normal", "mean": 0, "sd": 2}}
    planned = surface(model=GP | {"priors": priors})
    posterior, dataset = fit(planned), planned.dataset

    prior = np.diag([4.0] + [0] * 60)
    prior[1:, 1:] = covariance(planned.model.field, dataset, values)
    design = np.column_stack([dataset.design(), np.eye(60)[dataset.site]])
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + 0.09 * np.eye(60))
    sd = np.sqrt((prior - gain @ design @ prior).diagonal())
    assert_alike(columns_of(posterior)[:, 4:], gain @ (dataset.response - 0.5), sd, mean_tolerance=0.08)
    assert posterior.summary.diagnostics.converged
    for name in ("intercept", "lengthscale"):
        estimate = posterior.summary.parameters[name]
        assert (estimate.mean, estimate.sd, estimate.rhat, estimate.ess_bulk) == (priors[name]["value"], 0, None, None)


def test_a_change_of_units_changes_nothing_but_units(fit):
    """From a map 2,000 km wide to one of 200 m, with the response and the covariate rescaled too."""
    base = columns_of(fit(surface()))
    other = columns_of(fit(surface(span=0.002, y_unit=1e6, x_unit=1e-5)))
    units = np.array([1e6, 1e6, 1e-4, 1e6, 1e11] + [1e6] * 60)
    assert_alike(other / units, base.mean(axis=0), base.std(axis=0))


def test_a_seed_repeats_and_similar_data_compile_nothing(fit):
    first, again, reseeded = (fit(surface(seed=seed)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(columns_of(first), columns_of(again))
    assert not np.array_equal(columns_of(first), columns_of(reseeded))
    other_priors = GP | {"priors": {"field_sd": {"dist": "exponential", "rate": 1}}}
    assert not fit(surface(85, model=other_priors)).summary.diagnostics.compiled


def test_progress_rises_through_the_stages_and_a_report_can_stop_the_fit(fit):
    reports = []
    fit(surface(), lambda share, stage: reports.append((share, stage)))
    shares, stages = zip(*reports, strict=True)
    assert list(dict.fromkeys(stages)) == ["preparing", "warming up", "sampling", "diagnosing"]
    assert list(shares) == sorted(shares)
    assert len(set(shares)) > 10
    assert 0.8 < shares[-1] < 1

    def stop(share, _):
        if share > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        fit(surface(), stop)


def test_a_run_too_short_says_so_and_one_left_open_is_lengthened(fit, monkeypatch):
    short = fit(surface(draws=30)).summary
    assert (short.diagnostics.converged, short.diagnostics.draws) == (False, 30)
    assert "not_converged" in codes(short.warnings)
    monkeypatch.setattr("isopleth.sampling.fit.MOST_FIRST_DRAWS", 200)
    lone = fit(surface(chains=1)).summary.diagnostics
    assert (lone.converged, lone.remedy) == (True, "lengthened")
    assert lone.draws > 400


def test_a_warning_says_when_the_prior_decides_the_lengthscale(fit):
    assert "prior_decides_lengthscale" in codes(fit(surface(signal=0)).summary.warnings)
    assert "prior_decides_lengthscale" not in codes(fit(surface()).summary.warnings)


@pytest.mark.parametrize(
    "columns",
    [
        {"y": [0] * 14, "x": range(14)},
        {"y": [0] * 7 + [1] * 7, "x": range(14)},
        {"y": [0, 1, 1] * 5, "x": 3},
    ],
    ids=["all_zeros", "separation", "constant_covariate"],
)
def test_data_that_settle_nothing_still_give_a_converged_finite_posterior(fit, columns):
    posterior = fit(areal_plan(CAR, **columns))
    assert posterior.summary.diagnostics.converged
    assert np.isfinite(columns_of(posterior)).all()


def test_sites_a_millimetre_apart_are_fitted(fit):
    rows = rows_of(lon=[10, 10, 10 + 1e-8, 11, 12, 13], lat=5, x=[0, 1, 0, 1, 0, 1], y=[1, 2.1, 1.2, 3, 0.5, 2])
    posterior = fit(plan(GP, rows))
    assert posterior.summary.diagnostics.converged
    np.testing.assert_allclose(posterior.effects["field"][..., 0], posterior.effects["field"][..., 1], atol=0.01)


def test_a_posterior_is_stored_whole_and_a_newer_format_is_refused(fit, monkeypatch):
    posterior = fit(areal_plan(CAR, y=[0, 1, 1] * 5, x=range(15)))
    stored = archive.dump_posterior(posterior)
    loaded = archive.load_posterior(stored)
    np.testing.assert_array_equal(columns_of(loaded), columns_of(posterior))
    assert (loaded.summary, loaded.dataset.regions.ids) == (posterior.summary, posterior.dataset.regions.ids)
    monkeypatch.setattr(archive, "FORMAT_VERSION", 0)
    with pytest.raises(archive.UnknownFormatError):
        archive.load_posterior(stored)
