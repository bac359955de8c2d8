"""Evenly spaced times: whole numbers, or days or months of the calendar."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from isopleth.arrays import Integers
from schemas.model import CalendarStep
from schemas.summary import TimeAxis

Unit = Literal["number", "day", "month"]
Label = int | str

CALENDAR: dict[CalendarStep, tuple[Unit, int]] = {
    "year": ("month", 12),
    "quarter": ("month", 3),
    "month": ("month", 1),
    "week": ("day", 7),
    "day": ("day", 1),
}
# Stands for the last day of any month.
MONTHS_END = 31
# Day 0 is 1 January 1970, so day 4 is a Monday, on which weeks begin.
_MONDAY = 4
# Stata's weeks and the composites of satellites begin anew each 1 January. By their days: how many a year has.
_PERIODS_A_YEAR = {7: 52, 8: 46, 16: 23}


class Times(NamedTuple):
    """Whole numbers, or dates as days since 1970."""

    values: Integers
    are_dates: bool


@dataclass(frozen=True)
class Axis:
    """Step ``i`` lies at ``first + i × step``, counted in ``unit``: days or months since 1970, or plain numbers.

    Attributes:
        day_of_month: On which a monthly step falls, or the month's last day if it has no such day.
        is_binned: Whether a step stands for every time up to the next step.
        per_year: The number of steps in a year, if steps of days begin anew each 1 January.
        time_format: In which the rows' times were read, so that a request may spell times as they did.
    """

    unit: Unit
    first: int
    step: int
    length: int
    day_of_month: int = 1
    is_binned: bool = False
    per_year: int | None = None
    time_format: str | None = field(default=None, compare=False)

    @classmethod
    def through(cls, times: Times, bins: CalendarStep | int | None = None) -> Axis:
        """The axis from the first of ``times`` to the last, with the largest step that fits all, or with ``bins``."""
        values, day = np.unique(times.values), 1
        unit: Unit = "day" if times.are_dates else "number"
        if bins is not None:
            unit, step = (unit, bins) if isinstance(bins, int) else CALENDAR[bins]
            counts = _months(values) if unit == "month" else values
            origin = {"number": values[0], "day": _MONDAY, "month": 0}[unit]
            counts = counts - (counts - origin) % step
        else:
            if times.are_dates:
                months = _months(values)
                days = (int((values - _days(months, 1)).max()) + 1, MONTHS_END)
                if fitting := [day for day in days if (_days(months, day) == values).all()]:
                    unit, day = "month", fitting[0]
            counts = months if unit == "month" else values
            step = int(np.gcd.reduce(counts - counts[0])) or 1
            if unit == "day" and step < 7 and (restarting := cls._restarting_through(values)):
                return restarting
        return cls(unit, int(counts[0]), step, int(counts[-1] - counts[0]) // step + 1, day, bins is not None)

    @classmethod
    def restarting(cls, days: Integers, step: int) -> Axis:
        """The axis through some dates, with steps that begin anew each 1 January."""
        per_year = _PERIODS_A_YEAR[step]
        length = int(np.ptp(_periods(days, step, per_year))) + 1
        return cls("day", int(days.min()), step, length, per_year=per_year)

    @classmethod
    def _restarting_through(cls, days: Integers) -> Axis | None:
        """Only one that the dates largely fill, since a few could lie on it by chance."""
        for step in sorted(_PERIODS_A_YEAR, reverse=True):
            axis = cls.restarting(days, step)
            if not axis.locate(days)[1].any() and len(days) > max(axis.length / 2, 2):
                return axis
        return None

    @property
    def has_dates(self) -> bool:
        return self.unit != "number"

    def locate(self, values: Integers) -> tuple[Integers, Integers]:
        """The step at or before each time, and by how much the time misses it; a time in a bin misses nothing."""
        if self.per_year:
            steps = _periods(values, self.step, self.per_year) - self._first_period(self.per_year)
        else:
            steps = ((_months(values) if self.unit == "month" else values) - self.first) // self.step
        return steps, (values - self.values(steps)) * (not self.is_binned)

    def values(self, steps: Integers) -> Integers:
        """The times of some steps, as in `Times`."""
        if self.per_year:
            years, periods = np.divmod(self._first_period(self.per_year) + steps, self.per_year)
            return _days(12 * years, 1) + periods * self.step
        counts = self.first + steps * self.step
        return _days(counts, self.day_of_month) if self.unit == "month" else counts

    def _first_period(self, per_year: int) -> int:
        return int(_periods(np.array([self.first]), self.step, per_year)[0])

    def labels(self, steps: Integers | None = None) -> list[Label]:
        """The times of some steps, or of all, as answers give them: numbers, or ISO dates."""
        values = self.values(np.arange(self.length) if steps is None else steps)
        return (values.astype("datetime64[D]").astype(str) if self.has_dates else values).tolist()

    def label(self, step: int) -> Label:
        return self.labels(np.array([step]))[0]

    def same_season(self, step: int) -> int:
        """The step nearest the same date in the earliest year that has one; else the first, as on a yearly axis."""
        if not self.has_dates or self.step >= (12 if self.unit == "month" else 365):
            return 0
        if self.per_year:
            return step % self.per_year if step >= self.per_year else 0
        date = self.values(np.array([step]))
        month = _months(date)
        months = np.arange(month[0] - 12, _months(self.values(np.array([0])))[0] - 13, -12)
        counts = months if self.unit == "month" else _days(months, int((date - _days(month, 1))[0]) + 1)
        steps = np.round((counts - self.first) / self.step)
        return int(min(steps[(steps >= 0) & (steps < step)], default=0))

    @property
    def named_step(self) -> tuple[int, Literal["number"] | CalendarStep]:
        """The step in the largest unit that divides it, such as (2, "week")."""
        for name, (unit, size) in CALENDAR.items():
            if unit == self.unit and self.step % size == 0:
                return self.step // size, name
        return self.step, "number"

    def __str__(self) -> str:
        count, unit = self.named_step
        step = f"{count:,}" + ("" if unit == "number" else f" {unit}{'s' * (count > 1)}")
        return f"from {self.label(0)} to {self.label(self.length - 1)} in steps of {step}"

    def describe(self, column: str) -> TimeAxis:
        times, (step, unit) = self.labels(), self.named_step
        return TimeAxis(column=column, first=times[0], last=times[-1], step=step, unit=unit, times=times)


def _months(days: Integers) -> Integers:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _periods(days: Integers, step: int, per_year: int) -> Integers:
    """Counted since 1970. The last of each year takes the days that are left over."""
    years = _months(days) // 12
    return years * per_year + np.minimum((days - _days(12 * years, 1)) // step, per_year - 1)


def _days(months: Integers, day_of_month: int) -> Integers:
    start, following = ((months + ahead).astype("datetime64[M]").astype("datetime64[D]") for ahead in (0, 1))
    return np.minimum(start.astype(np.int64) + (day_of_month - 1), following.astype(np.int64) - 1)
