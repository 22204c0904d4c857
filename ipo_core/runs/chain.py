"""A backtest's chain of decisions: each starts from the book that the last one left."""

from functools import partial

from ipo_core.backtest.execution import after_lag
from ipo_core.backtest.fallbacks import decide_or_fall_back
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.simulator import PreTrade, Simulator
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.case import Case


class Chain:
    """One case's backtest, fed the scenarios of its dates in order."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._simulator = Simulator(
            case.market, case.costs, case.schedule, case.mandate.allowed, case.flows, case.size_costs
        )
        self._warm_start = WarmStart()

    def step(self, row: int, scenarios: Scenarios | None) -> None:
        decide, review = partial(self._decide, scenarios), partial(self._review, scenarios)
        with self.case.running(row):
            self._simulator.decide(row, decide, review, scenarios.notes if scenarios else ())

    def _context(self, scenarios: Scenarios | None, before: PreTrade) -> DecisionContext:
        case, row, account, last = self.case, before.book.row, before.account, before.last
        if (ratios := case.references.funding_ratios(self._simulator.record, row)) is not None:
            account = account._replace(funding_ratio=float(ratios[1, -1]))
        return case.context(
            row,
            scenarios,
            before.book,
            account,
            lag=before.lag,
            first_purchase=last is None,
            borrows=bool(last and last.may_borrow),
            warm_start=self._warm_start,
        )

    def _decide(self, scenarios: Scenarios | None, before: PreTrade) -> Decision:
        case, context = self.case, self._context(scenarios, before)
        decide = case.decide if before.lag else partial(case.decide_and_trade, settled=before.cash_moved)
        is_first = before.book.row == case.rows[0]
        return decide_or_fall_back(
            decide, context, before.last, bound=case.model.follows_mandate, is_first_date=is_first
        )

    def _review(self, scenarios: Scenarios | None, decision: Decision, before: PreTrade) -> Decision:
        case, context = self.case, self._context(scenarios, before)
        own = context.first_stage if decision.first_stage else context
        decision = after_lag(decision, own, before.last, bound=case.model.follows_mandate)
        return case.ready_to_trade(decision, context, settled=before.cash_moved)

    def finish(self) -> BacktestRecord:
        with self.case.running():
            return self._simulator.finish()
