"""Today's orders for a real book. They are proposals: nothing is placed."""

import datetime as dt
import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ipo_core.analysis.contributions import risk_parts
from ipo_core.analysis.forecaster import Forecaster
from ipo_core.backtest.account import Account, can_pay
from ipo_core.backtest.execution import target_of
from ipo_core.errors import InfeasibleError, InputError, Note, nearest, some, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.checks import check_market
from ipo_core.market.market import Market
from ipo_core.market.synthetic import synthetic_market
from ipo_core.models.base.model import DecisionContext
from ipo_core.orders.dates import DealDates
from ipo_core.orders.freshness import check_age
from ipo_core.orders.holdings import read_holdings
from ipo_core.orders.lot_search import within_mandate
from ipo_core.orders.notes import dealing_notes
from ipo_core.orders.review import ReviewedBook, both_books, changes, far_from_target, risk_table
from ipo_core.orders.rounding import Rounder
from ipo_core.orders.size_check import check_size
from ipo_core.orders.statement import Statement
from ipo_core.orders.table import order_table
from ipo_core.portfolio.costs import Paid
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.size_costs import SizeCosts
from ipo_core.portfolio.sizing import CannotTrade
from ipo_core.risk.cvar import CVaR
from ipo_core.runs.result import Result
from ipo_core.runs.tables import DecisionTables, risk_tables
from ipo_core.runs.threads import one_thread
from ipo_core.scenarios.generator import shared_history
from ipo_core.scenarios.generators.historical import Historical
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.study.case import Case
from ipo_core.study.preparation import Study, prepare
from ipo_core.study.usage import holding


@dataclass(frozen=True, eq=False)
class RebalancePlan:
    study: Study
    """With one case."""
    book: Statement
    dates: DealDates
    flow: float = 0.0
    """The amount of the base to invest, or below 0 to raise. It is in the book's cash already."""


def prepare_rebalance(
    experiment: Experiment,
    holdings: Path,
    *,
    today: dt.date | None,
    max_age_days: int | None = None,
    strategy: str | None = None,
    market: Market | None = None,
    flow: float = 0.0,
) -> RebalancePlan:
    """Raises InputError for whatever would stop the orders, short of solving."""
    study = prepare(experiment, "rebalance", market)
    cases = {case.name: case for case in study.cases}
    place = experiment.origin.place(("strategies",))
    if strategy is None and len(cases) > 1:
        message = f"orders follow one strategy. Name it with --strategy: {', '.join(list(cases)[:20])}."
        raise InputError(f"{place}: {message}")
    if strategy is not None and strategy not in cases:
        raise InputError(f"{place}: none is named '{strategy}'. {nearest(strategy, cases)}")
    case = cases[strategy] if strategy else study.cases[0]
    # The synthetic market has no present, so its last date stands for today.
    assumed = today is None and not case.market.synthetic
    today = case.market.date if today is None or case.market.synthetic else pd.Timestamp(today).date()
    variant = case.variant
    dates = DealDates(case.market, case.schedule, variant.experiment.backtest.every, today)
    data = variant.experiment.data
    shorts = case.model.may_short(case.mandate)
    book, notes = read_holdings(
        Path(holdings), dates, data.format, data.accept, experiment.holdings, shorts=shorts
    )
    _check_holdings(case.market, book, data.accept)
    with experiment.origin.locating(), within("costs"):
        traded = case.mandate.allowed | (book.assets != 0)
        case = replace(case, size_costs=SizeCosts.of(variant.costs, case.market, traded, slice(-1, None)))
    notes += check_age(case.market, book, case.mandate.allowed, today, max_age_days)
    if assumed:
        notes += (
            Note("today_assumed", f"No `today` is given, so {today} stands for it, however old it is."),
        )
    return RebalancePlan(
        replace(study, cases=(case,), notes=study.notes + notes), _with_flow(case, book, flow), dates, flow
    )


def _with_flow(case: Case, book: Statement, flow: float) -> Statement:
    market, worth = case.market, book.wealth(case.market)
    if not np.isfinite(flow):
        raise InputError(f"the amount to invest or raise is {flow}. Give a number.")
    if flow < 0 and not can_pay(book.book(market), case.costs_on(case.last_row, worth), -flow / worth):
        raise InputError(
            f"{market.universe.base} {-flow:,.2f} cannot be raised from a book worth {worth:,.2f}, once the "
            "costs of selling are paid. Raise less."
        )
    return replace(book, cash=book.cash + flow * np.eye(len(book.cash))[0])


def _check_holdings(market: Market, book: Statement, accept: Collection[str]) -> None:
    """The book may hold assets and currencies that the strategy does not use."""
    held = holding(market, book.assets != 0, (market.currencies[at] for at in book.currencies(market)))
    check_market(market, accept, [held.between(len(market.dates) - 1, len(market.dates) - 1)], orders=True)


