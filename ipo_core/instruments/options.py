"""European currency options against the base, which settle in base cash."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.instruments.instrument import Contract
from ipo_core.instruments.state import MarketDate, MarketState
from ipo_core.market.market import Market
from ipo_core.market.volatility.black import black, d1, normal_density
from ipo_core.pathwise import PerPath, any_item, base_of, on_some_path, total, with_base


class Greeks(NamedTuple):
    """Each (..., items). All but the volatility are in the base."""

    value: Floats
    delta: Floats
    """The exposure to the currency: the spot times the value's slope by it, at a fixed volatility."""
    vega: Floats
    """The value's slope by the volatility, as a decimal."""
    volatility: Floats

    def times(self, amounts: Floats) -> "Greeks":
        return Greeks(self.value * amounts, self.delta * amounts, self.vega * amounts, self.volatility)


@dataclass(frozen=True, eq=False)
class Options(Contract):
    """Those of one expiry. Each is the right to buy or sell a foreign currency for the base."""

    names: tuple[str, ...]
    currencies: Ints
    """(items,), as is `signs`: 1 for a call and -1 for a put."""
    signs: Floats
    strikes: Floats
    """(..., items): in the base, for one unit of the currency."""
    amounts: Floats
    """(..., items): of the currency. Below 0 is sold."""
    due: float
    life: float = np.inf
    """The time from their dealing to their expiry, if the ledger dealt them."""
    expiry: dt.date | None = None
    """Of real ones, whose day need not be one of the market's."""

    def unit_greeks(self, state: MarketState) -> Greeks:
        """For amounts of 1: D x Black(F, K, the smile's volatility, T), and from expiry on the payoff."""
        if self.due <= state.curve.time or not self.amounts.any():
            spot = state.curve.spot[..., self.currencies]
            payoff = np.maximum(self.signs * (spot - self.strikes), 0.0)
            return Greeks(payoff, self.signs * spot * (payoff > 0), 0 * payoff, np.nan * payoff)
        surface, at = (
            state.priced_surface(self.currencies[on_some_path(self.amounts != 0)]),
            self.currencies - 1,
        )
        present_value = state.present_value(self.due)
        leg = present_value[..., self.currencies]  # F x D
        moneyness = np.log(self.strikes * present_value[..., :1] / leg)
        in_pair = (surface.direction[at] * moneyness)[..., None]
        deviation = state.smile(self.due).take(at).deviation(in_pair)[..., 0]
        deviation = np.where(self.amounts != 0, deviation, 1.0)  # what is not held needs no quote
        score, root = d1(moneyness, deviation), np.sqrt((self.due - state.curve.time) / surface.time_a_year)
        return Greeks(
            leg * black(self.signs, moneyness, deviation),
            leg * self.signs * ndtr(self.signs * score),
            leg * normal_density(score) * root,
            deviation / root,
        )

    def greeks(self, state: MarketState) -> Greeks:
        return self.unit_greeks(state).times(self.amounts)

    def values(self, state: MarketState) -> Floats:
        return self.greeks(state).value

    def legs(self, state: MarketState) -> Floats:
        greeks = self.greeks(state)
        return option_legs(greeks, np.eye(len(state.universe.currencies))[self.currencies])

    def touching(self, currencies: Bools) -> Bools:
        return currencies[self.currencies]

    @property
    def is_open(self) -> PerPath:
        return any_item(self.amounts != 0)

    def scaled(self, factor: PerPath | Floats) -> Self:
        return replace(self, amounts=self.amounts * factor)

    @property
    def slot(self) -> object:
        return self.due, id(self.strikes)

    def plus(self, other: Self) -> Self:
        return replace(self, amounts=self.amounts + other.amounts)

    def gains(self, rows: range, market: Market) -> tuple[Floats, Floats]:
        """Each (rows, ..., currencies), over the period from each of these rows: the premium and the payoff.

        The premium counts when it is paid, and the payoff as the value goes from nothing to what is paid out.
        """
        values = np.array([self.values(MarketDate(market, row)) for row in range(rows.start, rows.stop + 1)])
        premium = np.zeros(values[1:].shape)
        if self.due - market.calendar.time(rows.start) == self.life:
            premium[0] = -values[0]
        by_currency = np.eye(len(market.universe.currencies))[self.currencies]
        return premium @ by_currency, (np.diff(values, axis=0) - premium) @ by_currency


def option_legs(greeks: Greeks, by_currency: Floats) -> Floats:
    """(..., currencies): the deltas, and in the base the rest of the value."""
    deltas = greeks.delta @ by_currency
    return with_base(deltas, base_of(deltas) + total(greeks.value) - total(deltas))
