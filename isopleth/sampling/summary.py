"""From a sampler's draws to the posterior that is stored: named parameters, diagnostics and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from isopleth.arrays import Floats
from isopleth.model.priors import parameter_names, with_precisions
from isopleth.posterior import Posterior
from isopleth.sampling.diagnostics import Mixing, diagnose
from isopleth.sampling.job import Job
from isopleth.sampling.trace import Draws
from schemas.base import Notice
from schemas.summary import Diagnostics, Estimate, Summary

MOST_RHAT, MOST_SITE_RHAT, LEAST_ESS = 1.01, 1.05, 400

# The lengthscale is called the prior's if the data leave it this much of its width, and move it by less than one sd.
PRIOR_WIDTH_LEFT = 0.8


@dataclass(frozen=True)
class Outcome:
    """The draws so far, and how well they have mixed."""

    job: Job
    draws: Draws

    @cached_property
    def _linear(self) -> Floats:
        return self.job.basis.coefficients(self.draws.coefficients)

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        model, values = self.job.plan.model, self.job.coordinates.parameters(self.draws.positions)
        ordered = {name: values[name] for name in parameter_names(model)}
        return with_precisions(model, {"intercept": self._linear[..., 0], **ordered})

    @cached_property
    def _scalars(self) -> Floats:
        return np.dstack([*self.parameters.values(), self._linear[..., 1:]])

    @cached_property
    def scalar_mixing(self) -> Mixing:
        return diagnose(self._scalars)

    @cached_property
    def site_mixing(self) -> Mixing:
        return diagnose(self.draws.checked_sites, self.job.threads.map)

    @property
    def least_ess(self) -> float:
        """Of the parameters and coefficients."""
        return float(np.fmin.reduce(self.scalar_mixing.ess_bulk, initial=self.draws.positions[..., :1].size or np.inf))

    @property
    def converged(self) -> bool:
        scalars = self.scalar_mixing
        # Comparisons with NaN, which marks what is fixed, are false.
        if self._is_stuck or (scalars.rhat > MOST_RHAT).any() or (scalars.ess_bulk < LEAST_ESS).any():
            return False
        return not (self.site_mixing.rhat > MOST_SITE_RHAT).any()

    @property
    def _is_stuck(self) -> bool:
        return bool((np.ptp(self.draws.positions, axis=(0, 1)) == 0).any())

    def posterior(self, details: dict[str, str | float]) -> Posterior:
        plan, draws = self.job.plan, self.draws
        diagnostics = self._diagnostics(details)
        estimates = [
            _estimate(self._scalars[..., index], *mixing)
            for index, mixing in enumerate(np.transpose(self.scalar_mixing))
        ]
        summary = Summary(
            parameters=dict(zip(self.parameters, estimates, strict=False)),
            coefficients=dict(zip(plan.dataset.coefficient_names, estimates[len(self.parameters) :], strict=True)),
            diagnostics=diagnostics,
            model=plan.model,
            warnings=[*plan.warnings, *self._warnings(diagnostics)],
        )
        return Posterior(
            dataset=plan.dataset,
            summary=summary,
            parameters=self.parameters,
            coefficients=self._linear[..., 1:],
            kept=draws.kept,
            site_draws=draws.sites,
            structured_draws=draws.structured,
            stored_sites=draws.stored_sites,
        )

    def _diagnostics(self, details: dict[str, str | float]) -> Diagnostics:
        rhat, ess_bulk, ess_tail = np.concatenate([self.scalar_mixing, self.site_mixing], axis=1)
        chains, length, num_checked = self.draws.checked_sites.shape
        is_free = ~np.isnan(rhat)
        found = {
            "converged": self.converged,
            "max_rhat": rhat[is_free].max() if is_free.any() else 1,
            "min_ess_bulk": ess_bulk[is_free].min() if is_free.any() else chains * length,
            "min_ess_tail": ess_tail[is_free].min() if is_free.any() else chains * length,
            "approximation": self.job.plan.model.field.approximation or "exact",
            "chains": chains,
            "draws": length,
            "sites": self.job.plan.dataset.num_sites,
            "sites_checked": num_checked,
        }
        return Diagnostics.model_validate(found | details)

    def _warnings(self, diagnostics: Diagnostics) -> Iterator[Notice]:
        if not diagnostics.converged:
            advice = "Leave out sampler.draws, or raise it" if self.job.plan.sampler.draws else "Raise sampler.draws"
            yield Notice(
                code="not_converged",
                detail=f"The fit has not converged: after {diagnostics.draws:,} draws a chain, R-hat is up to "
                f"{diagnostics.max_rhat:.3f} and the bulk ESS as low as {diagnostics.min_ess_bulk:.0f}. Do not rely on "
                f"it. {advice}; or simplify the model, or give it firmer priors.",
            )
        if diagnostics.divergences:
            yield Notice(
                code="divergences",
                detail=f"NUTS diverged in {diagnostics.divergences:,} of its steps, so it may have missed a part of "
                "the posterior. Compare the result with the auto method's.",
            )
        if "lengthscale" in self.job.coordinates.names:
            # On this scale the prior is standard normal.
            scores = self.draws.positions[..., self.job.coordinates.names.index("lengthscale")]
            low, median, high = np.quantile(scores, [0.05, 0.5, 0.95])
            if high - low > PRIOR_WIDTH_LEFT * 2 * ndtri(0.95) and abs(median) < 1:
                yield Notice(
                    code="prior_decides_lengthscale",
                    detail="The prior, more than the data, decides the lengthscale: its posterior is much like its "
                    "prior. Predictions near the data hardly depend on it; far from them they do.",
                )


def _estimate(values: Floats, rhat: float, ess_bulk: float, ess_tail: float) -> Estimate:
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
    is_fixed = np.isnan(rhat)
    return Estimate(
        mean=median if is_fixed else values.mean(),
        sd=0 if is_fixed else values.std(ddof=1),
        median=median,
        lower=lower,
        upper=upper,
        rhat=None if is_fixed else rhat,
        ess_bulk=None if is_fixed else ess_bulk,
        ess_tail=None if is_fixed else ess_tail,
    )
