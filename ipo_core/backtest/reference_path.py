"""A benchmark or liabilities through a strategy's dates."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.backtest.fallbacks import decide_or_fall_back
from ipo_core.errors import InfeasibleError, InputError, Note, nearest, some, within
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.hedging import hedge_ratios
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates, Costs, cost_rates
from ipo_core.ledger.decision import Decision, ReferenceName
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.simulator import PreTrade, Simulator, maturities
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Mandate, ResolvedMandate, resolve
from ipo_core.mandate.references import Liabilities, Reference
from ipo_core.market.indices import Index
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.fixed import FixedWeights
from ipo_core.scenarios.distributions.factors.observed import currency_column

Holdings = tuple[Weights, Marks | None]
Block = Literal[ReferenceName, "model", "evaluation"]
_SPELLINGS = {"index": "benchmark", "currency": "benchmark_currency"}
"""In the `model` and `evaluation` blocks, which can only name an index."""


@dataclass(frozen=True, eq=False)
class ReferencePath:
    """One of weights is a fixed rule without costs or lag, on the strategy's own schedule and tenor."""

    settings: Reference
    market: Market
    schedule: Schedule
    block: Block
    """Where the user wrote it."""

    def place(self, key: str) -> AbstractContextManager[None]:
        """Puts an InputError under this key of a Reference, as the block spells it."""
        return within(self.block, key if self.block in get_args(ReferenceName) else _SPELLINGS[key])

    @cached_property
    def index(self) -> Index | None:
        name = self.settings.index
        return None if name is None else (name, self.settings.currency or self.market.universe.base)

    @cached_property
    def indices(self) -> tuple[Index, ...]:
        """Those that it moves with, unless it has weights."""
        return (self.index,) if self.index else ()

    def index_shares(self, row: int) -> Floats:
        return np.ones(len(self.indices))

    def with_own_indices(self, market: Market) -> Market:
        return market

    def in_indices(self, row: int) -> tuple[Floats, Floats]:
        """`index_shares`, and the indices' levels in the base up to that row."""
        return self.index_shares(row), self._index_levels[: row + 1]

    @cached_property
    def _index_levels(self) -> Floats:
        market = self.with_own_indices(self.market)
        return np.stack([market.index_in_base(*index) for index in self.indices], axis=-1)

    @property
    def name(self) -> str:
        return self.settings.index or "benchmark"

    @cached_property
    def members(self) -> Bools:
        """(assets,): those that it may hold."""
        universe, weights = self.market.universe, self.settings.weights
        if weights is None:
            return np.zeros(len(universe.assets), dtype=bool)
        return Weights.named(universe, weights).assets != 0

    def check(self) -> None:
        if (self.settings.weights is None) == (self.index is None):
            with within(self.block):
                more = ", or `cash_flows`" * (self.block == "liabilities")
                raise InputError(f"give either `weights` or an `index` of benchmark.csv{more}.")
        if self.index:
            self._check_index(*self.index)
        else:
            self._check_weights()

    def _check_weights(self) -> None:
        market, first = self.market, self.schedule.rows[0]
        if self.settings.currency:
            with self.place("currency"):
                raise InputError("it belongs to an `index`. Remove it.")
        with within(self.block):
            hedge_ratios(self.settings.hedge_ratio, market.universe)
        with self.place("weights"):
            if self.members.any() and not (self.members & market.live(first)).any():
                raise InputError(f"none of their assets has a price on {market.date_at(first)}. Start later.")

    def _check_index(self, name: str, currency: str) -> None:
        market, first, last = self.market, self.schedule.rows[0], self.schedule.last_row
        if self.settings.hedge_ratio:
            with self.place("hedge_ratio"):
                raise InputError("an index is taken as it is. Use a hedged index, or give `weights`.")
        with self.place("currency"):
            currency_column(market, currency)
        with self.place("index"):
            if not market.benchmarks:
                raise InputError(f"{market.source} has no benchmark.csv to find '{name}' in. Add the file.")
            if name not in market.benchmarks:
                raise InputError(
                    f"'{name}' is not a column of benchmark.csv. {nearest(name, market.benchmarks)}"
                )
            if np.isnan(market.index_in_base(name, currency)[first]):
                raise InputError(
                    f"'{name}' or its exchange rate has no value on or before {market.date_at(first)}, "
                    "and a later value is never used. Add earlier rows or start later."
                )
            if not market.benchmarks_quoted[name][max(0, last - longest_gap(market)) : last + 1].any():
                raise InputError(
                    f"'{name}' has had no value for over a year on {market.date_at(last)}, and would seem to "
                    "stand still. Add rows to benchmark.csv, or end earlier."
                )

    @cached_property
    def _rule(self) -> FixedWeights:
        weights = self.settings.weights or {}
        return FixedWeights(kind="fixed_weights", weights=weights, hedge_ratio=self.settings.hedge_ratio)

    @cached_property
    def _free(self) -> CostRates:
        return cost_rates(Costs(), self.market.universe).margin_only

    @cached_property
    def _mandate(self) -> ResolvedMandate:
        return resolve(Mandate(), self.market.universe, self.members)

    def _context(self, book: Book, mandate: ResolvedMandate, *, trading: bool) -> DecisionContext:
        terms = book.terms(maturities(self.market, self.schedule, book.row))
        past = self.market.until(book.row)
        return DecisionContext(
            past, mandate, self._free, book.weights, None, 0, trading=trading, given_terms=terms
        )

    @cached_property
    def record(self) -> BacktestRecord | None:
        """None unless it has weights."""
        if self.indices:
            return None
        simulator = Simulator(self.market, self._free, self.schedule, self.members)
        for row in self.schedule.rows:
            simulator.decide(row, self._decide)
        return simulator.finish()

    def _decide(self, before: PreTrade) -> Decision:
        context, last = self._context(before.book, self._mandate, trading=True), before.last
        if not self.members.any():
            return Decision("feasible", Weights.all_cash(context.universe))
        return decide_or_fall_back(self._rule.decide, context, last, bound=False, is_first_date=last is None)

    @cached_property
    def levels(self) -> Floats:
        """(dates,): its value in the base, from 1 on the schedule's first date."""
        if self.index is None:
            assert self.record
            return self.record.wealth
        levels = self.market.index_in_base(*self.index)[self.schedule.rows[0] : self.schedule.last_row + 1]
        return (levels / levels[0])[..., None] if self.market.has_paths else levels / levels[0]

    def holdings(self, row: int) -> Holdings:
        """Of one of weights, after that date's trades. Outside a backtest it is bought anew."""
        if self.schedule.last_row == self.schedule.rows[0]:
            return self._bought_today
        assert self.record
        book = self.record.book_on(self.market, row)
        return book.weights, book.marks

    @cached_property
    def _bought_today(self) -> Holdings:
        return self.bought(self.schedule.last_row, self.members)

    def bought(self, row: int, among: Bools) -> Holdings:
        """The same from base cash, whatever the holidays, with only these assets to choose from."""
        book = Book.in_cash(self.market, row)
        context = self._context(book, replace(self._mandate, allowed=among & self.members), trading=False)
        book.state.today, weights = context.today, self._rule.decide(context).weights
        assert weights is not None
        book = book.traded(self._free, weights.rescaled_for, context.terms)[0]
        return book.weights, book.marks

    def described(self, row: int, held: Holdings, eligible: Bools) -> tuple[Holdings | None, list[Note]]:
        """`held` as far as scenarios of the `eligible` assets can value it."""
        missing = (held[0].assets != 0) & ~eligible
        if not missing.any():
            return held, []
        names = some(np.array(self.market.universe.assets)[missing])
        message = (
            f"In the scenarios, the other assets of the {self.block} stand for {names}: too little history."
        )
        try:
            return self.bought(row, eligible), [Note("reference_approximated", message)]
        except InfeasibleError:
            return None, []


def longest_gap(market: Market) -> int:
    return round(market.periods_per_year) + market.stale_after


def funding_ratios(
    settings: Liabilities, levels: Floats, wealth: Floats, value: Floats, flows: Floats
) -> Floats:
    """(2, dates, ...): before and after each date's flow. It is infinite once nothing is owed.

    `levels` are the liabilities', and the other arguments a record's.
    """
    if settings.flows == "neutral":
        return np.array([settings.funding_ratio * wealth / levels] * 2)
    moved = flows * (settings.flows == "both")
    owed = levels * (value[0] / settings.funding_ratio + np.cumsum(moved / levels, axis=0))
    sides = np.array([value, value + flows]), np.array([owed - moved, owed])
    return np.divide(*sides, out=np.full(sides[0].shape, np.inf), where=sides[1] > 0)
