"""The models in PyMC, sampled by nutpie."""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from benchmarks.peers.problem import CHAINS, DRAWS, WARMUP, PeerTerm, Problem, Run, shape_and_rate
from isopleth.model.kernels import JITTER

# A term's parameters, under its own names for them.
Own = dict[str, pt.TensorVariable]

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
    return Run({name: trace.posterior[name].to_numpy() for name in problem.monitored}, seconds, compiling)


def _define(problem: Problem) -> None:
    model, dataset = problem.plan.model, problem.plan.dataset
    parameters = {name: PRIORS[prior.dist](name, prior) for name, prior in problem.priors.items()}
    eta = problem.design @ pm.Normal("coefficients", *problem.coefficients)
    for term in problem.terms:
        own = {one.name: parameters[term.parameter(one.name)] for one in term.term.parameters}
        eta += pm.Deterministic(term.name, EFFECTS[term.space](term, own)).ravel()[term.effect_of_row]
    if model.family == "gaussian":
        pm.Normal("y", eta, parameters["noise_sd"], observed=dataset.response)
    elif model.family == "poisson":
        pm.Poisson("y", dataset.size * pt.exp(eta), observed=dataset.response)
    else:
        pm.Binomial("y", dataset.size.astype(int), logit_p=eta, observed=dataset.response)


def _white(term: PeerTerm) -> pt.TensorVariable:
    return pm.Normal(f"{term.name}_white", shape=term.shocks_shape)


def _in_time(term: PeerTerm, own: Own, shocks: pt.TensorVariable) -> pt.TensorVariable:
    if term.time == "ar1":
        rho, steps = own["correlation"], np.arange(term.num_steps)
        powers = pt.concatenate([[1.0], rho ** steps[1:]])[np.abs(steps[:, None] - steps)]
        return (pt.tril(powers) * pt.where(steps > 0, pt.sqrt(1 - rho**2), 1.0)) @ shocks
    return term.walk @ shocks if term.time == "rw1" else shocks


def _roughness(term: PeerTerm, fields: pt.TensorVariable) -> pt.TensorVariable:
    count, size = term.shocks_shape
    first, second = ((size * np.arange(count)[:, None] + side).ravel() for side in term.graph.edges.T)
    return pt.sum((fields.ravel()[first] - fields.ravel()[second]) ** 2)


def _series(term: PeerTerm, own: Own) -> pt.TensorVariable:
    return own["sd"] * _in_time(term, own, _white(term))


def _gp(term: PeerTerm, own: Own) -> pt.TensorVariable:
    covariance = own["sd"] ** 2 * KERNELS[term.term.spec.kernel](3, ls=own["lengthscale"])
    if "nugget_sd" in own:
        covariance += pm.gp.cov.WhiteNoise(own["nugget_sd"])
    if term.time is None:
        process, name = pm.gp.Latent(cov_func=covariance), f"{term.name}_sites"
        return process.prior(name, X=term.points, reparameterize=not term.is_centred, jitter=JITTER)
    root = pt.linalg.cholesky(pm.gp.util.stabilize(covariance(term.points), JITTER))
    return _in_time(term, own, _white(term) @ root.T)


def _unit_icar(term: PeerTerm) -> pt.TensorVariable:
    # An exact constraint under a prior too wide to matter. `pm.ICAR`'s soft one forces a far smaller step.
    smooth = pm.ZeroSumNormal(f"{term.name}_smooth", sigma=1e3, shape=term.shocks_shape)
    pm.Potential(f"{term.name}_icar", -_roughness(term, smooth) / 2)
    return term.icar_sd * smooth


def _icar(term: PeerTerm, own: Own) -> pt.TensorVariable:
    return own["sd"] * _in_time(term, own, _unit_icar(term))


def _bym2(term: PeerTerm, own: Own) -> pt.TensorVariable:
    fraction = own["spatial_fraction"]
    return own["sd"] * (pt.sqrt(fraction) * _unit_icar(term) + pt.sqrt(1 - fraction) * _white(term))


def _leroux(term: PeerTerm, own: Own) -> pt.TensorVariable:
    """Centred, with the determinant from eigenvalues, as `pm.CAR` is."""
    (count, size), alpha, rho = term.shocks_shape, own["alpha"], own.get("correlation", 0.0)
    effects = pm.Flat(f"{term.name}_sites", shape=(count, size))
    shocks = pt.concatenate([effects[:1], (effects[1:] - rho * effects[:-1]) / pt.sqrt(1 - rho**2)]) / own["sd"]
    energy = alpha * _roughness(term, shocks) + (1 - alpha) * pt.sum(shocks**2)
    in_space = pt.log(alpha * term.eigenvalues + 1 - alpha).sum() - 2 * size * pt.log(own["sd"])
    pm.Potential(f"{term.name}_car", (count * in_space - (count - 1) * size * pt.log(1 - rho**2) - energy) / 2)
    return effects


EFFECTS = {None: _series, "gp": _gp, "icar": _icar, "bym2": _bym2, "leroux": _leroux}
