"""A real book through its real fills: how it did, why, and what it now holds."""

import datetime as dt
import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ipo_core.analysis.shortfall import Shortfall
from ipo_core.errors import InputError, Note, some
from ipo_core.experiment.experiment import Experiment
from ipo_core.ledger.record import BacktestRecord
from ipo_core.ledger.replay import Replay
from ipo_core.market.market import Market
from ipo_core.orders.blotter import Blotter, Booked
from ipo_core.orders.executions import executions, fill_table
from ipo_core.orders.fills import Fill, read_fills, refuse_repeats
from ipo_core.orders.holdings import read_holdings
from ipo_core.orders.next_holdings import holdings_table
from ipo_core.orders.reconciliation import (
    order_status,
    orders_of,
    orders_within,
    reconciliation,
    reconciliation_notes,
)
from ipo_core.orders.statement import Statement, finest_amounts, rounded
from ipo_core.runs.backtest import result_of
from ipo_core.runs.real_book import case_named
from ipo_core.runs.result import Result
from ipo_core.runs.steps import Executor
from ipo_core.runs.threads import one_thread
from ipo_core.runs.tuning import switching, tried
from ipo_core.study.case import Case
from ipo_core.study.given_book import deal_dates
from ipo_core.study.policy import ModelPolicy, Policy
from ipo_core.study.preparation import Study, prepare

_Path = str | os.PathLike[str]
_SOLD_OUT = 1e-8
"""Of wealth: what rounding leaves of a position that was sold whole."""
_MOVE = 0.1
"""Of a position: a price between the market's dates can explain a sale of this much more than all of it."""


@dataclass(frozen=True, eq=False)
class RealRecord:
    """All the files of one run, read and checked."""

    study: Study
    """With one case."""
    blotter: Blotter
    orders: list[Fill] | None
    custodian: Statement | None

    @property
    def case(self) -> Case:
        return self.study.cases[0]


def read_record(
    experiment: Experiment,
    holdings: Path,
    trades: Path | None,
    *,
    orders: Path | None = None,
    custodian: Path | None = None,
    strategy: str | None = None,
    as_of: dt.date | None = None,
    market: Market | None = None,
) -> RealRecord:
    """Raises InputError for whatever would stop the job."""
    backtest = experiment.backtest.model_copy(
        update={"holdings": holdings} | ({"end": None} if as_of else {})
    )
    study = prepare(experiment.model_copy(update={"backtest": backtest}), "performance", market, as_of)
    case = case_named(study, strategy)
    market, data, rows = case.market, case.variant.experiment.data, range(case.rows[0], case.last_row)
    assert case.opening
    if outside := some(
        market.currencies[at] for at in case.opening.currencies(market) if at >= len(case.costs.spot)
    ):
        raise InputError(
            f"{holdings}: no asset of the market is in {outside}. Add one, or leave those rows out."
        )
    if backtest.start is None and (backtest.recurring_flows or case.references.cash_flows):
        raise InputError(
            f"{experiment.origin.place(('backtest',))}: recurring flows and benefits need a fixed date to "
            "count from, or each run would miss its first. Set `start`."
        )
    dates_on = partial(deal_dates, case.variant, market)
    blotter = Blotter(market, rows, case.opening, dates_on, "forward_rate" in data.accept)
    notes, ordered, theirs = list[Note](), None, None
    if trades:
        fills, notes = read_fills(trades, market, data.format)
        refuse_repeats(trades, fills)
        blotter.book(trades, fills)
    blotter.keep_unsettled()
    if orders:
        ordered = orders_within(read_fills(orders, market, None)[0], market, rows)
    if custodian:
        theirs, read = read_holdings(
            custodian, dates_on(rows.stop), data.format, data.accept, experiment.holdings, shorts=True
        )
        if theirs.date and abs((theirs.date - (end := market.date_at(rows.stop))).days) > 5:
            raise InputError(
                f"{custodian}: it is of {theirs.date}, but the run ends on {end}. Give that day's."
            )
        notes += read
    case = replace(
        case, opening=blotter.opening, notes=(*case.notes, *notes, *blotter.notes, *blotter.unclosed_notes())
    )
    return RealRecord(replace(study, experiment=experiment, cases=(case,)), blotter, ordered, theirs)


