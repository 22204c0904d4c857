"""A real book: amounts in their own currencies, and the sizes in which they trade."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.market import Market
from ipo_core.orders.dates import periods_to
from ipo_core.overlay.algebra import deposit_growth


class Forward(NamedTuple):
    """Buys `amount` of the first currency for `amount` x `rate` of the second; a negative amount sells."""

    first: int
    """An index into the market's currencies, as is `second`."""
    second: int
    amount: float
    rate: float
    value_date: dt.date | None

    def legs(self, market: Market, today: dt.date) -> Floats:
        """(the market's currencies,): the present base value of what is received in each."""
        sides, legs = [self.first, self.second], np.zeros(len(market.currencies))
        periods = periods_to(self.value_date or today, today, market.periods_per_year)
        discount = deposit_growth(market.rates[-1, sides], -periods)
        legs[sides] = self.amount * np.array([1.0, -self.rate]) * market.fx[-1, sides] * discount
        return legs


class Ticket(NamedTuple):
    """The sizes in which something trades, as amounts of its currency; 0 sets no restriction."""

    lot: float = 0.0
    least: float = 0.0


@dataclass(frozen=True, eq=False)
class Book:
    assets: Floats
    """(assets,): market values in their own currencies."""
    cash: Floats
    """(the market's currencies,)"""
    forwards: tuple[Forward, ...]
    prices: Floats
    """(assets,): the price of one unit where the user gave it, else NaN."""
    asset_tickets: dict[int, Ticket]
    """The lot of an asset that has a price is in units."""
    spot_tickets: dict[int, Ticket]
    forward_tickets: dict[tuple[int, int], Ticket]
    """By the pair as the user spells it, in its first currency."""

    def asset_values(self, market: Market) -> Floats:
        return self.assets * market.spot()[market.universe.currency_of]

    def legs(self, market: Market, today: dt.date) -> Floats:
        return sum((forward.legs(market, today) for forward in self.forwards), np.zeros(len(self.cash)))

    def wealth(self, market: Market, today: dt.date) -> float:
        return float(
            self.asset_values(market).sum() + self.cash_values(market).sum() + self.legs(market, today).sum()
        )

    def cash_values(self, market: Market) -> Floats:
        return np.where(self.cash != 0, self.cash * market.fx[-1], 0.0)
