"""Judges a real book by the mandate, and tells a breach that orders could avoid from one that they cannot."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipo_core.backtest.fallbacks import loosened_set, with_room
from ipo_core.errors import InputError, some
from ipo_core.ledger.weights import Weights
from ipo_core.models.base.compliance import TOLERANCE, Check, breaches, checks, risk_checks, tolerance
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.solvers.program import ConstraintLabel

Misses = dict[ConstraintLabel, float]
COLUMNS = ["rule", "value", "limit", "headroom", "holds", "name", "stated"]
SOLVER_NOISE = 2e-5
"""Turnover adds up a solver's errors in all the weights."""


@dataclass(frozen=True, eq=False)
class Judge:
    context: DecisionContext
    bound: bool
    """The mandate's defaults bind the orders too, and not only the rules that the user stated."""
    leeway: float
    """The last trade's costs rescaled every weight beside an unrealised gain, by this much at most."""

    @classmethod
    def of(cls, context: DecisionContext, periods: int, *, bound: bool) -> "Judge":
        """For weights that are held for `periods`. A lot may leave any currency unsold."""
        scenarios = context.scenarios
        if scenarios and periods < context.flat.horizon:
            context = replace(context, scenarios=replace(scenarios, stages=scenarios.stages[:1]))
        everywhere = replace(context.mandate, allowed_currencies=context.today.live_currencies)
        costs = context.costs
        dearest = sum(rates.max(initial=0.0) for rates in (costs.asset, costs.spot, costs.forward_spread))
        leeway = float(4 * dearest * np.sum(np.abs(context.held.forward_gain)))
        return cls(replace(context, mandate=everywhere, costs=costs.margin_only), bound, leeway)

    def is_rule(self, label: ConstraintLabel) -> bool:
        """The default of `max_cash` tells a model to invest. It does not forbid a book its odd cash."""
        is_on_cash = label == self.context.mandate.settings.label("max_cash")
        return label.is_stated or not (label.unit == "fact" or is_on_cash)

    def binds(self, label: ConstraintLabel) -> bool:
        return label.is_stated or (self.bound and self.is_rule(label))

    def missed(self, weights: Weights) -> Misses:
        """The rules that bind and are missed beyond their slack. What cannot be traded today is exempt."""
        found = breaches(self.context, _with_outside_cash(weights))
        return {label: miss for label, miss in found.items() if self.binds(label) and miss > self.leeway}

    def allowing(self, misses: Misses) -> "Judge":
        return replace(self, context=self.context.with_slack(misses))

    def avoidable(self, weights: Weights) -> Misses:
        """What is `missed`, but for breaches that no allowed trade can cure and that are no worse."""
        # Costs raise the weights of closed assets, and a fixed rule cannot allow for that.
        noise = 2 * np.abs(weights.assets - self.context.held.assets)[self.context.closed].sum()
        noise += SOLVER_NOISE * self.bound
        if not (missed := {label: miss for label, miss in self.missed(weights).items() if miss > noise}):
            return {}
        before, stuck = self.missed(self.context.held), incurable(self.context, self)
        return {
            label: miss
            for label, miss in missed.items()
            if stuck.get(label, 0.0) <= TOLERANCE or miss > before.get(label, 0.0) + TOLERANCE
        }

    def around(self, weights: Weights, target: Weights) -> HoldingPeriod:
        """The mandate's rows, for a search near rounded `weights`. New options have the `target`'s ratios."""
        # Closed markets are no rule of the user's, and costs move their weights a little.
        context = self.context
        assets = np.where(context.closed, weights.assets, context.held.assets)
        gain = weights.forward_gain + (context.held.unrealised - context.held.forward_gain)
        held, options = replace(context.held, assets=assets, unrealised=gain), context.new_options
        own = replace(context, held=held, new_options=options and options.pinned(target.new_options))
        return HoldingPeriod(own, complete=True, foreign_cash=True)

    def table(self, weights: Weights, turnover_used: float = 0.0) -> pd.DataFrame:
        """A row for each rule, about the asset, currency or pair that has the least headroom."""
        context, weights = replace(self.context, all_open=True), _with_outside_cash(weights)
        rows: dict[ConstraintLabel, tuple[float, float, float, str]] = {}
        for check in (*checks(context, weights), *risk_checks(context, weights)):
            if check.label == context.mandate.settings.label("max_turnover"):
                check = check._replace(values=check.values + turnover_used)
            if self.is_rule(check.label):
                rows[check.label] = min(_tightest(check), rows.get(check.label, (np.inf, 0.0, 0.0, "")))
        least = -max(tolerance(context, weights), self.leeway)
        cells = [
            (label.text, value, limit, max(room, 0.0) if room >= least else room, room >= least, name)
            for label, (room, value, limit, name) in rows.items()
        ]
        table = pd.DataFrame(cells, columns=COLUMNS[:-1]).assign(stated=[label.is_stated for label in rows])
        return table[np.isfinite(table["headroom"])].reset_index(drop=True)

    def require_scenarios(self, weights: Weights) -> None:
        """A cap on risk cannot be judged on scenarios that leave out a holding or the cap's reference."""
        context = self.context
        for label, cap in context.mandate.risk_limits.items():
            names = np.array(context.universe.assets)[(weights.assets != 0) & ~context.flat.eligible].tolist()
            if cap.relative_to and not context.references[cap.relative_to].is_in_scenarios:
                names.append(f"the {cap.relative_to}")
            if names:
                raise InputError(
                    f"'{label.text}' cannot be judged, for lack of history of {some(names)}. Give the "
                    "strategy `scenarios` with a shorter window, or add earlier prices."
                )


