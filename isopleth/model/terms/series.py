"""A process along the time, or along another column of evenly spaced whole numbers, such as age groups."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.axis import Axis, Times
from isopleth.dataset import Points
from isopleth.errors import Fault
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.processes import PROCESSES, Independent, Process
from isopleth.model.terms.base import PROCESS_WORDS, Part, Term, whole_variance
from isopleth.model.terms.tabulated import Tabulated
from schemas.base import Notice
from schemas.priors import Priors

MOST_STEPS = 2_000
LARGEST_VALUE = 1e15


class Series(Term):
    """It has one site, and an effect at each step. `rw2` has a line too."""

    types = ("ar1", "rw1", "rw2")
    runs_along = True

    @property
    def varies_in_time(self) -> bool:
        return self.over is None

    @cached_property
    def axis(self) -> Axis:
        if self.varies_in_time and self.dataset.axis is not None:
            return self.dataset.axis
        return Axis.through(Times(self._numbers(self.dataset.points).astype(np.int64), are_dates=False))

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        over, kind = self.spec.over or "", self.spec.type
        if (column := self.over) is not None:
            if not column.is_numeric(self.dataset.covariates):
                advice = "Number its levels in their order, or use iid; if it holds dates, name it in model.time."
                yield self.fault("over", f"{kind} needs whole numbers, and '{over}' holds categories. {advice}")
                return
            numbers = self._numbers(self.dataset.points)
            is_plain = len(column.factors) == 1 and column.factors[0].function is None
            if not is_plain or (numbers % 1).any() or np.abs(numbers).max() > LARGEST_VALUE:
                yield self.fault("over", f"{kind} needs a column of whole numbers, which '{over}' is not. Use smooth.")
                return
            if self.axis.length > MOST_STEPS:
                detail = f"'{over}' would have {self.axis.length:,} steps, and {kind} takes up to {MOST_STEPS:,}."
                yield self.fault("over", f"{detail} Use smooth.")
        if self.axis.length < (least := 3 if kind == "rw2" else 2):
            yield self.fault("type", f"{kind} needs at least {least} steps, and '{over}' has {self.axis.length}.")

    @cached_property
    def process(self) -> Process:
        return PROCESSES[self.spec.type](self.axis.length)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return (Part(Independent(1), whole_variance, self.process),)

    def sites(self, points: Points) -> Integers:
        return np.zeros(len(points), dtype=np.int64)

    def steps(self, points: Points) -> Integers:
        return points.time if self.varies_in_time else self._locate(points)[0]

    def line(self, points: Points) -> Floats | None:
        return self.steps(points) / (self.axis.length - 1) - 0.5 if self.spec.type == "rw2" else None

    def site_labels(self) -> list[str]:
        return [self.name]

    def labels(self) -> list[str]:
        return list(map(str, self.axis.labels()))

    def noun(self, priors: Priors) -> str:
        along = "for each level of" if self.spec.type == "iid" else "over"
        return f"{PROCESS_WORDS[self.spec.type]} {along} {self.spec.over}"

    def conditional(self, draws: PosteriorSample) -> Tabulated:
        return Tabulated(self, draws)

    def refusal(self, points: Points) -> tuple[Array, str] | None:
        if self.varies_in_time:
            return None
        numbers, (step, miss) = self._numbers(points), self._locate(points)
        wrong = ~np.isnan(numbers) & ((step < 0) | (miss != 0) | (numbers % 1 != 0) | (step > 2 * MOST_STEPS))
        return wrong, f"The term '{self.name}' has '{self.spec.over}' {self.axis}, and runs on only past the last."

    def doubts(self, points: Points) -> Iterator[Notice]:
        if not self.varies_in_time and (self.steps(points) >= self.axis.length).any():
            last = self.axis.label(self.axis.length - 1)
            detail = f"Past {last}, where the rows' '{self.spec.over}' ends, the term '{self.name}' is a forecast."
            yield Notice(code="forecast", detail=detail)

    def curve(self) -> tuple[list[int | float | str], Points]:
        values = None if self.varies_in_time else self.axis.values(np.arange(self.axis.length)).astype(float)[:, None]
        return [*self.axis.labels()], self._places_along(self.axis.length, values)

    def _numbers(self, points: Points) -> Floats:
        return self.input(self.spec.over or "", points)

    def _locate(self, points: Points) -> tuple[Integers, Integers]:
        numbers = np.nan_to_num(self._numbers(points), nan=self.axis.first).clip(-LARGEST_VALUE, LARGEST_VALUE)
        return self.axis.locate(numbers.astype(np.int64))
