"""From a sampler's draws to the posterior that is stored: named parameters, diagnostics and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from isopleth.arrays import Array, Floats
from isopleth.model.parameters import as_reported, full_name, own_values
from isopleth.model.piece_levels import differing_pieces
from isopleth.model.priors import with_precisions
from isopleth.model.terms import Term
from isopleth.posterior import Posterior
from isopleth.sampling.diagnostics import Mixing, diagnose
from isopleth.sampling.job import Job
from isopleth.sampling.trace import Traced
from schemas.base import Notice, Remedy
from schemas.summary import Diagnostics, Estimate, Ratio, Summary
from schemas.verdicts import LEAST_ESS, MOST_RHAT, MOST_SITE_RHAT

# The lengthscale is called the prior's if the data leave it this much of its width, and move it by less than one sd.
PRIOR_WIDTH_LEFT = 0.8


@dataclass(frozen=True)
class Outcome:
    """The draws so far, and how well they have mixed."""

    job: Job
    draws: Traced

    @cached_property
    def _linear(self) -> Floats:
        return self.job.basis.coefficients(self.draws.coefficients)

    @cached_property
    def parameters(self) -> dict[str, Floats]:
        model, values = self.job.model, self.job.scale.parameters(self.draws.positions)
        slopes = np.moveaxis(self._linear[..., 1 + self._coefficients.shape[2] :], 2, 0)
        values |= {slope.name: draws for slope, draws in zip(model.slopes, slopes, strict=True)}
        owners = [*model.terms.values(), None]
        in_order = sorted([*model.parameters, *model.slopes], key=lambda one: owners.index(one.term))
        names = as_reported(dict.fromkeys((one.name for one in in_order), 0.0))
        return with_precisions(model, {"intercept": self._linear[..., 0], **{name: values[name] for name in names}})

    @property
    def _coefficients(self) -> Floats:
        return self._linear[..., 1 : 1 + len(self.job.plan.dataset.coefficient_names)]

    @cached_property
    def _scalars(self) -> Floats:
        named = (_unwrapped(x) if name.endswith("anisotropy_bearing") else x for name, x in self.parameters.items())
        return np.dstack([*named, self._coefficients])

    @cached_property
    def scalar_mixing(self) -> Mixing:
        return diagnose(self._scalars)

    @cached_property
    def site_mixing(self) -> Mixing:
        return diagnose(self.draws.checked_effects, self.job.threads.map)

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
        plan, draws, terms = self.job.plan, self.draws, list(self.job.model.terms.values())
        diagnostics = self._diagnostics(details)
        estimates = [
            _estimate(self._scalars[..., index], *mixing)
            for index, mixing in enumerate(np.transpose(self.scalar_mixing))
        ]
        summary = Summary(
            parameters=dict(zip(self.parameters, estimates, strict=False)),
            coefficients=dict(zip(plan.dataset.coefficient_names, estimates[len(self.parameters) :], strict=True)),
            ratios=self._ratios(),
            time=plan.dataset.axis and plan.dataset.axis.describe(plan.model.time or ""),
            account=plan.dataset.account,
            diagnostics=diagnostics,
            model=plan.model,
            warnings=[*plan.warnings, *self._warnings(diagnostics)],
        )
        posterior = Posterior(
            dataset=plan.dataset,
            summary=summary,
            parameters=self.parameters,
            coefficients=self._coefficients,
            kept=draws.kept,
            effects=_by_term(draws.effects, terms),
            structured_effects=_by_term(draws.structured, [term for term in terms if term.stores_structured]),
            stored_sites=draws.stored_sites,
        )
        summary.warnings += differing_pieces(self.job.model, posterior)
        return posterior

    def _ratios(self) -> dict[str, Ratio]:
        if self.job.model.family.link.name == "identity":
            return {}
        ratios = np.exp(np.concatenate(self._coefficients).clip(max=300))
        rows = np.vstack([ratios.mean(axis=0), np.quantile(ratios, [0.5, 0.025, 0.975], axis=0)]).T.tolist()
        named = zip(self.job.plan.dataset.coefficient_names, rows, strict=True)
        return {
            name: Ratio(mean=mean, median=median, lower=low, upper=high) for name, (mean, median, low, high) in named
        }

    def _diagnostics(self, details: dict[str, str | float]) -> Diagnostics:
        rhat, ess_bulk, ess_tail = np.concatenate([self.scalar_mixing, self.site_mixing], axis=1)
        chains, length, num_checked = self.draws.checked_effects.shape
        is_free = ~np.isnan(rhat)
        found = {
            "converged": self.converged,
            "max_rhat": rhat[is_free].max() if is_free.any() else 1,
            "min_ess_bulk": ess_bulk[is_free].min() if is_free.any() else chains * length,
            "min_ess_tail": ess_tail[is_free].min() if is_free.any() else chains * length,
            "chains": chains,
            "draws": length,
            "sites": self.job.model.num_effects,
            "sites_checked": num_checked,
        }
        return Diagnostics.model_validate(found | self.job.model.details | details)

    def _warnings(self, diagnostics: Diagnostics) -> Iterator[Notice]:
        if not diagnostics.converged:
            advice = "Leave out sampler.draws, or raise it" if self.job.plan.sampler.draws else "Raise sampler.draws"
            longer = Remedy.to_remove("/sampler/draws", "Leave out sampler.draws")
            yield Notice(
                code="not_converged",
                detail=f"The fit has not converged: after {diagnostics.draws:,} draws a chain, R-hat is up to "
                f"{diagnostics.max_rhat:.3f} and the bulk ESS as low as {diagnostics.min_ess_bulk:.0f}. Do not rely on "
                f"it. {advice}; or simplify the model, or give it firmer priors.",
                remedies=[longer if self.job.plan.sampler.draws else Remedy.to_choose("/sampler/draws")],
            )
        if diagnostics.divergences:
            # The auto method comes to NUTS only after its own sampler has failed.
            was_asked = self.job.plan.sampler.method == "nuts"
            advice = "Compare the result with the auto method's" if was_asked else "Simplify the model"
            yield Notice(
                code="divergences",
                detail=f"NUTS diverged in {diagnostics.divergences:,} of its steps, so it may have missed a part of "
                f"the posterior. {advice}, or give the model firmer priors.",
                remedies=[Remedy.to_set("/sampler/method", "auto")] * was_asked,
            )
        for name, term in self.job.model.terms.items():
            yield from term.findings(own_values(name, self.parameters))
        lengthscales = (full_name(term, "lengthscale") for term in self.job.model.terms)
        for name in filter(self.job.scale.names.__contains__, lengthscales):
            # On this scale the prior is standard normal.
            scores = self.draws.positions[..., self.job.scale.names.index(name)]
            low, median, high = np.quantile(scores, [0.05, 0.5, 0.95])
            if high - low > PRIOR_WIDTH_LEFT * 2 * ndtri(0.95) and abs(median) < 1:
                yield Notice(
                    code="prior_decides_lengthscale",
                    detail=f"The prior, more than the data, decides the {name}: its posterior is much like its "
                    "prior. Predictions near the data hardly depend on it; far from them they do.",
                )


def _by_term(effects: Array, terms: list[Term]) -> dict[str, Array]:
    ends = np.cumsum([term.size for term in terms], dtype=int)
    return {
        term.name: np.ascontiguousarray(effects[..., end - term.size : end])
        for term, end in zip(terms, ends, strict=True)
    }


def _unwrapped(bearings: Floats) -> Floats:
    """Bearings of an axis, each within 90° of their mean, which lies from 0 to 180."""
    centre = np.angle(np.exp(2j * np.radians(bearings)).mean(), deg=True) / 2
    near = centre + (bearings - centre + 90) % 180 - 90
    return near - 180 * np.floor(near.mean() / 180)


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
