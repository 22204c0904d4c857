"""The prices that instruments are valued on."""

from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError
from ipo_core.market.curves import Curve
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability
from ipo_core.market.universe import Universe
from ipo_core.market.volatility.settings import quoted_pair
from ipo_core.market.volatility.smile import Smile
from ipo_core.market.volatility.surface import Surface


class MarketState:
    """One moment's prices and curve. The paths may be a projection's, or one date's scenarios."""

    def __init__(
        self, universe: Universe, curve: Curve, local_prices: Floats, surface: Surface | None = None
    ) -> None:
        self.universe, self.curve, self.local_prices, self._surface = universe, curve, local_prices, surface
        self.prices: Floats = local_prices * curve.spot[..., universe.currency_of]
        """(..., assets): in the base."""
        self._present_values = {curve.time: curve.spot}
        self._smiles: dict[float, Smile] = {}

    @property
    def surface(self) -> Surface | None:
        return self._surface

    def present_value(self, due: float) -> Floats:
        """(..., currencies): of one unit that is paid then."""
        if due not in self._present_values:
            self._present_values[due] = self.curve.present_value(due - self.curve.time)
        return self._present_values[due]

    def smile(self, due: float) -> Smile:
        """(..., foreign currencies): of their pairs with the base, for options that expire then."""
        assert self.surface
        if due not in self._smiles:
            self._smiles[due] = self.surface.smile(self.curve, due - self.curve.time)
        return self._smiles[due]

    def unpriced(self, currency: int) -> str:
        """Why options on a foreign currency have no price; empty if they have one."""
        if self.surface and self.surface.priced[currency - 1]:
            return ""
        return (
            f"{quoted_pair(self.universe.currencies[currency], self.universe.base)} has no volatility"
            f"{self._when}, so its options have no price. Add it to volatilities.csv, choose other dates, "
            "name the legs' currencies, or say how to price it in `data.volatility_model`."
        )

    def priced_surface(self, currencies: Ints) -> Surface:
        """Raises InputError unless it prices these."""
        for problem in filter(None, map(self.unpriced, set(currencies.tolist()))):
            raise InputError(problem)
        assert self.surface
        return self.surface

    @property
    def _when(self) -> str:
        return ""

    def quoting(self, surface: Surface | None) -> "MarketState":
        return MarketState(self.universe, self.curve, self.local_prices, surface)

    def take(self, paths: Ints) -> "MarketState":
        """These of its paths, if it has any."""
        if self.curve.spot.ndim == 1:
            return self
        curve = self.curve._replace(spot=self.curve.spot[paths])
        return MarketState(self.universe, curve, self.local_prices[paths], self.surface)

    def moved(self, returns: Floats, time: float) -> "MarketState":
        """So much later, with a path for each row of a stage's `returns`. Rates and quotes stay."""
        count, spot = len(self.universe.assets), self.curve.spot
        # Column by column in memory: a solver's many passes over the scenarios are then twice as fast.
        growth = np.ones((len(returns), returns.shape[1] + 1), order="F")
        growth[:, :count] += returns[:, :count]
        growth[:, count + 1 :] += returns[:, count:]
        curve = self.curve._replace(time=self.curve.time + time, spot=spot * growth[:, count:])
        return MarketState(self.universe, curve, self.local_prices * growth[:, :count], self.surface)


class MarketDate(MarketState):
    """The state of a market on one of its rows."""

    def __init__(self, market: Market, row: int) -> None:
        # fmax puts a number in place of NaN. No asset is held before its first price.
        super().__init__(market.universe, market.curve(row), np.fmax(market.prices[row], 1e-300))
        self.market, self.row = market, self.curve.row

    @cached_property
    def today(self) -> Availability:
        return self.market.availability(self.row)

    @cached_property
    def surface(self) -> Surface | None:
        return self.market.surface(self.row)

    @property
    def _when(self) -> str:
        return f" on {self.market.date_at(self.row)}"
