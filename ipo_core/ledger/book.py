"""The book that backtests and orders share: what is held on one date, and what it is worth."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.forwards import Contract, Forwards, Marks, netted
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.sizing import Target, Trade, size_trade
from ipo_core.ledger.weights import Weights
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability


class Prices:
    """One date's prices in the base."""

    def __init__(self, market: Market, row: int) -> None:
        self.market, self.curve = market, market.curve(row)
        # fmax puts a number in place of NaN. No asset is held before its first price.
        self.assets: Floats = (
            np.fmax(market.prices[row], 1e-300) * self.curve.spot[market.universe.currency_of]
        )
        self._present_values = {self.curve.time: self.curve.spot}

    @cached_property
    def today(self) -> Availability:
        return self.market.availability(self.curve.row)

    def present_value(self, due: float) -> Floats:
        """(currencies,): of one unit that is paid then."""
        if due not in self._present_values:
            self._present_values[due] = self.curve.present_value(due - self.curve.time)
        return self._present_values[due]


class Book:
    """Holdings valued on one date's prices and curve. It never changes: each step gives a new Book."""

    def __init__(
        self,
        prices: Prices,
        units: Floats,
        balances: Floats,
        contracts: Sequence[Contract] = (),
        gross: float = 0.0,
        owed: float = 0.0,
    ) -> None:
        """`units` are of each asset's total-return index, and `balances` cash in its own currency.

        `gross` is the sum of the pairs' net sizes after the last trade, in the base. Margin is held on it.
        `owed` are the holding costs since then, in the base.
        """
        self.prices, self.units, self.balances = prices, units, balances
        self.contracts, self.gross, self.owed = contracts, gross, owed
        self.market, self.curve, self.row = prices.market, prices.curve, prices.curve.row
        self.assets: Floats = units * prices.assets
        """(assets,): values in the base, as are `cash`, `legs` and `wealth`."""
        self.cash: Floats = balances * self.curve.spot
        self._present_values = [prices.present_value(each.due) for each in contracts]
        self.legs: Floats = np.zeros(len(balances))
        """(currencies,): the worth of the contracts' legs. They sum to the unrealised gain."""
        for contract, value in zip(contracts, self._present_values, strict=True):
            self.legs += contract.legs(value)
        self.wealth = float(np.add.reduce(self.assets)) + sum((self.cash + self.legs).tolist()) - owed

    @classmethod
    def in_cash(cls, market: Market, row: int) -> "Book":
        """One unit of the base."""
        universe = market.universe
        return cls(Prices(market, row), np.zeros(len(universe.assets)), np.eye(len(universe.currencies))[0])

    @cached_property
    def marks(self) -> Marks | None:
        return (
            Marks.of(self.contracts, self.curve.time, self._present_values, self.wealth)
            if self.contracts
            else None
        )

    @cached_property
    def weights(self) -> Weights:
        assets, cash, pairs = self.assets / self.wealth, self.cash / self.wealth, self.market.universe.pairs
        if self.marks is None:
            return Weights(assets, cash, np.zeros(len(pairs)))
        forwards = self.marks.sizes.sum(axis=0)
        return Weights(assets, cash, forwards, self.legs / self.wealth - overlay(pairs, forwards))

    def terms(self, maturities: Sequence[float]) -> ForwardTerms:
        """For new forwards with these times to maturity, beside the book's own."""
        return ForwardTerms(self.market.universe.pairs, tuple(maturities), self.marks)

    def advanced(self, interest: Floats, costs: CostRates) -> "Book":
        """The book on the next date, once its cash has earned this (currencies,) interest."""
        balances = self.balances * (1 + interest)
        if costs.margin:
            balances[0] -= costs.forgone(interest[0]) * self.gross
        prices, owed = Prices(self.market, self.row + 1), self.owed
        if costs.holding:
            yearly = costs.holding.total(self.assets, self.cash[0] - costs.margin * self.gross)
            owed += float(yearly) * self.market.years_ahead(1, self.row)
        return Book(prices, self.units, balances, self.contracts, self.gross, owed)

    def ignoring_holidays(self) -> "Book":
        """The same holdings, as if every market were open today."""
        prices = copy(self.prices)
        prices.today = prices.today.reopened()
        return Book(prices, self.units, self.balances, self.contracts, self.gross, self.owed)

    def diluted(self, share: float, received: Floats) -> "Book":
        """One unit's book after a flow: this `share` of the old one, and (currencies,) cash `received`."""
        contracts = [each.scaled(share) for each in self.contracts]
        balances = self.balances * share + received
        return Book(
            self.prices, self.units * share, balances, contracts, self.gross * share, self.owed * share
        )

    def _due_and_not(self, within: float) -> tuple[list[Contract], list[Contract]]:
        """A contract waits while one of its currencies is closed, and is due at once if one has ended."""
        today, pairs, until = self.prices.today, self.market.universe.pairs, self.curve.time + within
        if today.is_normal:
            return [c for c in self.contracts if c.due <= until], [c for c in self.contracts if c.due > until]
        ended, is_open = pairs.touching(~today.live_currencies), ~pairs.touching(today.closed_currencies)
        chosen = [(each, ended | (is_open & (each.due <= until))) for each in self.contracts]
        due, staying = ([each.part(paid ^ side) for each, paid in chosen] for side in (False, True))
        return [each for each in due if each], [each for each in staying if each]

    def has_due(self) -> bool:
        return bool(self.contracts and self._due_and_not(0.0)[0])

    def settled(self, within: float = 0.0) -> tuple["Book", Floats | None]:
        """The book once it has paid what it owes and the contracts due `within` this time.

        Also each pair's payment, if any contract was due.
        """
        due, staying = self._due_and_not(within) if self.contracts else ([], [])
        paid = [each.values(self.prices.present_value(each.due)) for each in due]
        if not paid and not self.owed:
            return self, None
        by_pair, balances = sum(paid[1:], paid[0]) if paid else None, self.balances.copy()
        balances[0] += (0.0 if by_pair is None else np.add.reduce(by_pair)) - self.owed
        return Book(self.prices, self.units, balances, staying, self.gross), by_pair

    def traded(
        self,
        costs: CostRates,
        target: Target,
        terms: ForwardTerms,
        untouched: Bools | None = None,
    ) -> tuple["Book", Trade]:
        """The book at `target`, and the trade. Nothing without a quote is traded."""
        try:
            trade = size_trade(costs, self.weights, self.wealth, terms, target, self.prices.today, untouched)
        except LedgerError as error:
            raise LedgerError(f"On {self.market.date_at(self.row)} {error}") from None
        weights, wealth, curve = trade.weights, trade.wealth, self.curve
        new = [
            Forwards.struck(
                terms.pairs, curve.time + left, sizes, self.prices.present_value(curve.time + left)
            )
            for left, sizes in zip(terms.maturities, trade.forwards, strict=True)
            if np.count_nonzero(sizes)
        ]
        units, balances = weights.assets * wealth / self.prices.assets, weights.cash * wealth / curve.spot
        gross = weights.gross * wealth
        return Book(self.prices, units, balances, netted([*self.contracts, *new]), gross), trade
