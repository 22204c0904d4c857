"""A portfolio's risk, split among its sources."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.universe import Universe

_OTHERS = ("interest", "costs", "reference")


class RiskParts(NamedTuple):
    """They add up to the risk (Euler's theorem)."""

    measure: str
    exposures: Floats
    """(variables,): the assets' weights and the net exposures to foreign currencies, less a reference's."""
    parts: Floats
    """(variables + 3,): theirs, then those of the base's interest, costs and a reference's index."""
    options: tuple[tuple[str, float, float], ...] = ()
    """Each one's name, size and part."""

    def rows(self, universe: Universe) -> Iterator[tuple[str, str, str, float, float, float]]:
        """(measure, kind, name, weight, contribution, share) of every source that plays a part."""
        kinds = ("asset",) * len(universe.assets) + ("currency",) * len(universe.currencies[1:]) + _OTHERS
        names, weights = universe.variables + _OTHERS, np.r_[self.exposures, [np.nan] * len(_OTHERS)]
        counted = np.flatnonzero((np.abs(weights) > 1e-12) | (np.abs(self.parts) > 1e-15))
        sources = [(kinds[at], names[at], weights[at], float(self.parts[at])) for at in counted]
        sources += [("option", *each) for each in self.options]
        total = float(self.parts.sum()) + sum(part for _, _, part in self.options)
        return ((self.measure, *each, each[3] / total if abs(total) > 1e-12 else np.nan) for each in sources)
