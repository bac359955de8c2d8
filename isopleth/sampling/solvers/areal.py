"""Areal fields, by a sparse Cholesky factor. Sums to zero are imposed by conditioning (Rue and Held, 2005).

A site's effect is a·u plus an independent part of variance τ², where u has precision Q. Integrating that part out
leaves the share r = 1 / (1 + wτ²) of the site's weight. With those weights in W, and the sites' values v,

    u ~ Normal(P⁻¹aWv, P⁻¹),    P = Q + a²W,    log|I + CW| = log|P| − log|Q| − Σ log r.

In each component of an intrinsic field, u then moves by −P⁻¹1 (1ᵀu) / 1ᵀP⁻¹1, and the determinant gains log 1ᵀP⁻¹1.
Its log|Q| is a constant, and is left out.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from isopleth.arrays import Array, Integers
from isopleth.model.parameters import Values
from isopleth.model.structures.areal import ArealForm, GraphField
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.solvers.base import STATIC, Evidence, SiteDraw
from isopleth.sampling.solvers.sparse_cholesky import Analysis, analyse, cholesky
from isopleth.sampling.solvers.triangular import Triangle, solve, solve_transposed

# Makes an intrinsic precision invertible where a component has no data. It acts on the component's mean, which the
# constraint removes; the next eigenvalue of a map of 100,000 regions is a million times larger.
RIDGE = 1e-10


class ArealFactor(NamedTuple):
    root: Triangle
    gain: Array  # how far each site moves to take a unit off its component's sum
    amplitude: Array
    fitted_structure: Array
    columns: Array
    retained: Array  # the share of the structured part that a site's own data leave as it is
    independent_sd: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ArealSolver:
    """Sites are in the factor's order; padding sites are islands without data."""

    form: ArealForm = field(metadata=STATIC)
    has_independent_part: bool = field(metadata=STATIC)
    analysis: Analysis
    laplacian: Triangle
    degree: Array
    component: Array
    edges: Array
    edge_scaling: Array

    is_exact = True

    @classmethod
    def build(cls, structure: GraphField, *, has_independent_part: bool) -> tuple["ArealSolver", Integers]:
        """The solver, and each site's slot in it."""
        graph, scaling = structure.graph, structure.scaling
        size = capacity(graph.num_sites, least=128, steps_per_doubling=1 if graph.num_sites <= 1024 else 2)
        analysis, slots, edge_entries = analyse(graph, size)
        order = np.argsort(slots)
        edge_scaling = scaling[graph.edges[:, 0]]
        below = np.zeros(len(analysis.pattern.rows))
        below[edge_entries] = -edge_scaling
        num_edges = capacity(len(graph.edges), least=4 * size)
        solver = cls(
            form=structure.form,
            has_independent_part=has_independent_part,
            analysis=analysis,
            laplacian=Triangle(below, pad((scaling * graph.degree)[order], size)),
            degree=pad(graph.degree[order], size),
            component=np.append(graph.component[order], np.arange(graph.num_sites, size)).astype(np.uint32),
            edges=pad(slots[graph.edges], num_edges).T.astype(np.uint32),
            edge_scaling=pad(edge_scaling, num_edges),
        )
        return solver, slots

    @property
    def size(self) -> int:
        return len(self.degree)

    @property
    def noise_size(self) -> int:
        return self.size * (1 + self.has_independent_part)

    def factor(self, parameters: Values, weights: Array, columns: Array) -> tuple[ArealFactor, Evidence]:
        amplitude, independent_variance = self.form.sizes(parameters)
        coupling, ridge = self.form.weights(parameters, self.degree)
        ridge += RIDGE
        retained = 1 / (1 + weights * independent_variance)
        weights = weights * retained
        prior = Triangle(coupling * self.laplacian.below, coupling * self.laplacian.diagonal + ridge)
        root = cholesky(self.analysis, Triangle(prior.below, prior.diagonal + amplitude**2 * weights))
        pivots = root.diagonal**2 / retained

        if self.form.intrinsic:
            solved = self._solve(root, jnp.vstack([amplitude * weights * columns, self.degree > 0]))
            sum_variance = jnp.where(self.degree > 0, self._component_sum(solved[-1]), 1)
            gain = solved[-1] / sum_variance
            structure = solved[:-1] - gain * jax.vmap(self._component_sum)(solved[:-1])
            # The gains of a component add up to 1, so each component's determinant is counted once.
            log_determinant = jnp.log(pivots).sum() + gain @ jnp.log(sum_variance)
        else:
            gain, structure = jnp.zeros(self.size), self._solve(root, amplitude * weights * columns)
            log_determinant = jnp.log(pivots / cholesky(self.analysis, prior).diagonal ** 2).sum()

        # As a sum of squares this stays accurate when the weights are huge.
        misfit = columns - amplitude * structure
        steps = structure[:, self.edges[0]] - structure[:, self.edges[1]]
        gram = _gram(misfit, weights) + _gram(structure, ridge) + _gram(steps, coupling * self.edge_scaling)
        independent_sd = jnp.sqrt(independent_variance * retained)
        factor = ArealFactor(root, gain, amplitude, structure, columns, retained, independent_sd)
        return factor, Evidence(log_determinant, gram)

    def colour(self, factor: ArealFactor, contrast: Array, noise: Array) -> SiteDraw:
        deviation = solve_transposed(self.analysis.pattern, factor.root, noise[: self.size])
        if self.form.intrinsic:
            deviation -= factor.gain * self._component_sum(deviation)
        structured = factor.amplitude * (contrast @ factor.fitted_structure + deviation)
        if not self.has_independent_part:
            return SiteDraw(structured)
        mean = factor.retained * structured + (1 - factor.retained) * (contrast @ factor.columns)
        return SiteDraw(mean + factor.independent_sd * noise[self.size :], structured)

    def _solve(self, root: Triangle, vectors: Array) -> Array:
        return solve_transposed(self.analysis.pattern, root, solve(self.analysis.pattern, root, vectors))

    def _component_sum(self, values: Array) -> Array:
        return jax.ops.segment_sum(values, self.component, self.size)[self.component]


def _gram(vectors: Array, weights: Array) -> Array:
    return (vectors * weights) @ vectors.T
