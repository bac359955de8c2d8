"""From many rounds to a verdict on each quantity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.calibration.rounds import LEVELS
from benchmarks.servers import Document

# The chance that a right sampler fails one model's tests, all its quantities together.
FALSE_ALARMS = 0.01


class Verdict(NamedTuple):
    """``rank_p`` tests the ranks for uniformity; ``spread_p`` their distance from the middle, and so every interval."""

    quantity: str
    rank_p: float
    spread_p: float
    coverage: list[float]
    passes: bool


def judge(rounds: Sequence[Document]) -> list[Verdict]:
    names, verdicts = list(rounds[0]["quantities"]), []
    for name in names:
        ranks = np.array([one["quantities"][name]["rank"] for one in rounds])
        held = np.sum([one["quantities"][name]["inside"] for one in rounds], axis=0)
        p_values = [stats.kstest(values, "uniform").pvalue for values in (ranks, np.abs(2 * ranks - 1))]
        p_values += [
            stats.binomtest(count, len(rounds), level).pvalue for count, level in zip(held, LEVELS, strict=True)
        ]
        passes = min(p_values) > FALSE_ALARMS / (len(p_values) * len(names))
        verdicts.append(Verdict(name, p_values[0], p_values[1], (held / len(rounds)).tolist(), passes))
    return verdicts


def table(rounds_by_model: dict[str, list[Document]]) -> str:
    """In Markdown."""
    lines = ["| Model | Quantity | Rank p | Spread p | 50% coverage | 95% coverage | Verdict |", "| --- " * 7 + "|"]
    for model, rounds in rounds_by_model.items():
        label = f"`{model}` ({len(rounds)} rounds, {sum(one['converged'] for one in rounds)} converged)"
        for quantity, rank_p, spread_p, coverage, passes in judge(rounds):
            cells = [label, quantity, f"{rank_p:.2g}", f"{spread_p:.2g}", *(f"{share:.1%}" for share in coverage)]
            lines.append("| " + " | ".join([*cells, "passes" if passes else "**fails**"]) + " |")
            label = ""
    return "\n".join(lines)
