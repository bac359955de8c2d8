"""The one place where a check is judged. The API, the page, the command line and the report all show these verdicts."""

from collections.abc import Iterable, Iterator

from scipy import stats

from isopleth.checks import advice
from isopleth.dataset import Dataset
from schemas.base import Notice
from schemas.checks import Checks, LeaveOneOut, ResidualsInTime
from schemas.model import ModelSpec
from schemas.summary import Summary
from schemas.verdicts import LEAST_ESS, MOST_RHAT, MOST_SITE_RHAT, CheckName, Outcome, Verdict

# Several tests are run on every fit, so each has to be this sure before it fails.
SIGNIFICANCE = 0.01
# With many rows even a trifling gap is significant, so coverage must also be off by this much.
COVERAGE_GAP = 0.04
# Intervals that are too wide err on the safe side, so they fail only past this gap.
SAFE_GAP = 0.1
# Below this correlation in time, the last residual explains less than 4% of the next one's variance.
LEAST_PERSISTENCE = 0.2

_TITLES: dict[CheckName, str] = {
    "convergence": "Convergence",
    "calibration": "Calibration",
    "morans_i": "Pattern left among neighbours",
    "variogram": "Pattern left by distance",
    "residuals_in_time": "Pattern left over time",
    "reliability": "Reliability of the scores",
}
_NO_PATTERN = "There is no clear sign of a pattern that the model has missed"

NOT_CHECKED = Verdict(
    check="reliability",
    title=_TITLES["reliability"],
    outcome="doubtful",
    finding="The checks of this fit could not be worked out. The service's log has the reason.",
    rule="The checks must run to their end.",
)


def judge(summary: Summary, dataset: Dataset, checks: Checks) -> list[Verdict]:
    """Convergence, and then each check that applies to the fit."""
    return [
        convergence(summary),
        _calibration(checks.loo, summary.model, dataset),
        *_in_space(checks, summary.model, dataset),
        *in_time(checks.residuals_in_time, summary.model),
        reliability(checks.loo, has_folds=checks.cross_validation is not None),
    ]


def warnings_of(verdicts: Iterable[Verdict]) -> list[Notice]:
    return list({one.warning.code: one.warning for one in verdicts if one.warning}.values())


def with_verdicts(summary: Summary, verdicts: list[Verdict]) -> Summary:
    """A failed check is among the warnings too, which is all that some clients read."""
    failed = warnings_of(one for one in verdicts if one.outcome == "failed")
    warnings = [*summary.warnings, *(one for one in failed if one not in summary.warnings)]
    return summary.model_copy(update={"verdicts": verdicts, "warnings": warnings})


def convergence(summary: Summary) -> Verdict:
    """The sampler judged this as it ended, from more draws than are kept."""
    found, failing = summary.diagnostics, {}
    for name, one in (summary.parameters | summary.coefficients).items():
        breaks = {"rhat": (one.rhat or 1) > MOST_RHAT, "ess_bulk": (one.ess_bulk or LEAST_ESS) < LEAST_ESS}
        if any(breaks.values()):
            failing[name] = [key for key, is_broken in breaks.items() if is_broken]
    effects = "effects" if found.sites_checked == found.sites else f"a random {found.sites_checked:,} of the effects"
    outcome = "converged" if found.converged else "did NOT converge, so these results cannot be relied on"
    return Verdict(
        check="convergence",
        title=_TITLES["convergence"],
        outcome="passed" if found.converged else "failed",
        finding=f"The chains {outcome}: over parameters and {effects}, the largest R-hat was {found.max_rhat:.3f} and "
        f"the smallest bulk effective sample size {found.min_ess_bulk:,.0f}.",
        rule=f"Convergence means an R-hat of at most {MOST_RHAT} and a bulk effective sample size (ESS) of at least "
        f"{LEAST_ESS} for parameters, and an R-hat of at most {MOST_SITE_RHAT} for effects.",
        warning=next((one for one in summary.warnings if one.code == "not_converged"), None),
        failing=failing,
    )


