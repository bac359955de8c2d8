"""Finding a table of the evidence that is accurate wherever the chains go, and sampling on it."""

import numpy as np

from isopleth.arrays import Floats
from isopleth.model.parameters import own_values
from isopleth.model.sizes import num_site_draws, num_sites_checked
from isopleth.sampling.chains import Target, at_conditional_means
from isopleth.sampling.collapsed.evidence import Sites, Table, TableRange, VecchiaEvidence, shape_of
from isopleth.sampling.collapsed.local_sites import draw_sites
from isopleth.sampling.collapsed.target import Marginal
from isopleth.sampling.job import Job
from isopleth.sampling.trace import Trace, Traced
from isopleth.sampling.tuned import TunedSampler
from isopleth.sampling.warmup import WarmUp
from schemas.model import FIELD

# The parameters of a field that a table's axes cover.
TABULATED = ("sd", "lengthscale", "nugget_sd")
# The first table reaches this many posterior sds from the mode.
REACH = 5.5
FIRST_NODES, MOST_NODES, MOST_TABLES = 8, 40, 8
# A larger table would cost about as much as sampling without one.
MOST_TABLE_VALUES = 4_000
# In the log density: an error of this size changes a probability by 2%.
TOLERANCE = 0.02
# With a larger error than this, where the chains went says nothing of where the posterior lies.
MISLEADING = 1.0
PILOT_STEPS = 250


class CollapsedSampler(TunedSampler):
    def __init__(self, job: Job) -> None:
        self._sites = Sites.of(job)
        self._evidence, self._error = VecchiaEvidence(job.model.field.parts[0].space, self._sites), None
        super().__init__(job, Marginal(job, self._sites, self._evidence))
        self.warmup_steps, self.step_work = self.warmup_steps + PILOT_STEPS, 1.0

    _error: float | None

    @property
    def details(self) -> dict[str, str | float]:
        return super().details | ({} if self._error is None else {"interpolation_error": self._error})

    def sample(self, length: int) -> Traced:
        job, count, (positions, coefficients, *_) = self._job, len(self._sites.weights), super().sample(length)
        sites = np.sort(job.rng.choice(count, num_sites_checked(count), replace=False))
        known = self._sites.weights, self._sites.columns
        effects = draw_sites(job, self._evidence.structure, sites, positions, coefficients, *known)
        kept = np.arange(0, length, -(-length * len(positions) // num_site_draws(len(sites))))
        return Traced(positions, coefficients, effects, kept, effects[:, kept], effects[:, kept, :0], sites)

    def _new_trace(self) -> Trace:
        return Trace(self._job.plan.sampler.chains, 0, self._job.rng)

    def _first_warm_up(self) -> WarmUp:
        job, warm = self._job, WarmUp(self._job, self._target)
        if not (all(one.name in TABULATED for one in job.model.field.parameters) and self._warm_up_on_a_table(warm)):
            # Far slower, but right however diffuse the posterior is.
            self._error = None
            job.progress.expect(self.warmup_steps + (job.plan.sampler.draws or 1_000))
            warm.restart(self._target)
            warm.run()
        return warm

    def _warm_up_on_a_table(self, warm: WarmUp) -> bool:
        """Refine and widen tables until one is accurate wherever the chains go, and say whether one was found."""
        job, shapes = self._job, self._shapes(np.vstack([self._outline(warm), warm.starts]))
        # A ratio no longer matters below the least variance that a site's neighbours leave.
        shift = self._evidence.least_variance(shapes[:, 0].max()) * np.array([0, 1, 0])
        span, nodes = TableRange.around(shapes, shift), FIRST_NODES
        for _ in range(MOST_TABLES):
            if np.prod(span.counts(nodes)) > MOST_TABLE_VALUES:
                break
            # A poor table may have led the chains astray, so they start afresh on each.
            warm.restart(Marginal(job, self._sites, Table(job, self._evidence, span, nodes)))
            warm.run()
            pilot = warm.round(PILOT_STEPS).positions
            scaled = span.scaled(self._shapes(pilot))
            self._error = self._interpolation_error(warm.target, pilot, scaled)
            wider = span.widened(scaled) if self._error < MISLEADING else None
            if wider is None and (self._error < TOLERANCE or nodes == MOST_NODES):
                return self._error < TOLERANCE
            span, nodes = wider or span, nodes if self._error < TOLERANCE else min(nodes + nodes // 2, MOST_NODES)
        return False

    def _shapes(self, positions: Floats) -> Floats:
        return shape_of(own_values(FIELD, self._job.scale.parameters(positions)), self._sites.weight_range)

    def _outline(self, warm: WarmUp) -> Floats:
        """Points on the ellipsoid that lies `REACH` sds from the mode."""
        directions = self._job.rng.standard_normal((500, len(warm.mode)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return warm.mode + REACH * directions @ np.linalg.cholesky(warm.covariance).T

    def _interpolation_error(self, tabulated: Target, pilot: Floats, scaled: Floats) -> float:
        """At the draws that lie farthest out and at a few others. An error that is the same everywhere is none."""
        probes = pilot[
            np.unique([*scaled.argmin(axis=0), *scaled.argmax(axis=0), *range(0, len(pilot), len(pilot) // 3)])
        ]
        exact, table = (
            np.concatenate([levels for levels, _ in at_conditional_means(self._job, one, one.first_expansion, probes)])
            for one in (self._target, tabulated)
        )
        return float(np.ptp(exact - table) / 2)
