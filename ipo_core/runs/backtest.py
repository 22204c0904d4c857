"""Rolling out-of-sample backtests."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import pandas as pd

from ipo_core.backtest.execution import after_lag
from ipo_core.backtest.fallbacks import decide_or_fall_back
from ipo_core.backtest.record import BacktestRecord
from ipo_core.backtest.simulator import PreTrade, Simulator
from ipo_core.errors import Note
from ipo_core.experiment.experiment import Experiment
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.portfolio.costs import Paid
from ipo_core.portfolio.decision import Decision
from ipo_core.runs.evaluation import evaluation_tables
from ipo_core.runs.result import Result
from ipo_core.runs.tables import DecisionTables
from ipo_core.runs.threads import one_thread
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.case import Case
from ipo_core.study.preparation import Study, prepare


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


def collect_backtest(study: Study, records: Mapping[str, BacktestRecord]) -> Result:
    """The result, from each case's record. Cases that are missing are left out."""
    study = replace(study, cases=tuple(_as_run(case, records.get(case.name)) for case in study.cases))
    tables = DecisionTables(study, "date")
    done = [(case, records[case.name]) for case in study.cases if case.name in records]
    curves = []
    for case, record in done:
        dates = case.market.dates.astype("datetime64[ns]")
        columns = {"date": dates[record.rows], "wealth": record.wealth, "value": record.value}
        curves.append(pd.DataFrame({"strategy": case.name, **columns}))
        tables.note(case.name, None, case.notes)
        for row, note in (*record.notes, *_reference_notes(case)):
            tables.note(case.name, dates[row], [note])
        for row, decision in record.decisions.items():
            at = row - record.first_row
            paid = Paid(*(record.paid[at] / record.wealth[at]).tolist())
            first = {"turnover": record.turnover[at]}
            if lag := case.schedule.lag:
                first["decided"] = dates[row - lag]
            tables.add(case, row, dates[row], decision, paid, **first)
    laid_out = {"wealth": pd.concat(curves, ignore_index=True), **tables.tables("decisions")}
    rules = laid_out["rules"].groupby(["strategy", "rule"], sort=False)
    laid_out["binding"] = rules.agg(
        decisions=("binds", "size"),
        bound=("binds", "sum"),
        share=("binds", "mean"),
        mean_gain_per_point_bp=("gain_per_point_bp", "mean"),
    ).reset_index()
    return Result(study, laid_out | evaluation_tables(study, done) | tables.risk_tables())


def _as_run(case: Case, record: BacktestRecord | None) -> Case:
    """A fund that ran out of money is judged on the dates that it had."""
    if record is None or not record.exhausted:
        return case
    return replace(case, schedule=replace(case.schedule, last_row=record.last_row))


def _reference_notes(case: Case) -> Iterator[tuple[int, Note]]:
    """Where a reference could not hold its own weights. Holidays are recorded for the strategy alone."""
    for name, path in case.references.paths.items():
        if record := path.record:
            own = [(row, note) for row, decision in record.decisions.items() for note in decision.notes]
            for row, (kind, message) in (*record.notes, *own):
                if row < case.last_row and not kind.endswith("_closed"):
                    yield row, Note(kind, f"In the {name}: {message}")


@one_thread()
def run_backtest(experiment: Experiment, *, market: Market | None = None) -> Result:
    """Every strategy's backtest, in this process. The result has `.wealth`, `.positions` and `.metrics`."""
    study = prepare(experiment, "backtest", market)
    records: dict[str, BacktestRecord] = {}
    for group in study.sharing():
        chains = [Chain(case) for case in group]
        for row in group[0].rows:
            scenarios = group[0].scenarios(row)
            for chain in chains:
                chain.step(row, scenarios)
        records |= {chain.case.name: chain.finish() for chain in chains}
    return collect_backtest(study, records)
