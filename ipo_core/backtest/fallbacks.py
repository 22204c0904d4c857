"""What a backtest does on a date on which its model has no answer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ipo_core.errors import InfeasibleError, Note, SolverError
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.targets import drifted_target
from ipo_core.ledger.weights import Weights
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.nearest import MOVED, nearest_within_mandate
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.solvers.program import ConstraintLabel, Program

_ROOM = 1e-7
"""Beyond the least loosening, so that a solver is not left with a single point."""
_ROOM_BELOW_A_CAP = 1e-5
_PRICE_OF_CASH = 0.01
"""Too much cash is the least harmful breach."""


def decide_or_fall_back(
    decide: Callable[[DecisionContext], Decision],
    context: DecisionContext,
    last: Weights | None,
    *,
    bound: bool,
    is_first_date: bool,
) -> Decision:
    """The model's decision, or else the first fallback that works.

    1. If the mandate cannot be met, the model decides under the nearest mandate that can.
    2. The book is kept, and if the strategy is `bound` by the mandate, moved to the nearest that it allows.
    """
    if not context.eligible.any():
        note = Note(
            "nothing_eligible", "No asset can be held, so the book is in cash as far as it can be sold."
        )
        return Decision("kept", notes=(note, *context.left_out()), holdable=context.closed)
    notes: tuple[Note, ...] = ()
    if context.scenarios is None or context.has_scenarios:
        try:
            return decide(context)
        except (InfeasibleError, SolverError) as error:
            if is_first_date:
                raise type(error)(
                    f"on {context.market.date} there is no earlier decision to keep. {error}"
                ) from error
            notes = (
                Note("mandate_unmet" if isinstance(error, InfeasibleError) else "solver_failed", str(error)),
            )
    if bound:
        with suppress(InfeasibleError, SolverError):
            return _toward_mandate(decide, context, last or Weights.all_cash(context.universe), notes)
    return Decision("kept", notes=(*notes, _KEPT))


_KEPT = Note("book_kept", "Kept the drifted assets, with the last decision's cash and hedge ratios.")


def _toward_mandate(
    decide: Callable[[DecisionContext], Decision],
    context: DecisionContext,
    last: Weights,
    notes: tuple[Note, ...],
) -> Decision:
    slack = least_slack(context)
    context = replace(context.with_slack(slack), warm_start=WarmStart())
    if slack:
        missed = "; ".join(f"{label.text} by {miss:.4g}" for label, miss in slack.items())
        notes += (
            Note("mandate_loosened", f"Moved as far toward the mandate as it allows, and misses {missed}."),
        )
    if slack and (context.scenarios is None or context.has_scenarios):
        with suppress(InfeasibleError, SolverError):
            decision = decide(context)
            return replace(decision, status="kept", notes=(*notes, *decision.notes))
    moved = kept_within_mandate(context, last, notes)
    return moved if MOVED in moved.notes else replace(moved, weights=None)


def kept_within_mandate(context: DecisionContext, last: Weights, notes: tuple[Note, ...] = ()) -> Decision:
    """The drifted book with the `last` decision's cash and hedge ratios, moved as far as the mandate asks."""
    universe, held = context.universe, context.held
    drifted = held.assets * (context.eligible | context.closed)
    target = drifted_target(
        universe,
        drifted,
        last.within(universe, context.mandate.allowed_currencies),
        context.costs.margin,
        new_options=context.new_options,
        open_options=held.open_options,
    )
    as_it_is = Decision("kept", target(held.unrealised), notes=(*notes, _KEPT))
    moved = nearest_within_mandate(as_it_is, context, foreign_cash=bool(held.cash[1:].any()))
    return replace(moved, status="kept")


def least_slack(context: DecisionContext) -> dict[ConstraintLabel, float]:
    """How far rules must be loosened today.

    First `hedging` gives way as little as it can, then `max_turnover`, then the other rules together. So a
    forced sale may exceed the cap on turnover, and every other breach shrinks as fast as that cap allows.
    """
    from ipo_core.solvers.conflicts import least_loosening

    settings, slack = context.mandate.settings, dict[ConstraintLabel, float]()

    def feasible_set() -> Program:
        return loosened_set(context.with_slack(slack), foreign_cash=bool(context.held.cash[1:].any()))

    rules = [
        label
        for label in feasible_set().labels
        if label.unit != "fact" and label != settings.label("min_holding")
    ]
    first = [label for label in (settings.label("hedging"), settings.label("max_turnover")) if label in rules]
    for tier in filter(
        None, [*([label] for label in first), [label for label in rules if label not in first]]
    ):
        rules = [label for label in rules if label not in tier]
        prices = {label: _PRICE_OF_CASH if label == settings.label("max_cash") else 1.0 for label in tier}
        found = least_loosening(feasible_set().without(set(rules)), prices)
        if found is None:
            raise InfeasibleError
        slack |= {label: with_room(label, miss) for label, miss in found.items() if miss > _ROOM}
    return slack


def loosened_set(context: DecisionContext, *, foreign_cash: bool) -> Program:
    """The mandate with its slack. Costs play no part, unless they count toward a cap on risk."""
    costs = replace(context.costs, ticket=None) if context.mandate.risk_limits else context.costs.margin_only
    own = replace(context, costs=costs, warm_start=WarmStart())
    return HoldingPeriod(own, foreign_cash=foreign_cash).feasible_set()


def with_room(label: ConstraintLabel, miss: float) -> float:
    """The slack for a rule that must be missed by this much."""
    room = _ROOM_BELOW_A_CAP if label.unit == "risk" else _ROOM
    return float(np.ceil(miss - 1e-6)) if label.unit == "count" else miss + room
