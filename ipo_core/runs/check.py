"""Tests a real book against the mandate, whatever the model."""

import datetime as dt
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ipo_core.analysis.option_table import option_rows, option_table
from ipo_core.errors import Note
from ipo_core.experiment.experiment import Experiment
from ipo_core.market.market import Market
from ipo_core.orders.compliance import Judge
from ipo_core.orders.notes import breach_notes
from ipo_core.runs.notes import note_table
from ipo_core.runs.real_book import RealBook, read_book
from ipo_core.runs.result import Result
from ipo_core.runs.steps import Executor
from ipo_core.runs.threads import one_thread
from ipo_core.scenarios.tree import Scenarios


def compliance_of(real: RealBook, scenarios: Scenarios | None, periods: int) -> tuple[Judge, pd.DataFrame]:
    """Of the book as it stands: before any flow, and with the forwards that are due still open."""
    context = real.context(scenarios, real.statement.book(real.case.market))
    judge = Judge.of(replace(context, first_purchase=True), periods, bound=True)
    return judge, judge.table(context.held)


def check(real: RealBook) -> Result:
    case, held = real.case, real.statement.assets != 0
    scenarios, notes = None, list[Note](case.notes)
    if case.mandate.risk_limits or case.mandate.settings.hedging == "expected_value":
        scenarios = case.scenarios(case.last_row)
        if scenarios is None or not scenarios.eligible[: len(held)][held].all():
            scenarios = real.history(held)
        notes += scenarios.notes
    judge, table = compliance_of(real, scenarios, case.horizon)
    with case.running():
        judge.require_scenarios(judge.context.held)
    notes += breach_notes(table, "The book")
    weights = judge.context.held.rows(case.market.universe)
    tables = {"compliance": table, "positions": pd.DataFrame(weights, columns=["kind", "name", "weight"])}
    if options := judge.context.held.options:
        tables["options"] = option_table(option_rows(options, case.market, case.last_row), ())
    for each in tables.values():
        each.insert(0, "strategy", case.name)
    found = [("", None, note) for note in (*real.study.notes, *notes)]
    return Result(real.study, tables | {"notes": note_table(real.study, found, None)})


@one_thread()
def run_check(
    experiment: Experiment,
    holdings: str | os.PathLike[str],
    *,
    today: dt.date | None = None,
    as_of: dt.date | None = None,
    strategy: str | None = None,
    max_age_days: int | None = None,
    market: Market | None = None,
) -> Result:
    """The book in a holdings file against the mandate. A breach is a row of `.compliance` that does not hold.

    The keywords are those of `run_rebalance`.
    """
    real = read_book(
        "check",
        experiment,
        Path(holdings),
        today=today,
        as_of=as_of,
        max_age_days=max_age_days,
        strategy=strategy,
        market=market,
        executor=Executor(),
    )
    return check(real)
