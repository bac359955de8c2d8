"""The model's joint log density as it is written down, for NUTS."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.fft import dct

from isopleth.arrays import Array, Floats
from isopleth.model.defaults import filled_response
from isopleth.model.families import FAMILIES
from isopleth.model.fields import (
    FIELDS,
    Parameters,
    areal_precision,
    areal_scaling,
    areal_terms,
    gp_covariance,
    gp_independent_variance,
    has_independent_part,
)
from isopleth.model.graph import Graph
from isopleth.model.sparse import factorise, log_determinant
from isopleth.sampling.basis import full_design
from isopleth.sampling.coordinates import Coordinates
from isopleth.sampling.job import Job
from isopleth.sampling.solvers.base import LEAST_VARIANCE, STATIC, Effects
from isopleth.sphere import chord_distances
from schemas.model import FieldName, FieldSpec, KernelName

# log|Q(α)| is a smooth curve in −log(1 − α), held as a Chebyshev series up to this value of that.
DETERMINANT_REACH, DETERMINANT_TERMS = 28.0, 64


class Point(NamedTuple):
    position: Array
    coefficients: Array
    noise: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlainGp:
    kernel: KernelName = field(metadata=STATIC)
    distances: Array

    def effects(self, parameters: Parameters, noise: Array) -> Effects:
        """The remainder is the log prior of ``noise``."""
        independent = (gp_independent_variance(parameters) + LEAST_VARIANCE) * jnp.eye(len(noise))
        root = jnp.linalg.cholesky(gp_covariance(self.kernel, parameters, self.distances) + independent)
        return Effects(root @ noise, remainder=-noise @ noise / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlainAreal:
    """An areal field by its pairwise differences."""

    field_type: FieldName = field(metadata=STATIC)
    has_independent_part: bool = field(metadata=STATIC)
    edges: Array
    edge_scaling: Array
    degree: Array
    component: Array
    component_size: Array
    determinant_series: Array

    @classmethod
    def build(cls, field: FieldSpec, graph: Graph) -> "PlainAreal":
        has_alpha = "alpha" in FIELDS[field.type].parameters
        return cls(
            field_type=field.type,
            has_independent_part=has_independent_part(field),
            edges=graph.edges.T,
            edge_scaling=areal_scaling(field, graph)[graph.edges[:, 0]],
            degree=graph.degree,
            component=graph.component,
            component_size=np.bincount(graph.component)[graph.component],
            determinant_series=_determinant_series(field, graph) if has_alpha else np.zeros(0),
        )

    def effects(self, parameters: Parameters, noise: Array) -> Effects:
        """The remainder is the log prior of ``noise``."""
        amplitude, coupling, ridge, independent_variance = areal_terms(self.field_type, parameters, self.degree)
        u, v = noise[: len(self.degree)], noise[len(self.degree) :]
        steps = u[self.edges[0]] - u[self.edges[1]]
        log_prior = -(coupling * self.edge_scaling @ steps**2 + ridge @ u**2 + v @ v) / 2
        if FIELDS[self.field_type].intrinsic:
            # Each component's mean is taken out of the field, and given a prior only so that the density is proper.
            totals = jax.ops.segment_sum(u, self.component, len(u))[self.component]
            means = jnp.where(self.degree > 0, totals / self.component_size, 0)
            u, log_prior = u - means, log_prior - means @ means / 2
        if "alpha" in parameters:
            angle = jnp.arccos(jnp.clip(-2 * jnp.log1p(-parameters["alpha"]) / DETERMINANT_REACH - 1, -1 + 1e-15, 1))
            log_prior += self.determinant_series @ jnp.cos(np.arange(DETERMINANT_TERMS) * angle) / 2
        if not self.has_independent_part:
            return Effects(amplitude * u, remainder=log_prior)
        return Effects(amplitude * u + jnp.sqrt(independent_variance + 1e-300) * v, amplitude * u, log_prior)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlainModel:
    family: str = field(metadata=STATIC)
    censored_below: int | None = field(metadata=STATIC)
    num_noises: int = field(metadata=STATIC)
    coordinates: Coordinates
    field: PlainAreal | PlainGp
    prior_root: Array
    prior_shift: Array
    response: Array
    size: Array
    censored: Array
    site: Array
    offset: Array
    design: Array

    @classmethod
    def build(cls, job: Job) -> "PlainModel":
        model, dataset, design = job.plan.model, job.plan.dataset, full_design(job.plan.dataset)
        field: PlainAreal | PlainGp
        if model.field.kernel is None:
            field = PlainAreal.build(model.field, job.graph)
        else:
            field = PlainGp(model.field.kernel, chord_distances(dataset.coordinates, dataset.coordinates))
        return cls(
            family=model.family,
            censored_below=model.censored_below,
            num_noises=dataset.num_sites * (1 + (isinstance(field, PlainAreal) and field.has_independent_part)),
            coordinates=job.coordinates,
            field=field,
            prior_root=job.basis.prior_root,
            prior_shift=job.basis.prior_shift,
            response=filled_response(model, dataset),
            size=dataset.size,
            censored=np.flatnonzero(dataset.censored),
            site=dataset.site,
            offset=design @ job.basis.origin,
            design=design @ job.basis.axes,
        )

    def effects(self, point: Point) -> Effects:
        return self.field.effects(self.coordinates.parameters(point.position), point.noise)

    def log_density(self, point: Point) -> Array:
        family, effects = FAMILIES[self.family], self.effects(point)
        parameter = self.coordinates.parameters(point.position).get(family.parameter_name or "", 1.0)
        eta = self.offset + self.design @ point.coefficients + effects.whole[self.site]
        by_row = family.log_kernel(self.response, eta, self.size, parameter)
        if self.censored_below is not None:
            rows = self.censored
            by_row = by_row.at[rows].set(
                family.log_probability_below(self.censored_below, eta[rows], self.size[rows], parameter)
            )
        coefficient_prior = -jnp.sum((self.prior_root @ point.coefficients - self.prior_shift) ** 2) / 2
        return self.coordinates.log_prior(point.position) + coefficient_prior + effects.remainder + by_row.sum()


def _determinant_series(field: FieldSpec, graph: Graph) -> Floats:
    nodes = np.cos(np.pi * (np.arange(DETERMINANT_TERMS) + 0.5) / DETERMINANT_TERMS)
    alphas = -np.expm1(-DETERMINANT_REACH * (nodes + 1) / 2)
    precisions = (areal_precision(field, {"field_sd": 1.0, "alpha": alpha}, graph) for alpha in alphas)
    series = dct([log_determinant(factorise(precision)) for precision in precisions]) / DETERMINANT_TERMS
    series[0] /= 2
    return series
