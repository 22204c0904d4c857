"""Today's orders for a real book. They are proposals: nothing is placed."""

import datetime as dt
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ipo_core.analysis.contributions import risk_parts
from ipo_core.analysis.forecaster import Forecaster
from ipo_core.experiment.experiment import Experiment
from ipo_core.ledger.costs import Paid
from ipo_core.ledger.decision import Decision
from ipo_core.market.market import Market
from ipo_core.orders.lot_search import best_lots
from ipo_core.orders.next_holdings import holdings_table
from ipo_core.orders.notes import breach_notes, closed_notes, collateral_notes, dealing_notes, option_notes
from ipo_core.orders.review import ReviewedBook, both_books, changes, far_from_target, risk_table
from ipo_core.orders.rounding import Rounder
from ipo_core.orders.size_check import check_size
from ipo_core.orders.table import order_table
from ipo_core.risk.cvar import CVaR
from ipo_core.runs.check import compliance_of
from ipo_core.runs.exact_trade import exact_trade
from ipo_core.runs.real_book import RealBook, read_book
from ipo_core.runs.result import Result
from ipo_core.runs.steps import Executor
from ipo_core.runs.tables import DecisionTables, risk_tables
from ipo_core.runs.threads import one_thread
from ipo_core.study.case import Case


def propose(real: RealBook, *, accept_breach: bool = False) -> Result:
    """The strategy's decision from the book, as orders. InfeasibleError if they would break the mandate."""
    case, book, dates, market = real.case, real.with_flow, real.dates, real.case.market
    own = case.scenarios(case.last_row)
    with case.running():
        decision, exact, scenarios, scored, judge = exact_trade(real, own, accept_breach=accept_breach)
        rounder = Rounder(scored.costs, book, exact, dates, real.flow, case.mandate.custody)
        trades, searched = best_lots(rounder, judge)
    orders, timing = order_table(book, trades, dates, real.flow)
    if "order_size" not in case.variant.experiment.data.accept:
        check_size(market, book, orders, exact.weights.assets.clip(0).sum())

    before = compliance_of(real, scenarios, judge.context.flat.horizon)[1]
    after = judge.table(trades.weights, book.turnover)
    binding = after[after["stated"] | case.model.follows_mandate]
    broken = binding[~binding["holds"]]
    notes = [*case.notes, *(own.notes if own else ()), *searched, *closed_notes(scored)]
    notes += [*breach_notes(broken, "After the orders, the book"), *timing, *dealing_notes(trades, dates)]
    forecaster, books = Forecaster(scored), both_books(scored, case.model, book, trades)
    review = _risk_review(case, forecaster, decision, books)
    notes += [
        *option_notes(scored, dates),
        *collateral_notes(scored, trades, exact.called, review.get("stress")),
    ]
    changed = changes(market, book, exact.weights, trades)
    notes += far_from_target(changed)
    tables, date, wealth = DecisionTables("date"), pd.Timestamp(market.date), book.wealth(market)
    tables.note(case.name, date, notes)
    turnover = trades.weights.turnover(scored.before_flow)
    summary = {"turnover": turnover, "wealth_before": wealth - real.flow, "wealth_after": trades.wealth}
    paid = Paid(*(cost / wealth for cost in trades.charges.paid))
    done = replace(decision, weights=trades.weights)
    tables.add(case, case.last_row, date, done, paid, **summary, flow=real.flow)

    if decision.keeps_any and decision.weights:
        changed = changes(market, book, decision.weights, trades)
    compliance = pd.concat({"before": before, "after": after}, names=["book"]).reset_index("book")
    extra = {
        "orders": orders,
        "changes": changed,
        "risk": risk_table(forecaster, books),
        "compliance": compliance.reset_index(drop=True),
        "breaches": pd.DataFrame({"rule": broken["rule"].array, "missed_by": -broken["headroom"].to_numpy()}),
    }
    for table in extra.values():
        table.insert(0, "strategy", case.name)
    used = min(book.turnover + turnover, case.mandate.settings.max_turnover or 0.0)
    extra["holdings"] = holdings_table(replace(trades.after, turnover=used), dates, trades.finest)
    laid_out = tables.with_notes(real.study, "decisions")
    laid_out["positions"] = _with_outside_cash(laid_out["positions"], changed.assign(date=date), market)
    return Result(real.study, extra | laid_out | review)


def _risk_review(
    case: Case, forecaster: Forecaster, decision: Decision, books: list[ReviewedBook]
) -> dict[str, pd.DataFrame]:
    """Where the forecast risk of both books is, and their stress tests."""
    context = forecaster.context
    measure, universe, risks, rows = case.model.measure(), context.universe, [], []
    if measure.follows_path and not decision.in_sample and context.flat.horizon > 1:
        measure = CVaR()  # a rule without scenarios is judged on overlapping returns, which are no path
    relative_to = decision.in_sample.relative_to if decision.in_sample else None
    tests = case.stresses(context)
    for when, weights, held, outside in books:
        total = forecaster.forecast(held, measure, relative_to).risk
        parts = risk_parts(forecaster.with_forecast_means, measure, held, relative_to, total)
        risks.append(((case.name, when), universe, parts))
        rows += [
            {"strategy": case.name, "book": when, **test.on(weights, universe, outside)} for test in tests
        ]
    return dict(risk_tables(risks, ["strategy", "book"])) | ({"stress": pd.DataFrame(rows)} if rows else {})


def _with_outside_cash(positions: pd.DataFrame, changed: pd.DataFrame, market: Market) -> pd.DataFrame:
    """Cash outside the universe that a lot left unsold is a position too."""
    outside = market.currencies[len(market.universe.currencies) :]
    left = changed[(changed["kind"] == "cash") & (changed["after"] > 1e-12) & changed["name"].isin(outside)]
    left = left.rename(columns={"after": "weight"})[positions.columns]
    return pd.concat([positions, left], ignore_index=True) if len(left) else positions


@one_thread()
def run_rebalance(
    experiment: Experiment,
    holdings: str | os.PathLike[str],
    *,
    today: dt.date | None = None,
    as_of: dt.date | None = None,
    strategy: str | None = None,
    max_age_days: int | None = None,
    market: Market | None = None,
    flow: float = 0.0,
    accept_breach: bool = False,
) -> Result:
    """Orders for the book in a holdings file, in this process. The result has `.orders` and `.positions`.

    The library reads no clock. Give `today` for true value dates and to have stale data refused; without
    it the market's last date stands for today. `as_of` is a past day to stand for today, with the data known
    then. `flow` is base cash to invest, or below 0 to raise. Orders that would break a stated rule of the
    mandate raise InfeasibleError, unless `accept_breach`.
    """
    real = read_book(
        "rebalance",
        experiment,
        Path(holdings),
        today=today,
        as_of=as_of,
        max_age_days=max_age_days,
        strategy=strategy,
        market=market,
        flow=flow,
        executor=Executor(),
    )
    return propose(real, accept_breach=accept_breach)