def _with_outside_cash(weights: Weights) -> Weights:
    """Cash in a currency that the universe lacks counts as base cash."""
    cash = weights.cash.copy()
    cash[0] += weights.invested - weights.paid_for
    return replace(weights, cash=cash)


def _tightest(check: Check) -> tuple[float, float, float, str]:
    """(headroom, value, limit, name). A ban, such as that on forwards, holds if there is nothing to ban."""
    if not len(check.values):
        limit = float(np.min(check.upper, initial=np.inf))
        return limit, 0.0, limit, ""
    at = int(check.headroom.argmin())
    value, lower, upper = (float(np.broadcast_to(each, check.values.shape)[at]) for each in check[1:4])
    limit = lower if value - lower < upper - value else upper
    return float(check.headroom[at]), value, limit, check.names[at] if check.names else ""


def incurable(context: DecisionContext, judge: Judge | None = None) -> Misses:
    """The least that rules must give way, where closed markets or `max_turnover` keep the book in breach.

    None gives way by more than the book misses it now. A mandate that no book could meet gets nothing.
    With a `judge`, only the rules that bind it count.
    """
    from ipo_core.solvers.feasibility import solve_linear

    anew = loosened_set(replace(context, all_open=True, first_purchase=True), foreign_cash=True)
    labels = [label for label in loosened_set(context, foreign_cash=True).labels if label.unit != "fact"]
    ignored = {label for label in labels if judge and not judge.binds(label)}
    if solve_linear(anew.without(ignored)) is None:
        return {}
    firm = {context.mandate.settings.label(key) for key in ("max_turnover", "max_borrowing", "min_holding")}
    free = [label for label in labels if label not in firm | ignored]
    # Most models sell all foreign cash, which takes turnover.
    found = (_least_within_misses(context, free, ignored, keeps) for keeps in (False, True))
    return next((slack for slack in found if slack is not None), {})


def _least_within_misses(
    context: DecisionContext, free: list[ConstraintLabel], ignored: set[ConstraintLabel], foreign_cash: bool
) -> Misses | None:
    from ipo_core.solvers.conflicts import least_loosening

    now, slack = breaches(context, context.held), Misses()
    while True:
        program = loosened_set(context.with_slack(slack), foreign_cash=foreign_cash).without(ignored)
        if (found := least_loosening(program, dict.fromkeys(free, 1.0))) is None:
            return None
        worse = [label for label in free if found[label] > now.get(label, 0.0) + TOLERANCE]
        if not worse:
            return slack | {label: with_room(label, miss) for label, miss in found.items() if miss > 0}
        slack |= {label: now[label] for label in worse if label in now}
        free = [label for label in free if label not in worse]
