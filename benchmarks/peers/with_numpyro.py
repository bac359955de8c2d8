"""The models in NumPyro, sampled by its NUTS with a device for each chain."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median
from scipy.spatial.distance import cdist

from benchmarks.peers.problem import CHAINS, DRAWS, WARMUP, PeerTerm, Problem, Run, shape_and_rate
from isopleth.model.kernels import JITTER, KERNELS

# A term's parameters, under its own names for them.
Own = dict[str, jax.Array]

PRIORS = {
    "half_normal": lambda prior: dist.HalfNormal(prior.sd),
    "exponential": lambda prior: dist.Exponential(prior.rate),
    "gamma": lambda prior: dist.Gamma(*shape_and_rate(prior)),
    "inverse_gamma": lambda prior: dist.InverseGamma(prior.shape, prior.scale),
    "lognormal": lambda prior: dist.LogNormal(prior.mu, prior.sigma),
    "uniform": lambda prior: dist.Uniform(prior.lower, prior.upper),
    "beta": lambda prior: dist.Beta(prior.a, prior.b),
}


def sample(problem: Problem, cores: int) -> Run:
    """The system shares the ``cores`` among the chains."""
    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    spans: list[tuple[float, float]] = []

    def note_compiling(event: str, start: float, end: float, **_: object) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(note_compiling)
    began = time.perf_counter()
    kernel = NUTS(lambda: _model(problem), init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False)
    mcmc.run(jax.random.key(1))
    samples = mcmc.get_samples(group_by_chain=True)
    draws = {name: np.asarray(samples[name]) for name in problem.monitored}
    return Run(draws, time.perf_counter() - began, _covered(spans))


def _covered(spans: list[tuple[float, float]]) -> float:
    """The length of their union: tracing nests."""
    total = reached = 0.0
    for start, end in sorted(spans):
        total, reached = total + max(end - max(start, reached), 0), max(reached, end)
    return total


def _model(problem: Problem) -> None:
    model, dataset = problem.plan.model, problem.plan.dataset
    parameters = {name: numpyro.sample(name, PRIORS[prior.dist](prior)) for name, prior in problem.priors.items()}
    eta = problem.design @ numpyro.sample("coefficients", dist.Normal(*problem.coefficients))
    for term in problem.terms:
        own = {one.name: parameters[term.parameter(one.name)] for one in term.term.parameters}
        eta += numpyro.deterministic(term.name, EFFECTS[term.space](term, own)).ravel()[term.effect_of_row]
    if model.family == "gaussian":
        numpyro.sample("y", dist.Normal(eta, parameters["noise_sd"]), obs=dataset.response)
    elif model.family == "poisson":
        numpyro.sample("y", dist.Poisson(dataset.size * jnp.exp(eta)), obs=dataset.response)
    else:
        numpyro.sample("y", dist.Binomial(dataset.size, logits=eta), obs=dataset.response)


def _white(term: PeerTerm) -> jax.Array:
    return numpyro.sample(f"{term.name} white", dist.Normal().expand(term.shocks_shape))


def _in_time(term: PeerTerm, own: Own, shocks: jax.Array) -> jax.Array:
    if term.time == "ar1":
        return term.term.process.root(own) @ shocks
    return term.walk @ shocks if term.time == "rw1" else shocks


def _roughness(term: PeerTerm, fields: jax.Array) -> jax.Array:
    first, second = term.graph.edges.T
    return jnp.sum((fields[:, first] - fields[:, second]) ** 2)


def _series(term: PeerTerm, own: Own) -> jax.Array:
    return own["sd"] * _in_time(term, own, _white(term))


def _gp(term: PeerTerm, own: Own) -> jax.Array:
    correlation = KERNELS[term.term.spec.kernel](cdist(term.points, term.points) / own["lengthscale"])
    diagonal = (JITTER * own["sd"] ** 2 + own.get("nugget_sd", 0) ** 2) * jnp.eye(len(correlation))
    root = jnp.linalg.cholesky(own["sd"] ** 2 * correlation + diagonal)
    if term.is_centred:
        return numpyro.sample(f"{term.name} sites", dist.MultivariateNormal(jnp.zeros(len(root)), scale_tril=root))
    return _in_time(term, own, _white(term) @ root.T)


def _unit_icar(term: PeerTerm) -> jax.Array:
    count, size = term.shocks_shape
    smooth = numpyro.sample(
        f"{term.name} smooth", dist.ImproperUniform(dist.constraints.zero_sum(1), (count,), (size,))
    )
    numpyro.factor(f"{term.name} icar", -_roughness(term, smooth) / 2)
    return term.icar_sd * smooth


def _icar(term: PeerTerm, own: Own) -> jax.Array:
    return own["sd"] * _in_time(term, own, _unit_icar(term))


def _bym2(term: PeerTerm, own: Own) -> jax.Array:
    fraction = own["spatial_fraction"]
    return own["sd"] * (jnp.sqrt(fraction) * _unit_icar(term) + jnp.sqrt(1 - fraction) * _white(term))


def _leroux(term: PeerTerm, own: Own) -> jax.Array:
    """Centred, with the determinant from eigenvalues, as `dist.CAR` is."""
    (count, size), alpha, rho = term.shocks_shape, own["alpha"], own.get("correlation", 0.0)
    effects = numpyro.sample(f"{term.name} sites", dist.ImproperUniform(dist.constraints.real, (), (count, size)))
    shocks = jnp.vstack([effects[:1], (effects[1:] - rho * effects[:-1]) / jnp.sqrt(1 - rho**2)]) / own["sd"]
    energy = alpha * _roughness(term, shocks) + (1 - alpha) * jnp.sum(shocks**2)
    in_space = jnp.log(alpha * term.eigenvalues + 1 - alpha).sum() - 2 * size * jnp.log(own["sd"])
    numpyro.factor(f"{term.name} car", (count * in_space - (count - 1) * size * jnp.log(1 - rho**2) - energy) / 2)
    return effects


EFFECTS = {None: _series, "gp": _gp, "icar": _icar, "bym2": _bym2, "leroux": _leroux}
