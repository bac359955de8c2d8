"""Refusing some of many cells, without listing more faults than anyone would read."""

from collections.abc import Callable

import numpy as np

from isopleth.arrays import Flags
from isopleth.errors import Fault, InvalidInputError

MAX_FAULTS = 100


def refuse(flags: Flags, fault_at: Callable[[int], Fault]) -> None:
    """Raise the faults at the first flagged positions, and say how many more there are."""
    if not flags.any():
        return
    positions = np.flatnonzero(flags)
    faults = [fault_at(int(position)) for position in positions[:MAX_FAULTS]]
    if len(positions) > MAX_FAULTS:
        faults[0] = faults[0].noting(f"There are {len(positions):,} such faults in all.")
    raise InvalidInputError(faults)
