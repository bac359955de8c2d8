"""The pieces of a map, and the coefficients that give each a level of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from isopleth.arrays import Floats, Integers

PIECE = "piece"


@dataclass(frozen=True)
class Pieces:
    """The connected parts of a map that have two or more regions, from the largest to the smallest.

    Attributes:
        of_region: Each region's piece; -1 for an island.
        first: Each piece's first region, which names it.
    """

    of_region: Integers
    first: Integers

    @classmethod
    def of(cls, num_regions: int, edges: Integers) -> Self:
        graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(num_regions, num_regions))
        component = connected_components(graph, directed=False)[1]
        _, first, sizes = np.unique(component, return_index=True, return_counts=True)
        ranked = np.lexsort((first, -sizes))[: np.count_nonzero(sizes > 1)]
        rank = np.full(len(sizes), -1)
        rank[ranked] = np.arange(len(ranked))
        return cls(rank[component], first[ranked])

    def __len__(self) -> int:
        return len(self.first)

    def at(self, region: Integers) -> Integers:
        """Outside every region it is -1, as on an island."""
        return np.append(self.of_region, -1)[region]

    def design(self, region: Integers) -> Floats:
        """A column for each piece but the largest, which the others are set against."""
        return (self.at(region)[:, None] == np.arange(1, len(self))).astype(float)


class PieceLevels(NamedTuple):
    """A coefficient for each piece but the largest, which a term asked for. It multiplies that term's ``by``."""

    term: str
    by: str | None

    @property
    def name(self) -> str:
        """The key under which all of them can be given a prior."""
        return PIECE + self._suffix

    def coefficient_names(self, pieces: Pieces, ids: Sequence[str]) -> list[str]:
        return [f"{PIECE}[{ids[first]}]{self._suffix}" for first in pieces.first[1:]]

    @property
    def _suffix(self) -> str:
        return "" if self.by is None else f":{self.by}"
