"""A real book as its holdings file states it: amounts in their own currencies, dates and lots."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.market import Market
from ipo_core.orders.dates import periods_to
from ipo_core.portfolio.book import Book
from ipo_core.portfolio.contracts import Forward
from ipo_core.portfolio.costs import CostRates


class Deal(NamedTuple):
    """Buys `amount` of the first currency for `amount` x `rate` of the second; a negative amount sells."""

    first: int
    """An index into the market's currencies, as is `second`."""
    second: int
    amount: float
    rate: float
    value_date: dt.date | None

    def time_left(self, market: Market, today: dt.date) -> float:
        return periods_to(self.value_date or today, today, market.periods_per_year)

    def contract(self, market: Market, today: dt.date) -> Forward:
        due = market.curve().time + self.time_left(market, today)
        return Forward(self.first, self.second, due, self.amount, -self.amount * self.rate)

    def legs(self, market: Market, today: dt.date) -> Floats:
        """(the market's currencies,): the present base value of what is received in each."""
        values = market.curves.at(-1).present_value(self.time_left(market, today)).tolist()
        legs = np.zeros(len(values))
        legs[[self.first, self.second]] = self.contract(market, today).legs(values)
        return legs


class Ticket(NamedTuple):
    """The sizes in which something trades, as amounts of its currency; 0 sets no restriction."""

    lot: float = 0.0
    least: float = 0.0


@dataclass(frozen=True, eq=False)
class Statement:
    assets: Floats
    """(assets,): market values in their own currencies."""
    cash: Floats
    """(the market's currencies,)"""
    forwards: tuple[Deal, ...]
    prices: Floats
    """(assets,): the price of one unit where the user gave it, else NaN."""
    asset_tickets: dict[int, Ticket]
    """The lot of an asset that has a price is in units."""
    spot_tickets: dict[int, Ticket]
    forward_tickets: dict[tuple[int, int], Ticket]
    """By the pair as the user spells it, in its first currency."""

    def asset_values(self, market: Market) -> Floats:
        return self.assets * market.spot()[market.universe.currency_of]

    def cash_values(self, market: Market) -> Floats:
        return np.where(self.cash != 0, self.cash * market.fx[-1], 0.0)

    def legs(self, market: Market, today: dt.date) -> Floats:
        return sum((forward.legs(market, today) for forward in self.forwards), np.zeros(len(self.cash)))

    def wealth(self, market: Market, today: dt.date) -> float:
        return float(
            self.asset_values(market).sum() + self.cash_values(market).sum() + self.legs(market, today).sum()
        )

    def book(self, market: Market, costs: CostRates, today: dt.date) -> Book:
        """The Book, with the cash and forwards of currencies outside the universe turned into base cash."""
        count, outside = len(market.universe.currencies), self.cash_values(market)
        balances, outside = self.cash[:count].copy(), outside[count:]
        balances[0] += outside.sum() - np.abs(outside) @ spot_cost_rates(market, costs)[count:]
        contracts = []
        for deal in self.forwards:
            if max(deal.first, deal.second) < count:
                contracts.append(deal.contract(market, today))
            else:
                balances[0] += deal.legs(market, today).sum()
        units = np.where(self.assets != 0, self.assets / market.prices[-1], 0.0)
        return Book.of(market, len(market.dates) - 1, units, balances, contracts)


def spot_cost_rates(market: Market, costs: CostRates) -> Floats:
    """(the market's currencies,): a currency outside the universe costs as much as the dearest inside."""
    return np.r_[costs.spot, np.full(len(market.currencies) - len(costs.spot), costs.spot.max())]
