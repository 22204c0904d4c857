"""A strategy as an object, which can be run on any market from any book, and can hold others."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, Self

from ipo_core.backtest.execution import after_lag
from ipo_core.backtest.fallbacks import decide_or_fall_back
from ipo_core.ledger.book import Book
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.simulator import PreTrade, Simulator, Terms
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.building import case_on
from ipo_core.study.case import Case, Draw

Diagnoses = Literal["now", "later", "never"]
"""When forecasts, shadow prices and parts of risk are computed. `later` keeps each date's scenarios."""


class Policy(ABC):
    case: Case
    """Its market, dates, costs and flows, with every name resolved."""
    needs_history: bool
    """If not, it decides for all of a market's paths at once, and opens no crosses."""

    @abstractmethod
    def on(self, market: Market) -> Self:
        """The same policy on this market, with no memory of any run."""

    @abstractmethod
    def deciders(self) -> Mapping[int, "ModelPolicy"]:
        """By the row of each decision, in order."""

    def run(self, book: Book | None = None) -> BacktestRecord:
        """From these holdings, or else from its case's, or else from the capital in base cash."""
        return run_together([self.on(self.case.market)], book)[0]


def run_together(
    policies: Sequence[Policy], book: Book | None = None, *, may_fail: bool = False
) -> list[BacktestRecord]:
    """Date by date, so that policies with the same dates can share each date's scenarios."""
    cases, deciders, records = [each.case for each in policies], [each.deciders() for each in policies], []
    simulators = [
        Simulator(
            c.market,
            c.costs,
            c.schedule,
            c.mandate.allowed,
            c.flows,
            c.size_costs,
            book or c.book,
            options=c.options,
            custody=c.mandate.custody,
            may_fail=may_fail,
        )
        for c in cases
    ]
    for row in deciders[0]:
        for at, simulator in enumerate(simulators):
            policy = deciders[at][row]
            with (case := policy.case).running(row):
                if case is not cases[at]:
                    own = case.mandate.allowed, case.size_costs, case.options, case.mandate.custody
                    simulator.switch(row, Terms(case.costs, case.schedule, *own))
                    cases[at] = case
                simulator.decide(row, policy.decide, policy.review)
    for case, simulator in zip(cases, simulators, strict=True):
        with case.running():
            records.append(simulator.finish())
    return records


class ModelPolicy(Policy):
    """A strategy's model, with its scenarios, bands and fallbacks."""

    def __init__(self, case: Case, draw: Draw = Case.scenarios, diagnoses: Diagnoses = "now") -> None:
        self.case, self._draw, self._diagnoses, self._warm_start = case, draw, diagnoses, WarmStart()
        self.needs_history = case.needs_history
        self._scenarios: dict[int, Scenarios | None] = {}
        """Of the decisions that wait, by the row of their trade."""

    def on(self, market: Market) -> Self:
        return type(self)(case_on(self.case, market), diagnoses=self._diagnoses)

    def deciders(self) -> Mapping[int, "ModelPolicy"]:
        return dict.fromkeys(self.case.rows, self)

    def decide(self, before: PreTrade) -> Decision:
        """From the book that the trade will meet."""
        case, row = self.case, before.book.row
        scenarios = None if case.market.has_paths else self._draw(case, row)
        before.record.notes.extend((row, note) for note in (scenarios.notes if scenarios else ()))
        if before.lag:
            waiting = {trade: each for trade, each in self._scenarios.items() if trade > row}
            self._scenarios = waiting | {row + before.lag: scenarios}
        decide = case.decide if before.lag else partial(case.decide_and_trade, settled=before.cash_moved)
        context, bound = self._context(scenarios, before), case.model.follows_mandate
        is_first = row == case.rows[0] and before.last is None
        return self._kept(
            decide_or_fall_back(decide, context, before.last, bound=bound, is_first_date=is_first)
        )

    def review(self, decision: Decision, before: PreTrade) -> Decision:
        """Fits a decision that has waited to the book that it does meet."""
        case, context = self.case, self._context(self._scenarios[before.book.row + before.lag], before)
        own = context.first_stage if decision.first_stage else context
        decision = after_lag(decision, own, before.last, bound=case.model.follows_mandate)
        return self._kept(case.ready_to_trade(decision, context, settled=before.cash_moved))

    def _kept(self, decision: Decision) -> Decision:
        return replace(decision, pending=()) if self._diagnoses == "never" else decision

    def _context(self, scenarios: Scenarios | None, before: PreTrade) -> DecisionContext:
        case, row, account, last = self.case, before.book.row, before.account, before.last
        account = account._replace(
            funding_ratio=case.references.funding_ratio(row, account.value, before.record)
        )
        return case.context(
            row,
            scenarios,
            before.book,
            account,
            lag=before.lag,
            last=last,
            draw=self._draw,
            first_purchase=last is None,
            borrows=bool(last and last.may_borrow),
            warm_start=self._warm_start,
            defers=self._diagnoses != "now",
        )


class Switching(Policy):
    """Follows each of some policies in turn, from one book, with that policy's dates, costs and contracts."""

    def __init__(self, phases: Mapping[int, ModelPolicy]) -> None:
        """By the row from which each is followed, and on which it must decide."""
        self._phases, self.case = phases, next(iter(phases.values())).case
        self.needs_history = any(each.needs_history for each in phases.values())

    def on(self, market: Market) -> Self:
        return type(self)({row: policy.on(market) for row, policy in self._phases.items()})

    def deciders(self) -> Mapping[int, ModelPolicy]:
        ends = [*list(self._phases)[1:], self.case.last_row]
        return {
            row: policy
            for (first, policy), end in zip(self._phases.items(), ends, strict=True)
            for row in policy.case.rows
            if first <= row < end
        }
