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

    def rows(self, universe: Universe) -> Iterator[tuple[str, str, str, float, float, float]]:
        """(measure, kind, name, weight, contribution, share) of every source that plays a part."""
        kinds = ("asset",) * len(universe.assets) + ("currency",) * len(universe.currencies[1:]) + _OTHERS
        names, weights = universe.variables + _OTHERS, np.r_[self.exposures, [np.nan] * len(_OTHERS)]
        total = float(self.parts.sum())
        for at in np.flatnonzero((np.abs(weights) > 1e-12) | (np.abs(self.parts) > 1e-15)):
            part = float(self.parts[at])
            yield (
                self.measure,
                kinds[at],
                names[at],
                weights[at],
                part,
                part / total if abs(total) > 1e-12 else np.nan,
            )