def performance(real: RealRecord) -> Result:
    case, booked, market = real.case, real.blotter.booked, real.case.market
    policy: Policy = ModelPolicy(case)
    for choices in tried(real.study, Executor())[0]:
        policy, own = switching(choices.phases), tuple(dict.fromkeys((*case.notes, *choices.notes)))
        case = replace(choices.followed, opening=case.opening, notes=own)
        real = replace(real, study=replace(real.study, choices=choices.table()))
    answers = orders_of(booked, real.orders or ())
    quotes = {each: _quote(each, order, case) for each, order in answers.items()}

    def replayed(*, at_market: bool) -> BacktestRecord:
        parts = case.costs, replace(case.schedule, lag=0), case.mandate.allowed, case.flows, case.size_costs
        with case.running():
            replay = Replay(market, *parts, case.book, custody=case.mandate.custody)
            return replay.run(executions(booked, market, quotes, at_market=at_market))

    record, at_market, model = replayed(at_market=False), replayed(at_market=True), policy.run(case.book)
    if record.exhausted or at_market.exhausted or model.exhausted:
        raise InputError("backtest.flows take out more than the book is worth. Correct them.")
    shortfall = Shortfall(record, at_market, model, market, case.references.paths.get("benchmark"))
    tables = {"performance": shortfall.effects(), "shortfall": shortfall.wealth()}
    tables["fills"], notes = fill_table(booked, market, quotes), list[Note]()
    if real.orders is not None:
        tables["order_status"] = status = order_status(real.orders, answers)
        odd = status[status["status"] != "filled"]
        if items := some(odd["kind"] + " " + odd["name"] + " (" + odd["status"] + ")"):
            notes.append(Note("orders_unfilled", f"The fills depart from the orders: {items}."))
    dates, book = real.blotter.dates_on(case.last_row), real.blotter.closing(_closing(case, record))
    notes += _oversold(case, book)
    if theirs := real.custodian:
        tables["reconciliation"] = table = reconciliation(book, theirs, dates.market)
        notes += reconciliation_notes(table)
        book = replace(
            book,
            assets=theirs.assets,
            cash=theirs.cash,
            prices=np.where(theirs.prices > 0, theirs.prices, book.prices),
        )
    for table in tables.values():
        table.insert(0, "strategy", case.name)
    tables["holdings"] = holdings_table(book, dates, finest_amounts(dates.market, book.wealth(dates.market)))
    case = replace(case, schedule=replace(case.schedule, lag=0), notes=(*case.notes, *notes))
    result = result_of(replace(real.study, cases=(case,)), record)
    return Result(result.study, result.tables | tables)


def _quote(booked: Booked, order: Fill | None, case: Case) -> float:
    """The price that an asset's fill is measured against: its order's, or on the first date the holdings'."""
    if booked.fill.second is not None:
        return np.nan
    assert case.opening
    held = case.opening.prices[booked.fill.first] if booked.row == case.rows[0] else np.nan
    return order.rate if order and order.rate > 0 else float(held)


def _closing(case: Case, record: BacktestRecord) -> Statement:
    """Its assets and cash. Quoted prices move with the assets' indices."""
    assert case.opening
    market, units, spot = case.market, record.value[-1] / record.wealth[-1], case.market.spot(record.last_row)
    cash, home = np.zeros(len(market.currencies)), market.universe.currency_of
    cash[: len(spot)] = record.cash[-1] * units / spot
    cash[0] -= record.owed[-1] * units
    assets = np.where(np.abs(record.assets[-1]) > _SOLD_OUT, record.assets[-1] * units / spot[home], 0.0)
    growth, finest = (
        market.prices[record.last_row] / market.prices[record.first_row],
        finest_amounts(market.until(record.last_row), record.value[-1]),
    )
    return replace(
        case.opening,
        assets=rounded(assets, finest[home]),
        cash=rounded(cash, finest),
        prices=case.opening.prices * growth,
        turnover=0.0,
    )


def _oversold(case: Case, book: Statement) -> list[Note]:
    assert case.opening
    universe = case.market.universe
    short = (
        (book.assets < 0) & (case.opening.assets >= 0) & ~universe.futures & (case.mandate.min_weights >= 0)
    )
    names, far = some(np.array(universe.assets)[short]), short & (-book.assets > _MOVE * case.opening.assets)
    if far.any() and "short_holding" not in case.variant.experiment.data.accept:
        raise InputError(
            f"The fills sell far more than was held of {some(np.array(universe.assets)[far])}. Correct them "
            "or the holdings. If the book did go short, set data.accept: [short_holding]."
        )
    return [Note("doubtful_fill", f"The fills sell more than was held of {names}.")] if names else []


@one_thread()
def run_performance(
    experiment: Experiment,
    holdings: _Path,
    trades: _Path | None = None,
    *,
    orders: _Path | None = None,
    custodian: _Path | None = None,
    strategy: str | None = None,
    as_of: dt.date | None = None,
    market: Market | None = None,
) -> Result:
    """The book in `holdings` through the fills in `trades`, up to `as_of` or the end of the backtest.

    The result has a backtest's tables, `.performance` and the closing `.holdings`. With `orders` it also has
    `.order_status`, and with a `custodian`'s holdings of the last date, `.reconciliation`.
    """
    trades, orders, custodian = (Path(each) if each else None for each in (trades, orders, custodian))
    day = pd.Timestamp(as_of).date() if as_of else None
    return performance(
        read_record(
            experiment,
            Path(holdings),
            trades,
            orders=orders,
            custodian=custodian,
            strategy=strategy,
            as_of=day,
            market=market,
        )
    )
