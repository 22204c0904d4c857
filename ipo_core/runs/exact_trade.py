"""A strategy's decision for a real book, and its trade before rounding, judged by the mandate."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipo_core.backtest.execution import OVERRIDDEN, Bands, target_of
from ipo_core.errors import InfeasibleError
from ipo_core.models.base.model import DecisionContext
from ipo_core.models.base.nearest import nearest_within_mandate
from ipo_core.orders.compliance import Judge, incurable, with_slack
from ipo_core.portfolio.book import Book
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.sizing import CannotTrade, Trade
from ipo_core.runs.real_book import RealBook
from ipo_core.scenarios.tree import Scenarios


class ExactTrade(NamedTuple):
    decision: Decision
    trade: Trade
    scenarios: Scenarios
    """The strategy's own, or else past returns."""
    scored: DecisionContext
    """With those."""
    judge: Judge


def exact_trade(real: RealBook, own: Scenarios | None, *, accept_breach: bool) -> ExactTrade:
    """From the strategy's `own` scenarios. InfeasibleError for a breach that other orders would avoid."""
    case, bound = real.case, real.case.model.follows_mandate
    opening, settled = real.with_flow.book(case.market, case.costs).settled()
    cash_moved = settled is not None or bool(real.flow)

    def context_on(scenarios: Scenarios | None) -> DecisionContext:
        context, settings = real.context(scenarios, opening, real.flow), case.mandate.settings
        used = min(real.statement.turnover, settings.max_turnover or 0.0)
        return with_slack(context, {settings.label("max_turnover"): -used}) if used else context

    def traded(bands: Bands) -> tuple[Decision, Trade]:
        decision = case.ready_to_trade(chosen, context, settled=cash_moved, bands=bands)
        trade = _trade(opening, decision, context, settled=cash_moved)
        if bound and context.closed.any():
            trade = _refitted(opening, trade, context.first_stage if decision.first_stage else context)
        return decision, trade

    context = context_on(own)
    try:
        chosen = case.decide(context)
    except InfeasibleError:
        if not (bound and (slack := incurable(context))):
            raise
        chosen = case.decide(context := with_slack(context, slack))
    decision, trade = traded(case.variant.bands)
    scenarios = own or real.history(trade.weights.assets != 0)
    scored = context_on(own) if own else replace(context_on(scenarios), any_history=True)
    judge = Judge.of(scored, (decision.first_stage or scored.flat).horizon, bound=bound)
    if not (bound or accept_breach):
        judge.require_scenarios(trade.weights)
    missed = {} if accept_breach else judge.avoidable(trade.weights)
    if missed and case.variant.bands != Bands():
        decision, trade = traded(Bands())
        decision, missed = decision.noting(OVERRIDDEN), judge.avoidable(trade.weights)
    if missed:
        rules = "; ".join(f"'{label.text}' by {miss:.4g}" for label, miss in missed.items())
        remedy = "Change the strategy" if bound else "Give the rule `within_mandate: true`"
        raise InfeasibleError(
            f"No orders are written, since they would miss {rules}. {remedy}, or pass --accept-breach."
        )
    return ExactTrade(decision, trade, scenarios, scored, judge)


def _trade(opening: Book, decision: Decision, context: DecisionContext, *, settled: bool) -> Trade:
    target, untouched = target_of(decision, context.held, context.terms, context.costs, settled=settled)
    try:
        return opening.traded(context.costs, target, context.terms, untouched)[1]
    except CannotTrade:
        raise InfeasibleError("The open markets cannot pay for the trade. Wait for the others.") from None


def _refitted(opening: Book, trade: Trade, context: DecisionContext) -> Trade:
    """Costs raise the weights of closed assets, which can push the others just past a limit."""
    weights, as_it_is = trade.weights, Decision("feasible", trade.weights)
    assets = np.where(context.closed, weights.assets, context.held.assets)
    after = replace(context, held=replace(context.held, assets=assets, unrealised=weights.unrealised))
    with suppress(InfeasibleError):
        moved = nearest_within_mandate(as_it_is, after, foreign_cash=bool(weights.cash[1:].any()))
        return trade if moved is as_it_is else _trade(opening, moved, context, settled=True)
    return trade
