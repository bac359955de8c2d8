"""What the service concludes of a fit. Clients show a verdict, and need not judge the numbers themselves."""

from typing import Literal

from pydantic import Field

from schemas.base import Answer, Notice

# The rule for convergence.
MOST_RHAT, MOST_SITE_RHAT, LEAST_ESS = 1.01, 1.05, 400

CheckName = Literal["convergence", "calibration", "morans_i", "variogram", "residuals_in_time", "reliability"]
Outcome = Literal["passed", "failed", "doubtful"]


class Verdict(Answer):
    """The outcome of one check."""

    check: CheckName
    """A stable name for programs. `reliability` says whether the other checks of held-out rows can be trusted."""
    title: str
    """Its name for people."""
    outcome: Outcome
    """`doubtful` is for intervals that are a little too wide, and for doubt about the checks themselves."""
    finding: str
    """What was found, in a sentence or two."""
    rule: str
    """What it takes to pass."""
    warning: Notice | None = None
    """Unless it passed: the warning, with advice that suits this model. Two checks may share one."""
    failing: dict[str, list[str]] = Field(default_factory=dict)
    """For `convergence`, by parameter or coefficient: which of its `rhat` and `ess_bulk` break the rule."""
