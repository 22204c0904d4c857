"""A strategy's decision for a real book, and its trade before rounding, judged by the mandate."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipo_core.backtest.execution import OVERRIDDEN, Bands
from ipo_core.backtest.fallbacks import kept_within_mandate
from ipo_core.errors import InfeasibleError, SolverError
from ipo_core.ledger.book import Book
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.sizing import Trade
from ipo_core.ledger.targets import target_of
from ipo_core.ledger.weights import Weights
from ipo_core.models.base.compliance import meets
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.nearest import MOVED, nearest_within_mandate
from ipo_core.orders.compliance import SOLVER_NOISE, Judge, incurable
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
        return context.with_slack({settings.label("max_turnover"): -used}) if used else context

    def traded(bands: Bands) -> tuple[Decision, Trade]:
        decision = case.ready_to_trade(chosen, context, settled=cash_moved, bands=bands)
        trade = _trade(opening, decision, context, settled=cash_moved)
        own_stage = context.first_stage if decision.first_stage else context
        # Each trade's own costs move it again, by a thousandth as much.
        for _ in range(2 * (bound and not trade.called)):
            if moved := _refitted(trade.weights, own_stage):
                decision, trade = decision.noting(MOVED), _trade(opening, moved, context, settled=True)
        return decision, trade

    strict = context_on(own)
    chosen, context = _decision(real, strict)
    decision, trade = traded(case.variant.bands)
    scenarios = own or real.history(trade.weights.assets != 0)
    scored = strict if own else replace(context_on(scenarios), any_history=True)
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


def _decision(real: RealBook, context: DecisionContext) -> tuple[Decision, DecisionContext]:
    """With the context that it was taken in, whose mandate gives way where no trade could meet it."""
    case, is_spent = real.case, real.statement.turnover > 0
    try:
        return case.decide(context), context
    except (InfeasibleError, SolverError):
        if not (case.model.follows_mandate and ((slack := incurable(context)) or is_spent)):
            raise
    context = context.with_slack(slack)
    with suppress(InfeasibleError, SolverError):
        return case.decide(context), context
    return kept_within_mandate(context, real.statement.book(case.market).weights), context


def _trade(opening: Book, decision: Decision, context: DecisionContext, *, settled: bool) -> Trade:
    target, untouched = target_of(decision, context.held, context.terms, context.costs, settled=settled)
    custody, how = context.mandate.custody, (context.costs, target, context.terms, untouched)
    _, trade = custody.traded(opening, *how, decision) if custody else opening.traded(*how)
    if trade.postponed:
        raise InfeasibleError("The open markets cannot pay for the trade. Wait for the others.")
    return trade


def _refitted(weights: Weights, context: DecisionContext) -> Decision | None:
    """If a solver's tolerance, or costs beside closed assets, have left the trade just past a limit."""
    held, turnover = context.held, context.mandate.settings.label("max_turnover")
    assets = np.where(context.closed, weights.assets, held.assets)
    gained = float(np.abs(assets - held.assets).sum()) / 2  # it counts as turnover too
    after = replace(context, held=replace(held, assets=assets)).with_slack({turnover: -gained})
    if meets(after, weights):
        return None
    with suppress(InfeasibleError, SolverError):
        inside, foreign_cash = after.with_slack({turnover: -SOLVER_NOISE}), bool(weights.cash[1:].any())
        return nearest_within_mandate(Decision("kept", weights), inside, foreign_cash=foreign_cash)
    return None
