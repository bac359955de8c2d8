"""Fits on a mesh, against the exact Matérn field's posterior by quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from isopleth.model.model import Model
from isopleth.prediction.predictor import Predictor, Quantity
from tests.model.meshes import NUM_TIMES, exact_covariance, mesh_plan, scattered

pytestmark = [pytest.mark.slow, pytest.mark.thorough]

NOISE, TRUE = 0.4, {"sd": 1.0, "lengthscale": 40.0, "nugget_sd": 0.5, "correlation": 0.6}
SPREAD = 0.4


def fixed(value):
    return {"dist": "fixed", "value": value}


def priors_for(field):
    """The sd and the lengthscale are free."""
    free = {"field_sd": TRUE["sd"], "lengthscale": TRUE["lengthscale"]}
    priors = {name: {"dist": "lognormal", "mu": np.log(x), "sigma": SPREAD} for name, x in free.items()}
    priors |= {"intercept": {"dist": "normal", "sd": 1}, "noise_sd": fixed(NOISE)}
    priors |= {"nugget_sd": fixed(TRUE["nugget_sd"])} if field.get("nugget") else {}
    priors |= {"correlation": fixed(TRUE["correlation"])} if field.get("time") == "ar1" else {}
    return priors | ({"coefficients": fixed(0)} if field.get("by") else {})


def by_quadrature(covariance_at, y):
    """The mean and sd of the sd, the lengthscale and each row's predictor."""
    scores, logs, means, variances = np.linspace(-4, 4, 25), [], [], []
    for first, second in ((a, b) for a in scores for b in scores):
        own = {"sd": TRUE["sd"] * np.exp(SPREAD * first), "lengthscale": TRUE["lengthscale"] * np.exp(SPREAD * second)}
        prior = 1 + covariance_at(TRUE | own)
        total = prior + NOISE**2 * np.eye(len(y))
        weights = np.linalg.solve(total, prior).T
        logs.append(stats.multivariate_normal.logpdf(y, cov=total) - (first**2 + second**2) / 2)
        means.append([*own.values(), *weights @ y])
        variances.append([0, 0, *np.diag(prior - weights @ prior)])
    mean = (shares := special.softmax(logs)) @ means
    return mean, np.sqrt(shares @ (variances + (means - mean) ** 2))


def errors(fit, field, method, *, exact):
    """The largest error of a mean in posterior sds, and of an sd as a share: against the exact field, or the mesh's."""
    places = np.tile(scattered(15), (3, 1)) if field.get("time") else scattered(45)
    time, x = np.arange(45) % NUM_TIMES * bool(field.get("time")), np.linspace(0.5, 2, 45) ** bool(field.get("by"))

    def matern_at(own):
        return exact_covariance(field, own, places, time) * np.outer(x, x)

    y = np.linalg.cholesky(matern_at(TRUE) + NOISE**2 * np.eye(45)) @ np.random.default_rng(1).normal(size=45)
    sampler = {"method": method, "draws": 1_000 if method == "auto" else 700, "chains": 4}
    plan = mesh_plan(field, places, y=y, sampler=sampler, priors=priors_for(field))
    rows, posterior = plan.dataset.points, fit(plan)
    mean, sd = by_quadrature(matern_at if exact else Model(plan.model, plan.dataset).field.covariance(rows), y)
    of_rows = Predictor(posterior).mixture(rows, Quantity("link", nugget=True)).moments()
    of_parameters = [(one.mean(), one.std()) for one in map(posterior.parameters.get, ("field_sd", "lengthscale"))]
    found = np.hstack([np.transpose(of_parameters), of_rows])
    return np.abs((found[0] - mean) / sd).max(), np.abs(found[1] / sd - 1).max()


def test_the_posterior_nears_the_exact_materns_as_the_spacing_shrinks(fit):
    coarse, fine = (errors(fit, {"spacing_km": spacing}, "auto", exact=True) for spacing in (30, 3))
    assert max(fine) < 0.2 < 0.5 < max(coarse)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"nugget": True}, "auto"),
        ({"time": "iid"}, "auto"),
        ({"time": "ar1", "by": "x"}, "auto"),
        ({"time": "rw1"}, "auto"),
        ({"time": "ar1", "nugget": True}, "auto"),
        ({"time": "rw1", "nugget": True}, "auto"),
        ({"time": "ar1"}, "nuts"),
        ({"time": "rw1", "nugget": True}, "nuts"),
    ],
)
def test_each_form_is_sampled_from_its_own_posterior(fit, options, method):
    assert max(errors(fit, {"spacing_km": 30, **options}, method, exact=False)) < 0.2
