"""The part of a market that a finding is about, or that a study uses."""

import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools

Stretch = tuple[int, int]
"""The first and the last place in an array."""


class Extent(NamedTuple):
    """Some series, from one row of the calendar to another. By default, no series in particular."""

    series: frozenset[tuple[str, str]] = frozenset()
    first_row: int = 0
    last_row: int = sys.maxsize

    def between(self, first_row: int, last_row: int) -> "Extent":
        return Extent(self.series, int(first_row), int(last_row))

    def step_to(self, row: int) -> "Extent":
        """The return that ends on `row`. It affects only a study that uses this row and the one before."""
        return self.between(row, row - 1)

    def affects(self, used: "Extent") -> bool:
        overlaps = self.first_row <= used.last_row and used.first_row <= self.last_row
        return overlaps and self.series <= used.series


def extent_of(**names: Iterable[str]) -> Extent:
    """All rows of the series that are named by their table, as in `extent_of(fx=["EUR"])`."""
    return Extent(frozenset((table, name) for table in names for name in names[table]))


def stretches(flags: Bools) -> list[Stretch]:
    """Each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [(first, after - 1) for first, after in zip(edges[::2], edges[1::2], strict=True)]
