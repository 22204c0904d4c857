"""Penalties on the size of weights and forwards, and on trading (Burkhardt and Ulrych, 2023)."""

from collections.abc import Callable

import numpy as np

from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.settings import NonNegative, Settings
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.penalty import Penalty


class Penalties(Settings):
    """Each is a factor, in the units of what the model minimises. They steer it, and are never paid."""

    weights_l1: NonNegative = 0.0
    """On the sum of the assets' absolute weights. It discourages shorts and futures, and favours cash."""
    weights_l2: NonNegative = 0.0
    """On the sum of their squares. It spreads the weights."""
    forwards_l1: NonNegative = 0.0
    """On the sum of the forwards' absolute weights. It drops the hedges that do little."""
    forwards_l2: NonNegative = 0.0
    """On the sum of their squares. It shrinks them all."""
    trading_l1: NonNegative = 0.0
    """On the sum of the absolute changes in the assets' weights. The first purchase is exempt."""
    trading_l2: NonNegative = 0.0
    """On the sum of their squares, with the same exemption."""

    @property
    def is_set(self) -> bool:
        return any(vars(self).values())

    def add_to(self, period: HoldingPeriod) -> Callable[[int], Penalty]:
        """Adds the rows that they need. The answer gives the Penalty for a Program of so many variables."""
        positions, context = period.positions, period.context
        absolute = [(self.weights_l1, positions.absolute_assets), (self.forwards_l1, positions.gross)]
        squared = [(self.weights_l2, positions.assets), (self.forwards_l2, positions.forwards)]
        if not context.first_purchase:
            change = positions.assets - context.before_flow.assets
            squared.append((self.trading_l2, change))
            if self.trading_l1:
                absolute.append((self.trading_l1, period.builder.magnitude("penalised trade", change)))
        nothing = Linear.given(np.zeros(0))
        sizes = Linear.stacked(nothing, *(factor * each for factor, each in absolute if factor))
        roots = Linear.stacked(nothing, *(factor**0.5 * each for factor, each in squared if factor))

        def penalty(size: int) -> Penalty:
            root, (row, column, value) = np.zeros((roots.shape[1], size)), roots.triplets()
            np.add.at(root, (row, column), value)
            return Penalty(sizes.vector(size), root, roots.constant[0])

        return penalty
