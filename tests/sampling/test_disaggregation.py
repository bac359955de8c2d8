"""Disaggregation, against the same model written out for NumPyro's NUTS."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from isopleth.model.model import Model
from tests.distances import chord_distances
from tests.rasters.support import Districts

pytestmark = pytest.mark.slow

DISTRICTS = Districts()


def plain_draws(knots):
    """Of the intercept, the slope, the two sds, each district's log rate, and the field at the knots."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    axes = [np.unique(axis) for axis in knots.T]
    one_each = np.eye(len(knots)).reshape(*map(len, axes), -1)
    r = 3**0.5 * chord_distances(knots, knots) / DISTRICTS.lengthscale
    root = np.linalg.cholesky((1 + r) * np.exp(-r))
    at_cells = RegularGridInterpolator(axes, one_each)(DISTRICTS.coordinates) @ root
    by_district = (DISTRICTS.region == np.arange(16)[:, None]) * DISTRICTS.people.astype(float)
    people, counts = by_district.sum(axis=1), DISTRICTS.counts[:-1]

    def model():
        intercept, slope = numpyro.sample("intercept", dist.Normal(-3, 1)), numpyro.sample("x", dist.Normal())
        sd, nugget = numpyro.sample("sd", dist.HalfNormal()), numpyro.sample("nugget", dist.LogNormal(-1.5, 0.3))
        white = numpyro.sample("white", dist.Normal().expand([len(knots)]))
        smooth = jnp.log(by_district @ jnp.exp(intercept + slope * DISTRICTS.x + sd * (at_cells @ white)) / people)
        log_rate = numpyro.sample("log_rate", dist.Normal(smooth, nugget))
        numpyro.sample("y", dist.Poisson((people * jnp.exp(log_rate))[:-1]), obs=counts)

    chain = MCMC(NUTS(model), num_warmup=300, num_samples=1_500, progress_bar=False)
    chain.run(jax.random.key(0))
    draws = {name: np.asarray(x) for name, x in chain.get_samples().items()}
    return draws | {"field": draws["sd"][:, None] * draws["white"] @ root.T}


@pytest.mark.thorough
def test_the_posterior_is_that_of_plain_nuts(fit):
    plan = DISTRICTS.plan()
    posterior, plain = fit(plan), plain_draws(Model(plan.model, plan.dataset).field.knots.coordinates)
    assert posterior.summary.diagnostics.converged

    parameters, effects = posterior.parameters, posterior.effects["field"]
    kept = [x[:, posterior.kept, None] for x in (parameters["intercept"], posterior.coefficients[..., 0])]
    log_rate = kept[0] + kept[1] * plan.dataset.regions.covariate_values[:, 0] + effects[..., :16]
    scalars = [parameters["intercept"], posterior.coefficients, parameters["field_sd"], parameters["nugget_sd"]]
    pairs = [(np.dstack(scalars), np.column_stack([plain[name] for name in ("intercept", "x", "sd", "nugget")]))]
    for ours, theirs in [*pairs, (log_rate, plain["log_rate"]), (effects[..., 32::9], plain["field"][:, ::9])]:
        ours = np.concatenate(ours)
        assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max() < 0.2
        np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.15)


def test_the_plain_model_for_nuts_sums_each_districts_cells():
    from isopleth.model.model import Model

    plan = DISTRICTS.plan()
    term = Model(plan.model, plan.dataset).field
    plane, nuggets = (lambda at: 0.3 * at[:, 0] - 0.5 * at[:, 1]), np.linspace(-1, 1, 16)
    found = term.effects([plane(term.coordinates), nuggets], np.array([7.0, 0.6]))[:16]

    rates = DISTRICTS.people * np.exp(0.6 * DISTRICTS.x + plane(DISTRICTS.coordinates))
    wanted = np.log(np.bincount(DISTRICTS.region, rates) / np.bincount(DISTRICTS.region, DISTRICTS.people)) + nuggets
    np.testing.assert_allclose(found + 0.6 * plan.dataset.regions.covariate_values[:, 0], wanted, atol=1e-6)
