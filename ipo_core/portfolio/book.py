"""The book that backtests and orders share: what is held on one date, and what it is worth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.market.curves import Curve
from ipo_core.market.market import Market
from ipo_core.portfolio.contracts import Contract, Forward, Marks, netted
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.journal import Gains, Trade, asset_gains
from ipo_core.portfolio.sizing import size_trade
from ipo_core.portfolio.weights import Weights

_BALANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Book:
    """Immutable. Moving or trading it gives a new Book and a journal entry, and checks that they agree."""

    market: Market
    row: int
    units: Floats
    """(assets,): of each asset's total-return index."""
    balances: Floats
    """(currencies,): cash in its own currency."""
    contracts: tuple[Contract, ...]
    gross: float
    """The sum of the pairs' net sizes after the last trade, in the base. Margin is held on it."""
    curve: Curve
    prices: Floats
    """(assets,): in their own currencies; 1 before an asset's first price, when none is held."""
    assets: Floats
    """(assets,): values in the base, as are `cash`, `marks` and `wealth`."""
    cash: Floats
    marks: Marks
    wealth: float

    @classmethod
    def of(
        cls,
        market: Market,
        row: int,
        units: Floats,
        balances: Floats,
        contracts: Sequence[Contract] = (),
        gross: float = 0.0,
        agreed: Floats | None = None,
    ) -> "Book":
        """These holdings, valued on the date of `row`. `agreed` are the rates at which forwards accrue."""
        curve, prices = market.curve(row), market.prices[row]
        curve = curve if agreed is None else replace(curve, rates=agreed)
        prices = np.where(np.isnan(prices), 1.0, prices)
        assets, cash = units * prices * curve.spot[market.universe.currency_of], balances * curve.spot
        marks = Marks.of(contracts, curve, market.universe.pairs)
        wealth = float(assets.sum() + cash.sum()) + marks.value
        return cls(
            market, row, units, balances, tuple(contracts), gross, curve, prices, assets, cash, marks, wealth
        )

    @classmethod
    def in_cash(cls, market: Market, row: int) -> "Book":
        """One unit of the base."""
        universe = market.universe
        return cls.of(market, row, np.zeros(len(universe.assets)), np.eye(len(universe.currencies))[0])

    @property
    def weights(self) -> Weights:
        wealth = self.wealth
        return Weights(self.assets / wealth, self.cash / wealth, self.marks.sizes.sum(axis=0) / wealth)

    def advanced(self, costs: CostRates) -> tuple["Book", Gains, float]:
        """The book on the next date, the period's gains, and the interest that its margin has forgone."""
        market, universe = self.market, self.market.universe
        rates = market.curves.accrual(self.row)[: len(self.cash)]
        forgone = costs.forgone(rates[0]) * self.gross
        balances = self.balances * (1 + rates)
        balances[0] -= forgone
        later = Book.of(
            market, self.row + 1, self.units, balances, self.contracts, self.gross, self.curve.rates
        )
        moves = later.curve.spot / self.curve.spot - 1
        local, translated = asset_gains(self.assets, later.prices / self.prices, moves[universe.currency_of])
        carry, on_spot = self._forward_gains(later, moves)
        gains = Gains(
            universe.membership @ local,
            universe.membership @ translated + self.cash * (1 + rates) * moves,
            carry,
            on_spot,
            self.cash * rates,
        )
        later._check(self.wealth + float(np.concatenate(gains).sum()) - forgone)
        return later, gains, forgone

    def _forward_gains(self, later: "Book", moves: Floats) -> Floats:
        """(2, currencies): the legs' carry, and their gain on the spot."""
        gains = np.zeros((2, len(moves)))
        for legs, before, after in zip(self.marks.legs, self.marks.left, later.marks.left, strict=True):
            growth = later.curve.discount(after) / self.curve.discount(before)
            gains[0] += legs * (growth - growth[0])
            gains[0, 0] += legs.sum() * (growth[0] - 1)
            gains[1] += legs * growth * moves
        return gains

    def settled(self, within: float = 0.0) -> "Book":
        """The book once the contracts with at most this time left have been paid in base cash."""
        due = self.marks.left <= within
        if not due.any():
            return self
        balances, cash, paid = self.balances.copy(), self.cash.copy(), self.marks.legs[due].sum()
        balances[0] += paid
        cash[0] += paid
        staying = tuple(each for each in self.contracts if each.due - self.curve.time > within)
        return replace(self, balances=balances, cash=cash, contracts=staying, marks=self.marks.select(~due))

    def traded(
        self, costs: CostRates, target: Weights, maturities: Floats, closed: Bools | None = None
    ) -> tuple["Book", Trade]:
        """The book at `target`, with new forwards that have these times left. `closed` assets stay."""
        market, spot = self.market, self.curve.spot
        try:
            trade = size_trade(costs, self.assets, self.cash, target, closed)
        except LedgerError as error:
            raise LedgerError(f"On {market.date_at(self.row)} {error}") from None
        weights, wealth = trade.weights, trade.wealth
        after = Book.of(
            market,
            self.row,
            weights.assets * wealth / (self.prices * spot[market.universe.currency_of]),
            weights.cash * wealth / spot,
            netted([*self.contracts, *self._struck(trade.forwards, maturities)]),
            float(np.abs(weights.forwards).sum()) * wealth,
        )
        after._check(self.wealth - float(trade.charges.total))
        return after, trade

    def _struck(self, sizes: Floats, maturities: Floats) -> list[Forward]:
        pairs, curve, forwards = self.market.universe.pairs, self.market.curve(self.row), []
        for left, by_pair in zip(maturities.tolist(), sizes.tolist(), strict=True):
            values = curve.present_value(left).tolist()
            forwards += [
                Forward.struck(*pairs.currencies_of[pair], curve.time + left, size, values)
                for pair, size in enumerate(by_pair)
                if size
            ]
        return forwards

    def _check(self, expected: float) -> None:
        if not abs(self.wealth - expected) <= _BALANCE * (abs(expected) + self.gross):
            raise LedgerError(
                f"On {self.market.date_at(self.row)} the book is worth {self.wealth!r}, but its gains and "
                f"costs add up to {expected!r}."
            )
