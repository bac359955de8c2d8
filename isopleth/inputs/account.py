"""What became of every line of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isopleth.arrays import Integers
from schemas.inspections import Account, LineGroup, Outcome

_LINES_SHOWN = 10


@dataclass
class Ledger:
    """The lines that are not plainly used, with the reason for each.

    Attributes:
        num_lines: Of a text file or a sheet; for any other table, the number of its rows.
    """

    num_lines: int
    groups: list[LineGroup] = field(default_factory=list)

    def enter(self, outcome: Outcome, reason: str, lines: Sequence[int] | Integers) -> None:
        if len(lines):
            first = [int(line) for line in lines[:_LINES_SHOWN]]
            self.groups.append(LineGroup(outcome=outcome, reason=reason, count=len(lines), first=first))

    def enter_gaps(self, starts: Sequence[int], ends: Sequence[int]) -> None:
        """Enter the lines on which no record starts, given the first and the last line of each."""
        kind = np.zeros(self.num_lines + 2, np.int8)
        np.add.at(kind, np.array(starts, dtype=np.int64), 1)
        np.add.at(kind, np.array(ends, dtype=np.int64) + 1, -1)
        kind = np.cumsum(kind, dtype=np.int8)
        kind[np.array(starts, dtype=np.int64)] = 2
        self.enter("skipped", "The line is blank.", np.flatnonzero(kind[1:-1] == 0) + 1)
        self.enter("skipped", "The line continues a quoted cell.", np.flatnonzero(kind[1:-1] == 1) + 1)

    def account(self, num_used: int) -> Account:
        counts = {
            outcome: sum(group.count for group in self.groups if group.outcome == outcome)
            for outcome in ("censored", "missing", "skipped")
        }
        reasons = sorted(self.groups, key=lambda group: group.first)
        return Account(lines=self.num_lines, used=num_used, **counts, reasons=reasons)
