"""A variable of a NetCDF file of any version."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isopleth.inputs.rasters.coding import Tags, text_of

DAMAGED = "The file begins as NetCDF, but is damaged or cut short."

# For each dimension, the first position and one past the last.
Extent = list[tuple[int, int]]


class Variable(NamedTuple):
    """``read`` gives an extent of its numbers, as an array that need not be in memory.

    One that holds no numbers has no dimensions, and serves for its attributes alone, as a coordinate system does.
    """

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    tags: Tags
    read: Callable[[Extent], np.ndarray]

    def whole(self) -> np.ndarray:
        return self.read([(0, length) for length in self.shape])

    def text(self, attribute: str) -> str:
        return text_of(self.tags, attribute)

    def beside(self, attribute: str, variables: dict[str, Variable]) -> Variable | None:
        """The variable that an attribute names first, in the same group or at the top."""
        name = [*self.text(attribute).replace(":", " ").split(), ""][0]
        return variables.get("".join(self.name.rpartition("/")[:2]) + name) or variables.get(name.lstrip("/"))
