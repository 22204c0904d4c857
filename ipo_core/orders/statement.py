"""A real book as its holdings file states it: amounts in their own currencies, dates and lots."""

import datetime as dt
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.conventions.currencies import decimals
from ipo_core.conventions.pairs import Pairs, pairs_of
from ipo_core.instruments.forwards import Forwards
from ipo_core.instruments.instrument import netted
from ipo_core.instruments.spot import Assets, Deposits
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.weights import DUST
from ipo_core.market.market import Market
from ipo_core.orders.options import OptionDeal

_COARSEST = 1e-5


class Deal(NamedTuple):
    """Buys `amount` of the first currency for `amount` x `rate` of the second; a negative amount sells."""

    first: int
    """An index into the market's currencies, as is `second`."""
    second: int
    amount: float
    rate: float
    value_date: dt.date | None
    left: float = 0.0
    """The time to its value date, in the calendar's unit; 0 if it is due."""

    @classmethod
    def exercised(cls, option: OptionDeal) -> "Deal":
        amount = option.sign * option.amount
        return cls(option.first, option.second, amount, option.strike, option.value_date, option.left)

    def reversed(self) -> "Deal":
        """The same deal with its pair the other way round."""
        return Deal(
            self.second, self.first, -self.amount * self.rate, 1 / self.rate, self.value_date, self.left
        )

    def contract(self, pairs: Pairs, now: float) -> Forwards:
        pair = pairs.between(self.first, self.second)
        sides = (self.amount, -self.amount * self.rate)[:: 1 if pairs.bought[pair] == self.first else -1]
        return Forwards(pairs, now + self.left, *np.outer(sides, np.arange(len(pairs)) == pair))

    def legs(self, market: Market) -> Floats:
        """(the market's currencies,): the present base value of what is received in each."""
        present_value = market.curves.at(-1).present_value(self.left)
        return self.contract(pairs_of(market.currencies), 0.0).net_amounts * present_value

    def is_inside(self, market: Market) -> bool:
        """Both of its currencies are the universe's."""
        return max(self.first, self.second) < len(market.universe.currencies)


class Ticket(NamedTuple):
    """The sizes in which something trades, as amounts of its currency; 0 sets no restriction."""

    lot: float = 0.0
    least: float = 0.0


@dataclass(frozen=True, eq=False)
class Statement:
    assets: Floats
    """(assets,): market values in their own currencies, the notionals of futures, and estimates of private
    assets, which a file has at their last valuation."""
    cash: Floats
    """(the market's currencies,)"""
    forwards: tuple[Deal, ...]
    prices: Floats
    """(assets,): the price of one unit, in whole units of its currency, where the user gave it, else NaN."""
    asset_tickets: dict[int, Ticket]
    """The lot of an asset that has a price is in units."""
    spot_tickets: dict[int, Ticket]
    forward_tickets: dict[tuple[int, int], Ticket]
    """By the pair as the user spells it, in its first currency."""
    date: dt.date | None = None
    """The day that the holdings are of, if the file says so."""
    turnover: float = 0.0
    """What earlier orders have turned over at the prices of the market's last date."""
    options: tuple[OptionDeal, ...] = ()
    """Those that are not yet due."""

    @property
    def has_lots(self) -> bool:
        """Something trades in larger steps than its currency's minor unit."""
        tickets = self.asset_tickets or self.spot_tickets or self.forward_tickets
        return bool(tickets or not np.isnan(self.prices).all())

    def currencies(self, market: Market) -> list[int]:
        """The base, and those in which it holds anything."""
        held = [
            *market.universe.currencies_in(self.assets != 0).tolist(),
            *np.flatnonzero(self.cash).tolist(),
        ]
        held += [deal.currency for deal in self.options]
        return list(dict.fromkeys([0, *held, *(at for deal in self.forwards for at in deal[:2])]))

    def asset_values(self, market: Market) -> Floats:
        return self.assets * market.spot()[market.universe.currency_of]

    def cash_values(self, market: Market) -> Floats:
        return self.cash * market.curves.spot[-1]

    def legs(self, market: Market) -> Floats:
        legs = sum((deal.legs(market) for deal in self.forwards), np.zeros(len(self.cash)))
        if self.options:
            state = MarketDate(market, -1)
            legs[: len(market.universe.currencies)] += sum(
                deal.contract(market).legs(state) for deal in self.options
            )
        return legs

    def wealth(self, market: Market) -> float:
        assets = self.asset_values(market) * market.universe.funded
        return float(assets.sum() + self.cash_values(market).sum() + self.legs(market).sum())

    def book(self, market: Market, costs: CostRates | None = None) -> Book:
        """The Book, with what is held in currencies outside the universe counted as in the base.

        With `costs`, such cash is net of the cost of selling it.
        """
        count, pairs, now = len(market.universe.currencies), market.universe.pairs, market.curve().time
        balances, outside = self.cash[:count].copy(), self.cash_values(market)[count:]
        balances[0] += outside.sum() - (
            np.abs(outside) @ spot_cost_rates(market, costs)[count:] if costs else 0.0
        )
        contracts = netted(deal.contract(pairs, now) for deal in self.forwards if deal.is_inside(market))
        outsiders = [deal for deal in self.forwards if not deal.is_inside(market)]
        balances[0] += sum(deal.legs(market).sum() for deal in outsiders if not deal.left)
        contracts += tuple(_in_universe(deal, market) for deal in outsiders if deal.left)
        contracts += tuple(deal.contract(market) for deal in self.options)
        units = np.where(self.assets != 0, self.assets / market.prices[-1], 0.0)
        return Book(MarketDate(market, -1), Assets(units), Deposits(balances), contracts)


def _in_universe(deal: Deal, market: Market) -> Forwards:
    """A contract whose legs in currencies outside the universe have been sold forward for the base."""
    pairs, curve = market.universe.pairs, market.curve()
    legs, others = np.split(deal.legs(market), [len(market.universe.currencies)])
    legs[0] += others.sum()
    net = legs / curve.present_value(deal.left)
    amounts, counter_amounts = np.zeros((2, len(pairs)))
    # The pair of currency c with the base is pair c - 1.
    amounts[: len(net) - 1], counter_amounts[:1] = net[1:], net[0]
    return Forwards(pairs, curve.time + deal.left, amounts, counter_amounts)


def finest_amounts(market: Market, wealth: float) -> Floats:
    """(the market's currencies,): the smallest amount that is dealt in, which is usually the minor unit."""
    minor, spot = 10.0 ** -np.array([decimals(code) for code in market.currencies]), market.curves.spot[-1]
    # A book so small that a cent would move its weights holds shares of a book, and not real amounts.
    finer = 10 ** np.floor(np.log10(DUST * wealth / spot))
    return minor if (minor * spot).max() <= _COARSEST * wealth else np.minimum(minor, finer)


def rounded(amounts: Floats | float, finest: Floats | float) -> Floats:
    """To multiples of a power of ten, without a decimal tail of floating point."""
    scale = np.rint(1 / np.asarray(finest))
    return np.asarray(np.rint(amounts * scale) / scale)


def spot_cost_rates(market: Market, costs: CostRates) -> Floats:
    """(the market's currencies,): a currency outside the universe costs as much as the dearest inside."""
    return np.r_[costs.spot, np.full(len(market.currencies) - len(costs.spot), costs.spot.max())]
