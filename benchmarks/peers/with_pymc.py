"""The models in PyMC, sampled by nutpie."""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from benchmarks.peers.problem import CHAINS, DRAWS, WARMUP, Problem, Run, shape_and_rate
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.kernels import JITTER
from schemas.priors import Prior

KERNELS = {
    "exponential": pm.gp.cov.Matern12,
    "matern32": pm.gp.cov.Matern32,
    "matern52": pm.gp.cov.Matern52,
    "squared_exponential": pm.gp.cov.ExpQuad,
}
PRIORS = {
    "half_normal": lambda name, prior: pm.HalfNormal(name, prior.sd),
    "exponential": lambda name, prior: pm.Exponential(name, prior.rate),
    "gamma": lambda name, prior: pm.Gamma(name, *shape_and_rate(prior)),
    "inverse_gamma": lambda name, prior: pm.InverseGamma(name, prior.shape, prior.scale),
    "lognormal": lambda name, prior: pm.LogNormal(name, prior.mu, prior.sigma),
    "uniform": lambda name, prior: pm.Uniform(name, prior.lower, prior.upper),
    "beta": lambda name, prior: pm.Beta(name, prior.a, prior.b),
}


def sample(problem: Problem, cores: int) -> Run:
    began = time.perf_counter()
    with pm.Model() as model:
        _define(problem)
    compiled = nutpie.compile_pymc_model(model)
    compiling = time.perf_counter() - began
    trace = nutpie.sample(compiled, draws=DRAWS, tune=WARMUP, chains=CHAINS, cores=cores, seed=1, progress_bar=False)
    seconds = time.perf_counter() - began
    names = [*problem.priors, "coefficients", "sites"]
    return Run({name: trace.posterior[name].to_numpy() for name in names}, seconds, compiling)


def _define(problem: Problem) -> None:
    model, dataset = problem.plan.model, problem.plan.dataset
    parameters = {name: _parameter(name, prior) for name, prior in problem.priors.items()}
    sites = _gp(problem, parameters) if model.field.type == "gp" else _bym2(problem, parameters)
    eta = problem.design @ pm.Normal("coefficients", *problem.coefficients) + sites[dataset.site]
    if model.family == "gaussian":
        pm.Normal("y", eta, parameters["noise_sd"], observed=dataset.response)
    elif model.family == "poisson":
        pm.Poisson("y", dataset.size * pt.exp(eta), observed=dataset.response)
    else:
        pm.Binomial("y", dataset.size.astype(int), logit_p=eta, observed=dataset.response)


def _parameter(name: str, prior: Prior) -> pt.TensorVariable:
    return PRIORS[prior.dist](name, prior)


def _gp(problem: Problem, parameters: dict[str, pt.TensorVariable]) -> pt.TensorVariable:
    kernel = KERNELS[problem.plan.model.field.kernel](3, ls=parameters["lengthscale"])
    covariance = parameters["field_sd"] ** 2 * kernel
    if "nugget_sd" in parameters:
        covariance += pm.gp.cov.WhiteNoise(parameters["nugget_sd"])
    points = to_cartesian(problem.plan.dataset.coordinates)
    process = pm.gp.Latent(cov_func=covariance)
    return process.prior("sites", X=points - points.mean(axis=0), reparameterize=not problem.is_centred, jitter=JITTER)


def _bym2(problem: Problem, parameters: dict[str, pt.TensorVariable]) -> pt.TensorVariable:
    graph, fraction = problem.graph, parameters["spatial_fraction"]
    # An exact constraint under a prior too wide to matter. `pm.ICAR`'s soft one forces a far smaller step.
    smooth = pm.ZeroSumNormal("smooth", sigma=1e3, shape=graph.num_sites)
    pm.Potential("icar", -pt.sum((smooth[graph.edges[:, 0]] - smooth[graph.edges[:, 1]]) ** 2) / 2)
    rough = pm.Normal("rough", shape=graph.num_sites)
    mixed = pt.sqrt(fraction) * smooth / np.sqrt(graph.icar_scaling[0]) + pt.sqrt(1 - fraction) * rough
    return pm.Deterministic("sites", parameters["field_sd"] * mixed)
