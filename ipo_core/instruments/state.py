"""The prices that instruments are valued on."""

from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.curves import Curve
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability
from ipo_core.market.universe import Universe


class MarketState:
    """One moment's prices and curve. The paths may be a projection's, or one date's scenarios."""

    def __init__(self, universe: Universe, curve: Curve, local_prices: Floats) -> None:
        self.universe, self.curve, self.local_prices = universe, curve, local_prices
        self.prices: Floats = local_prices * curve.spot[..., universe.currency_of]
        """(..., assets): in the base."""
        self._present_values = {curve.time: curve.spot}

    def present_value(self, due: float) -> Floats:
        """(..., currencies): of one unit that is paid then."""
        if due not in self._present_values:
            self._present_values[due] = self.curve.present_value(due - self.curve.time)
        return self._present_values[due]

    def moved(self, returns: Floats, time: float) -> "MarketState":
        """So much later, with a path for each row of a stage's `returns`. Rates and quotes stay."""
        count, spot = len(self.universe.assets), self.curve.spot
        # Column by column in memory: a solver's many passes over the scenarios are then twice as fast.
        growth = np.ones((len(returns), returns.shape[1] + 1), order="F")
        growth[:, :count] += returns[:, :count]
        growth[:, count + 1 :] += returns[:, count:]
        curve = self.curve._replace(time=self.curve.time + time, spot=spot * growth[:, count:])
        return MarketState(self.universe, curve, self.local_prices * growth[:, :count])


class MarketDate(MarketState):
    """The state of a market on one of its rows."""

    def __init__(self, market: Market, row: int) -> None:
        # fmax puts a number in place of NaN. No asset is held before its first price.
        super().__init__(market.universe, market.curve(row), np.fmax(market.prices[row], 1e-300))
        self.market, self.row = market, self.curve.row

    @cached_property
    def today(self) -> Availability:
        return self.market.availability(self.row)
