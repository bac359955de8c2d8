"""Times from text, as whole numbers or dates, and their steps on a fit's axis."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.axis import Axis, Times
from isopleth.errors import Fault, InvalidInputError
from isopleth.limits import Limits
from isopleth.text.cells import cell_text
from isopleth.text.dates import are_spans_of_years, compact_dates, spell
from isopleth.text.faults import refuse
from isopleth.text.phrases import quoted

WHOLE_NUMBER = re.compile(r"-?\d{1,15}(\.0*)?", re.ASCII)
# The fault of one of several texts, by its position among them.
FaultAt = Callable[[int, str], Fault]


def steps_on(axis: Axis, sent: Sequence[object], fault: FaultAt, limits: Limits) -> Integers:
    """The steps of some times that a request gives."""
    texts = [cell_text(one) for one in sent]
    if not texts:
        return np.empty(0, dtype=np.int64)
    times = parse_times(texts, fault, "time", of_axis=axis)[0]
    step, miss = axis.locate(times.values)

    def refuse_where(wrong: Flags, what: str) -> None:
        refuse(wrong, lambda at: fault(at, f"The time {quoted(texts[at])} {what}: the fit's times run {axis}."))

    refuse_where(
        np.full(len(texts), times.are_dates != axis.has_dates), "is not a date" if axis.has_dates else "is a date"
    )
    refuse_where(step < 0, "lies before the first")
    refuse_where(miss != 0, "lies between two steps")
    refuse_where(step >= axis.length + limits.max_times, f"lies over {limits.max_times:,} steps ahead")
    return step


def parse_times(texts: list[str], fault: FaultAt, column: str, of_axis: Axis | None = None) -> tuple[Times, list[str]]:
    """The times, and the time of day of each."""
    is_whole = np.array([bool(WHOLE_NUMBER.fullmatch(text)) for text in texts])
    if is_whole.all():
        days = compact_dates(texts) if of_axis is None or of_axis.has_dates else None
        return Times(np.array(days or [int(text.partition(".")[0]) for text in texts]), days is not None), [""]
    spellings = [spell(text) for text in texts]
    is_date = np.array([spelling.is_date for spelling in spellings])
    # Whichever kind most of them are, the others are the faults.
    wrong = ~is_date if is_date.sum() >= is_whole.sum() else ~is_whole
    advice = "Use whole numbers throughout, or dates such as 2005-01-31."
    refuse(
        wrong, lambda at: fault(at, f"{quoted(texts[at])} in {quoted(column)} is not a time like the others. {advice}")
    )
    if of_axis is None and are_spans_of_years(texts):
        detail = f"{quoted(texts[0])} in {quoted(column)} could be a month or a span of two years."
        raise InvalidInputError([fault(0, f"{detail} Give the first year alone, or a whole date such as 2005-06-01.")])
    readings = list(dict.fromkeys(days for days in list(zip(*spellings, strict=True))[:2] if None not in days))
    if len(readings) != 1:
        at = next(at for at, one in enumerate(spellings) if one.day_first != one.month_first)
        doubt = "could have its day or its month first, and no other date tells which"
        if not readings:
            at = next(at for at, one in enumerate(spellings) if one.day_first is None)
            doubt = "has its month first, and other dates their day"
        detail = f"{quoted(texts[at])} in {quoted(column)} {doubt}. Write dates as year-month-day, such as 2005-01-31."
        raise InvalidInputError([fault(at, detail)])
    return Times(np.array(readings[0]), True), [spelling.clock for spelling in spellings]
