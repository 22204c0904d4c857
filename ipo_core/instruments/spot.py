"""Assets, futures among them, and deposits."""

from typing import Self

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.instrument import Instrument
from ipo_core.instruments.state import MarketState
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath


class Assets(Instrument):
    def __init__(self, units: Floats) -> None:
        """Of each asset's total-return index."""
        self.units = units

    def values(self, state: MarketState) -> Floats:
        """A future's is its notional."""
        return self.units * state.prices

    def variation(self, state: MarketState, later: MarketState) -> Floats:
        """(..., assets): what the futures pay into base cash for the period between these."""
        universe, moves = state.universe, later.local_prices - state.local_prices
        return self.units * universe.futures * moves * later.curve.spot[..., universe.currency_of]

    def scaled(self, factor: PerPath | Floats) -> Self:
        return type(self)(self.units * factor)

    @staticmethod
    def gains(values: Floats, market: Market, rows: slice) -> tuple[Floats, Floats]:
        """(periods, ..., assets) from each period's opening values: the local gain, and the currency's.

        The cross term of the two counts with the currency, and is all that a future has of it. An asset with
        a split has the move of the currencies that it holds, and the rest of its return is local.
        """
        universe, prices, moves = market.universe, market.prices[rows], currency_moves(market, rows)
        growth, own = prices[1:] / prices[:-1], moves[..., universe.currency_of]
        if universe.has_splits:
            growth, own = growth * (1 + own) / (1 + moves @ universe.split), moves @ universe.split
        local = np.where(values != 0, values * (growth - 1), 0.0)
        return local, (values * universe.funded + local) * own


def currency_moves(market: Market, rows: slice) -> Floats:
    """(periods, ..., the universe's currencies): against the base."""
    spot = market.curves.spot[rows][..., : len(market.universe.currencies)]
    return spot[1:] / spot[:-1] - 1


class Deposits(Instrument):
    def __init__(self, balances: Floats) -> None:
        """Each in its own currency."""
        self.balances = balances

    def values(self, state: MarketState) -> Floats:
        return self.balances * state.curve.spot

    def scaled(self, factor: PerPath | Floats) -> Self:
        return type(self)(self.balances * factor)

    @staticmethod
    def gains(values: Floats, market: Market, rows: slice) -> tuple[Floats, Floats]:
        """(periods, ..., currencies), as for assets: the interest, and the currency's gain."""
        count = values.shape[-1]
        interest = values * market.curves.accrual(rows.start, rows.stop - 1)[..., :count]
        return interest, (values + interest) * currency_moves(market, rows)
