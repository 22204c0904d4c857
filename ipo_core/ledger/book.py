"""The book that backtests, paths and orders share: what is held on one date, and what it is worth."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.forwards import Forwards, Marks
from ipo_core.instruments.instrument import Contract, netted
from ipo_core.instruments.option_weights import OptionWeights
from ipo_core.instruments.options import Options
from ipo_core.instruments.overlay import overlay
from ipo_core.instruments.spot import Assets, Deposits
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.sizing import Fit, Target, Trade, size_trade
from ipo_core.ledger.weights import Weights
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath, any_path, base_of, total, with_base


class Book:
    """Instruments valued on one date, on one path or on many. Each step gives a new Book."""

    def __init__(
        self,
        state: MarketDate,
        assets: Assets,
        deposits: Deposits,
        contracts: Sequence[Contract] = (),
        gross: PerPath = 0.0,
        owed: PerPath = 0.0,
    ) -> None:
        """`gross` is what margin is held on, as it was after the last trade.

        `owed` are the holding costs since then. Both are in the base.
        """
        self.state, self._assets, self._deposits = state, assets, deposits
        self.contracts, self.gross, self.owed = contracts, gross, owed
        self.market, self.curve, self.row = state.market, state.curve, state.row
        self.assets: Floats = assets.values(state)
        """(..., assets): values or notionals in the base, as are `cash`, `legs` and `wealth`."""
        self.cash: Floats = deposits.values(state)
        self.legs: Floats = np.zeros(self.cash.shape)
        """(..., currencies): the worth of the contracts' legs. They sum to the unrealised gain."""
        for contract in contracts:
            self.legs += contract.legs(state)
        self.wealth: PerPath = (
            total(self.assets * state.universe.funded) + total(self.cash + self.legs) - owed
        )

    @classmethod
    def in_cash(cls, market: Market, row: int) -> "Book":
        """One unit of the base."""
        assets, currencies = len(market.universe.assets), len(market.universe.currencies)
        return cls(MarketDate(market, row), Assets(np.zeros(assets)), Deposits(np.eye(currencies)[0]))

    def on(self, state: MarketDate) -> "Book":
        """The same holdings at other prices, on a calendar that may count its time from another date."""
        shift = state.curve.time - self.curve.time
        contracts = [replace(each, due=each.due + shift) for each in self.contracts]  # type: ignore[type-var]
        return Book(state, self._assets, self._deposits, contracts, self.gross, self.owed)

    @cached_property
    def marks(self) -> Marks | None:
        forwards = [each for each in self.contracts if isinstance(each, Forwards)]
        return Marks.of(forwards, self.state, self.wealth) if forwards else None

    @cached_property
    def open_options(self) -> OptionWeights | None:
        options = [each for each in self.contracts if isinstance(each, Options)]
        return OptionWeights.held(options, self.state, self.wealth) if options else None

    @cached_property
    def weights(self) -> Weights:
        assets, cash, universe = self.assets / self.wealth, self.cash / self.wealth, self.market.universe
        forwards = self.marks.sizes.sum(axis=0) if self.marks else np.zeros(len(universe.pairs))
        if not self.contracts:
            return Weights(assets, cash, forwards, funded=universe.funded)
        gain = self.marks.legs.sum(axis=0) - overlay(universe.pairs, forwards) if self.marks else 0 * cash
        if options := self.open_options:
            gain = with_base(gain, base_of(gain) + options.value)
        return Weights(assets, cash, forwards, gain, funded=universe.funded, open_options=options)

    def terms(self, maturities: Sequence[float]) -> ForwardTerms:
        """For new forwards with these times to maturity, beside the book's own."""
        return ForwardTerms(self.market.universe.pairs, tuple(maturities), self.marks, self.cash.shape[:-1])

    def advanced(self, costs: CostRates) -> "Book":
        """The book on the next date, once its cash has earned its interest and its futures have paid."""
        state, owed = MarketDate(self.market, self.row + 1), self.owed
        interest = self.curve.rates * (state.curve.time - self.curve.time)
        deposits = self._deposits.scaled(1 + interest)
        if costs.margin:
            deposits = _paid_in(deposits, -costs.forgone(base_of(interest)) * self.gross)
        if self.market.universe.futures.any():
            deposits = _paid_in(deposits, total(self._assets.variation(self.state, state)))
        if costs.holding:
            yearly = costs.holding.total(self.assets, base_of(self.cash) - costs.margin * self.gross)
            owed = owed + yearly * self.market.years_ahead(1, self.row)
        return Book(state, self._assets, deposits, self.contracts, self.gross, owed)

    def ignoring_holidays(self) -> "Book":
        """The same holdings, as if every market were open today."""
        state = copy(self.state)
        state.today = state.today.reopened()
        return self.on(state)

    def diluted(self, share: PerPath, received: Floats | float = 0.0) -> "Book":
        """One unit's book after a flow: this `share` of the old one, and cash `received` by currency."""
        contracts = [each.scaled(share) for each in self.contracts]
        deposits = Deposits(self._deposits.balances * share + received)
        assets = self._assets.scaled(share)
        return Book(self.state, assets, deposits, contracts, self.gross * share, self.owed * share)

    def plus(self, assets: Floats, cash: Floats, contracts: Sequence[Contract]) -> "Book":
        """After a trade that is given by its changes in base values, and its new contracts."""
        units = Assets(self._assets.units + assets / self.state.prices)
        parts = (
            units,
            Deposits(self._deposits.balances + cash / self.curve.spot),
            netted([*self.contracts, *contracts]),
        )
        after = Book(self.state, *parts)
        return Book(self.state, *parts, after.weights.gross * after.wealth)

    def with_assets(self, units: Floats) -> "Book":
        """With these units of the assets, and its own where they are NaN."""
        assets = Assets(np.where(np.isnan(units), self._assets.units, units))
        return Book(self.state, assets, self._deposits, self.contracts, self.gross, self.owed)

    def where(self, mask: PerPath, other: "Book") -> "Book":
        """This book on some paths, and the other on the rest."""
        if not any_path(np.logical_not(mask)) or not any_path(mask):
            return self if any_path(mask) else other
        mine, its = self.diluted(mask * 1.0), other.diluted(~mask * 1.0)
        return Book(
            self.state,
            Assets(mine._assets.units + its._assets.units),
            Deposits(mine._deposits.balances + its._deposits.balances),
            netted([*mine.contracts, *its.contracts]),
            mine.gross + its.gross,
            mine.owed + its.owed,
        )

    def _due_and_not(self, within: float) -> tuple[list[Contract], list[Contract]]:
        """A contract waits while one of its currencies is closed, and is due at once if one has ended."""
        today, until = self.state.today, self.curve.time + within
        if today.is_normal:
            return [c for c in self.contracts if c.due <= until], [c for c in self.contracts if c.due > until]
        due, staying = [], []
        for each in self.contracts:
            paid = each.touching(~today.live_currencies) | (
                ~each.touching(today.closed_currencies) & (each.due <= until)
            )
            due.append(each.scaled(paid))
            staying.append(each.scaled(~paid))
        return [c for c in due if any_path(c.is_open)], [c for c in staying if any_path(c.is_open)]

    def has_due(self, within: float = 0.0) -> PerPath:
        found = np.False_
        for contract in self._due_and_not(within)[0] if self.contracts else ():
            found = found | contract.is_open
        return found

    def settled(self, within: float = 0.0) -> tuple["Book", Floats | None]:
        """The book once it has paid what it owes and the contracts due `within` this time.

        Also, if any contract was due, what each pair's forwards paid in, and last what the options did.
        """
        due, staying = self._due_and_not(within) if self.contracts else ([], [])
        if not due and not any_path(self.owed):
            return self, None
        paid = np.zeros((*self.cash.shape[:-1], len(self.market.universe.pairs) + 1))
        for each in due:
            if isinstance(each, Forwards):
                paid[..., :-1] += each.values(self.state)
            else:
                paid[..., -1:] += total(each.values(self.state))
        deposits = _paid_in(self._deposits, total(paid) - self.owed)
        return Book(self.state, self._assets, deposits, staying, self.gross), paid if due else None

    def traded(
        self,
        costs: CostRates,
        target: Target,
        terms: ForwardTerms,
        untouched: Bools | None = None,
        fit: Fit | None = None,
    ) -> tuple["Book", Trade]:
        """The book at `target`, and the trade. Nothing without a quote is traded."""
        try:
            trade = size_trade(
                costs, self.weights, self.wealth, terms, target, self.state.today, untouched, fit
            )
        except LedgerError as error:
            raise LedgerError(f"On {self.market.date_at(self.row)} {error}") from None
        weights, wealth, state, now = trade.weights, trade.wealth, self.state, self.curve.time
        new: list[Contract] = [
            Forwards.struck(terms.pairs, now + left, sizes, state.present_value(now + left))
            for left, sizes in zip(terms.maturities, trade.forwards, strict=True)
            if sizes.any()
        ]
        new += weights.new_options.scaled(wealth).contracts() if weights.new_options else ()
        assets = Assets(weights.assets * wealth / state.prices)
        deposits = Deposits(weights.cash * wealth / self.curve.spot)
        return Book(state, assets, deposits, netted([*self.contracts, *new]), weights.gross * wealth), trade


def _paid_in(deposits: Deposits, amount: PerPath) -> Deposits:
    return Deposits(with_base(deposits.balances, base_of(deposits.balances) + amount))