def propose(plan: RebalancePlan) -> Result:
    """The strategy's decision from the book, as orders, with the mandate checked again after rounding."""
    (case,), book, dates = plan.study.cases, plan.book, plan.dates
    market, scenarios = case.market, case.scenarios(case.last_row)
    opening, settled = book.book(market, case.costs).settled()
    held, terms = opening.weights, opening.terms(dates.maturities(book.forwards))
    inflow = plan.flow / opening.wealth * np.eye(len(held.cash))[0] if plan.flow else None
    account, costs = Account(opening.wealth, inflow), case.costs_on(case.last_row, opening.wealth)
    context = case.context(case.last_row, scenarios, opening, account, first_purchase=not held.assets.any())
    context = replace(context, given_terms=terms)
    with case.running():
        cash_moved = settled is not None or bool(plan.flow)
        decision = case.decide_and_trade(context, settled=cash_moved)
        target, untouched = target_of(decision, held, terms, costs, settled=cash_moved)
        try:
            _, exact = opening.traded(costs, target, terms, untouched)
        except CannotTrade:
            raise InfeasibleError("The open markets cannot pay for the trade. Wait for the others.") from None
        rounder = Rounder(costs, book, exact, dates)
        scored = context if scenarios else _on_history(case, context)
        trades, broken, searched = (
            within_mandate(rounder, scored, (decision.first_stage or scored.flat).horizon)
            if case.model.follows_mandate
            else (rounder.trades(), {}, ())
        )
    changed = changes(market, book, exact.weights, trades)

    notes = [*case.notes, *(scenarios.notes if scenarios else ()), *searched]
    if context.closed.any():
        names = ", ".join(np.array(market.universe.assets)[context.closed])
        notes.append(Note("market_closed", f"Not traded, having no price on {market.date}: {names}."))
    if names := some(
        np.array(market.universe.currencies)[context.today.closed_currencies & case.mandate.reachable]
    ):
        notes.append(
            Note("currency_closed", f"Not traded, having no exchange rate on {market.date}: {names}.")
        )
    notes += [
        Note("breach", f"After rounding, '{rule}' is missed by {miss:.4g}.") for rule, miss in broken.items()
    ]
    tables, date, before = DecisionTables(plan.study, "date"), pd.Timestamp(market.date), book.wealth(market)
    tables.note(case.name, date, [*notes, *far_from_target(changed), *dealing_notes(trades, dates)])
    paid = Paid(*(cost / before for cost in trades.charges.paid))
    summary = {
        "turnover": trades.weights.turnover(context.before_flow),
        "wealth_before": before - plan.flow,
        "wealth_after": trades.wealth,
        "flow": plan.flow,
    }
    tables.add(case, case.last_row, date, replace(decision, weights=trades.weights), paid, **summary)
    forecaster, books = Forecaster(scored), both_books(scored, case.model, book, trades)
    extra = {
        "orders": order_table(book, trades, dates),
        "changes": changed,
        "risk": risk_table(forecaster, books),
        "breaches": pd.DataFrame(list(broken.items()), columns=["rule", "missed_by"]),
    }
    if "order_size" not in case.variant.experiment.data.accept:
        check_size(market, book, extra["orders"], exact.weights.assets.clip(0).sum())
    for table in extra.values():
        table.insert(0, "strategy", case.name)
    laid_out = tables.tables("decisions")
    laid_out["positions"] = _with_outside_cash(laid_out["positions"], changed.assign(date=date), market)
    return Result(plan.study, extra | laid_out | _risk_review(case, forecaster, decision, books))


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
        parts = risk_parts(forecaster.with_forecast_means, measure, held[:2], 0.0, relative_to, total)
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
    strategy: str | None = None,
    max_age_days: int | None = None,
    market: Market | None = None,
    flow: float = 0.0,
) -> Result:
    """Orders for the book in a holdings file, in this process. The result has `.orders` and `.positions`.

    The library reads no clock. Give `today` for true value dates and to have stale data refused; without
    it the market's last date stands for today. `flow` is base cash to invest, or below 0 to raise.
    """
    return propose(
        prepare_rebalance(
            experiment,
            Path(holdings),
            today=today,
            max_age_days=max_age_days,
            strategy=strategy,
            market=market,
            flow=flow,
        )
    )


def _on_history(case: Case, context: DecisionContext) -> DecisionContext:
    """With scenarios to show the risk of a fixed rule that has none."""
    everything, row = np.ones_like(case.mandate.allowed), case.last_row
    longest = shared_history(case.market, everything)
    settings = Historical(kind="historical", window=min(longest, 5 * USUAL_YEAR[case.market.frequency]))
    scenarios = ScenarioSource(settings, case.market, everything, case.horizon, 0, row).at(row)
    references = replace(case.references, modelled=(), indices=()).today(row, scenarios, None)
    return replace(context, scenarios=scenarios, references=references)


def synthetic_holdings() -> pd.DataFrame:
    """A synthetic book in the synthetic market: every asset, some cash and one open forward."""
    market = synthetic_market()
    amounts = np.round(1e7 / market.spot()[market.universe.currency_of], -3)
    rows = [
        ("asset", name, amount, np.nan) for name, amount in zip(market.universe.assets, amounts, strict=True)
    ]
    rate = round(1.01 * market.spot()[market.universe.currency_index("EUR")], 4)
    rows += [("cash", "USD", 2e6, np.nan), ("cash", "GBP", 5e5, np.nan), ("forward", "EURUSD", -1e7, rate)]
    return pd.DataFrame(rows, columns=["kind", "name", "amount", "rate"])