def reliability(loo: LeaveOneOut, *, has_folds: bool) -> Verdict:
    rule = f"No row's Pareto k may be above {loo.pareto_k.threshold:.2f}."
    if not loo.pareto_k.rows_above:
        return _verdict("reliability", "No row sways the fit too much to be scored reliably.", rule, None)
    finding = f"For {loo.pareto_k.rows_above:,} of {loo.rows:,} rows the leave-one-out score may be too kind."
    offered = advice.for_unreliable_scores(loo.pareto_k, has_folds=has_folds)
    warning = advice.advised(code="loo_unreliable", finding=f"{finding} Such rows sway the fit.", advice=offered)
    return _verdict("reliability", finding, rule, warning, "doubtful")


def in_time(residuals: ResidualsInTime | None, model: ModelSpec) -> Iterator[Verdict]:
    if residuals is None or residuals.p_value is None or residuals.autocorrelation is None:
        return
    rule = f"It fails if p is at most {SIGNIFICANCE} and the correlation at least {LEAST_PERSISTENCE}."
    figures = f"(correlation {residuals.autocorrelation:.2f}, p = {residuals.p_value:.3f})"
    finding, warning = f"{_NO_PATTERN} {figures}.", None
    if residuals.p_value <= SIGNIFICANCE and residuals.autocorrelation >= LEAST_PERSISTENCE:
        finding = (
            f"A place's residuals are alike from one time to the next {figures}, so the model has missed how places "
            "change."
        )
        warning = advice.advised(code="residuals_persist", finding=finding, advice=advice.for_persistence(model))
    yield _verdict("residuals_in_time", finding, rule, warning)


def _calibration(loo: LeaveOneOut, model: ModelSpec, dataset: Dataset) -> Verdict:
    rule = (
        f"It fails if, beyond chance, an interval holds over {100 * COVERAGE_GAP:g} points less than its share of "
        f"rows, or over {100 * SAFE_GAP:g} points more."
    )
    found = []
    for coverage in reversed(loo.coverage):
        p_value = stats.binomtest(round(coverage.share * loo.rows), loo.rows, coverage.level).pvalue
        if p_value <= SIGNIFICANCE / len(loo.coverage) and abs(coverage.share - coverage.level) > COVERAGE_GAP:
            is_narrow = coverage.share < coverage.level
            finding = (
                f"{coverage.level:.0%} predictive intervals hold {coverage.share:.0%} of left-out rows. They are too "
                f"{'narrow' if is_narrow else 'wide for most rows'}."
            )
            offered = advice.for_narrow_intervals(model, dataset) if is_narrow else advice.for_wide_intervals(model)
            warning = advice.advised(code="poor_calibration", finding=finding, advice=offered)
            is_safe = 0 < coverage.share - coverage.level <= SAFE_GAP
            found.append(_verdict("calibration", finding, rule, warning, "doubtful" if is_safe else "failed"))
    passed = _verdict("calibration", "Predictive intervals hold about the share of rows that they claim.", rule, None)
    return min(found, key=lambda one: one.outcome != "failed", default=passed)


def _in_space(checks: Checks, model: ModelSpec, dataset: Dataset) -> Iterator[Verdict]:
    p_values: dict[CheckName, float] = {}
    if checks.morans_i:
        p_values["morans_i"] = checks.morans_i.p_value
    if checks.variogram:
        p_values["variogram"] = checks.variogram.p_value

    def missed(p_value: float) -> str:
        return f"Nearby places have like residuals (p = {p_value:.3f}), so the model has missed a spatial pattern."

    for check, p_value in p_values.items():
        finding, warning = f"{_NO_PATTERN} (p = {p_value:.3f}).", None
        if p_value <= SIGNIFICANCE:
            finding, offered = missed(p_value), advice.for_spatial_pattern(model, dataset)
            clearest = missed(min(p_values.values()))
            warning = advice.advised(code="residual_autocorrelation", finding=clearest, advice=offered)
        yield _verdict(check, finding, f"It fails if p is at most {SIGNIFICANCE}.", warning)


def _verdict(
    check: CheckName, finding: str, rule: str, warning: Notice | None, if_warned: Outcome = "failed"
) -> Verdict:
    return Verdict(
        check=check,
        title=_TITLES[check],
        outcome=if_warned if warning else "passed",
        finding=finding,
        rule=rule,
        warning=warning,
    )
