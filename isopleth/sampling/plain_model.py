"""The model's joint log density as it is written down, for NUTS."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from isopleth.arrays import Array
from isopleth.model.parameters import LEAST_VARIANCE, own_values
from isopleth.sampling.job import Job


class Unknowns(NamedTuple):
    position: Array
    coefficients: Array
    noise: Array


class PlainModel:
    """Each part of each term is its sd, times the root of its process, times a field in space for each step."""

    def __init__(self, job: Job) -> None:
        self._model, self._basis, points = job.model, job.basis, job.plan.dataset.points
        self._scale = job.scale
        self._terms = list(job.model.terms.values())
        self._designs = [term.design(points).tocoo() for term in self._terms]
        self.num_noises = sum(part.size for term in self._terms for part in term.parts)
        linear = job.model.block.linear_design(points)
        self._offset, self._linear = linear @ job.basis.origin, linear @ job.basis.axes

    def stored_effects(self, unknowns: Unknowns) -> Array:
        """The whole effects of all terms, and the structured parts of those that store them."""
        effects = self._effects(unknowns)[0]
        structured = [parts[0] for term, parts in zip(self._terms, effects, strict=True) if term.stores_structured]
        return jnp.concatenate([*self._wholes(unknowns, effects), *structured])

    def log_density(self, unknowns: Unknowns) -> Array:
        model, dataset, family = self._model, self._model.dataset, self._model.family
        effects, log_prior = self._effects(unknowns)
        eta = self._offset + self._linear @ unknowns.coefficients
        for design, whole in zip(self._designs, self._wholes(unknowns, effects), strict=True):
            eta = eta.at[design.row].add(design.data * whole[design.col])
        values = self._scale.parameters(unknowns.position)
        own = {one.name: values[one.name] for one in model.block.parameters}
        seen, censored = np.flatnonzero(~dataset.censored), np.flatnonzero(dataset.censored)
        y, size = dataset.response[seen], dataset.size[seen]
        total = (family.log_kernel(y, eta[seen], size, own) + family.log_normaliser(y, size, own)).sum()
        if len(censored):
            limits, size, most = dataset.limits[censored], dataset.size[censored], model.block.longest_censored_sum
            total += family.log_probability_below(limits, eta[censored], size, own, most).sum()
        coefficient_prior = (
            -jnp.sum((self._basis.prior_root @ unknowns.coefficients - self._basis.prior_shift) ** 2) / 2
        )
        return self._scale.log_prior(unknowns.position) + coefficient_prior + log_prior + total

    def _wholes(self, unknowns: Unknowns, effects: list[list[Array]]) -> list[Array]:
        linear = self._basis.coefficients(unknowns.coefficients)
        return [term.effects(parts, linear) for term, parts in zip(self._terms, effects, strict=True)]

    def _effects(self, unknowns: Unknowns) -> tuple[list[list[Array]], Array]:
        """By term and part, and the log prior of the noise."""
        every_value, effects, log_prior, start = self._scale.parameters(unknowns.position), [], 0.0, 0
        for term in self._terms:
            values, parts = own_values(term.name, every_value), []
            for part in term.parts:
                space, variance, process = part
                fields, log_density = space.colour(
                    values, unknowns.noise[start : start + part.size].reshape(space.size, -1)
                )
                fields = fields.T if process is None or process.is_independent else process.root(values) @ fields.T
                parts.append(jnp.sqrt(variance(values) + LEAST_VARIANCE) * fields.ravel())
                log_prior, start = log_prior + log_density, start + part.size
            effects.append(parts)
        return effects, log_prior
