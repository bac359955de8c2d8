"""The models in NumPyro, sampled by its NUTS with a device for each chain."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

from benchmarks.peers.problem import CHAINS, DRAWS, WARMUP, Problem, Run, shape_and_rate
from isopleth.geometry.sphere import chord_distances
from isopleth.model.fields import gp_covariance, gp_independent_variance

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
    draws = {name: np.asarray(samples[name]) for name in (*problem.priors, "coefficients", "sites")}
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
    sites = _gp(problem, parameters) if model.field.type == "gp" else _bym2(problem, parameters)
    eta = problem.design @ numpyro.sample("coefficients", dist.Normal(*problem.coefficients)) + sites[dataset.site]
    if model.family == "gaussian":
        numpyro.sample("y", dist.Normal(eta, parameters["noise_sd"]), obs=dataset.response)
    elif model.family == "poisson":
        numpyro.sample("y", dist.Poisson(dataset.size * jnp.exp(eta)), obs=dataset.response)
    else:
        numpyro.sample("y", dist.Binomial(dataset.size, logits=eta), obs=dataset.response)


def _gp(problem: Problem, parameters: dict[str, jax.Array]) -> jax.Array:
    places = problem.plan.dataset.coordinates
    covariance = gp_covariance(problem.plan.model.field.kernel, parameters, chord_distances(places, places))
    root = jnp.linalg.cholesky(covariance + gp_independent_variance(parameters) * jnp.eye(len(places)))
    if problem.is_centred:
        return numpyro.sample("sites", dist.MultivariateNormal(jnp.zeros(len(places)), scale_tril=root))
    return numpyro.deterministic("sites", root @ numpyro.sample("white", dist.Normal().expand([len(places)])))


def _bym2(problem: Problem, parameters: dict[str, jax.Array]) -> jax.Array:
    graph, fraction = problem.graph, parameters["spatial_fraction"]
    smooth = numpyro.sample("smooth", dist.ImproperUniform(dist.constraints.zero_sum(1), (), (graph.num_sites,)))
    numpyro.factor("icar", -jnp.sum((smooth[graph.edges[:, 0]] - smooth[graph.edges[:, 1]]) ** 2) / 2)
    rough = numpyro.sample("rough", dist.Normal().expand([graph.num_sites]))
    mixed = jnp.sqrt(fraction / graph.icar_scaling[0]) * smooth + jnp.sqrt(1 - fraction) * rough
    return numpyro.deterministic("sites", parameters["field_sd"] * mixed)
