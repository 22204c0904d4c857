"""Assets first and the overlay afterwards, which Chatsanga and Parkes compare with choosing both at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import DUST
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.optimiser import Problem, infeasibility_error
from ipo_core.pathwise import total
from ipo_core.solvers.choose import NOTHING_DISCRETE
from ipo_core.solvers.program import ConstraintLabel
from ipo_core.solvers.solver import Objective

_FIRST_STEP = ConstraintLabel("the assets chosen in the first of two steps", "fact")
_CLOSE, _MOST_TRIALS = 1e-8, 25


class TwoSteps:
    """Both steps pursue one objective. Options, and rules on exposures and forwards, wait for the second."""

    def __init__(self, context: DecisionContext, problem: Callable[[HoldingPeriod, str], Problem]) -> None:
        self._context, self._problem = context, problem
        unhedged = replace(context, mandate=context.mandate.without_overlay, new_options=None)
        self._first = problem(HoldingPeriod(unhedged), "first step")

    def solve(self, objective: Objective, cap: float | None = None) -> Decision:
        bounded = objective.target is not None or cap is not None
        first = self._first.solve(objective, cap)
        at_end = bounded and first.weights is None
        if at_end:  # the overlay may still reach what the assets alone cannot
            first = self._first.solve(_furthest(objective))
        if first.weights is None:
            return first
        second = self._second(first).solve(objective, cap)
        if second.weights is None and not bounded:
            raise infeasibility_error(self._overlay_on(first.weights.assets, complete=True).program())
        if second.weights is None and not at_end and (moved := self._with_room(objective, cap, first)):
            first, second = moved, self._second(moved).solve(objective, cap)
        return _joined(first, second).noting(*self._margin_notes(second))

    def _second(self, first: Decision) -> Problem:
        assert first.weights is not None
        return self._problem(self._overlay_on(first.weights.assets), "second step")

    def _with_room(self, objective: Objective, cap: float | None, missed: Decision) -> Decision | None:
        """The first step with just enough more return, or less risk, to pay for a compulsory overlay."""
        from scipy.optimize import brentq

        key, sign, asked = ("target", 1, objective.target) if cap is None else ("cap", -1, cap)
        assert asked is not None
        furthest = _furthest(objective)

        def level(step: Decision) -> float:
            return step.risk if objective.target is None else step.expected_return

        end = self._first.solve(furthest)
        if end.weights is None:
            return None
        firsts, spares = {level(missed): missed, level(end): end}, dict[float, float]()

        def spare(at: float) -> float:
            """By how much the second step can beat the objective, after a first step at this level."""
            if at not in firsts:
                solve = self._first.solve
                firsts[at] = solve(replace(objective, target=at)) if cap is None else solve(objective, at)
            if at not in spares:
                best = firsts[at] if firsts[at].weights is None else self._second(firsts[at]).solve(furthest)
                spares[at] = -1.0 if best.weights is None else sign * (level(best) - asked)
            return spares[at]

        if not spare(level(missed)) < 0 <= spare(level(end)):
            return None
        brentq(spare, level(missed), level(end), xtol=_CLOSE, maxiter=_MOST_TRIALS, disp=False)
        chosen = sign * min(sign * at for at, room in spares.items() if room >= 0)
        message = (
            f"No overlay that the mandate allows kept the first step's assets within the {key} of "
            f"{asked:.4%}, so that step took a {key} of {chosen:.4%}."
        )
        return firsts[chosen].noting(Note("first_step_moved", message))

    def _overlay_on(self, assets: Floats, *, complete: bool = False) -> HoldingPeriod:
        """The assets stay, but move in step to pay for margin and premiums, down to their least holdings."""
        context, funded = self._context, self._context.universe.funded
        period = HoldingPeriod(context, complete=complete)
        builder, tradable, options = (
            period.builder,
            np.flatnonzero(~context.closed),
            period.positions.new_options,
        )
        chosen, held = assets[tradable], period.positions.assets[tradable]
        floor, needs_margin = chosen, context.costs.margin and (options or context.mandate.usable.any())
        if needs_margin or options:
            floor = np.minimum(chosen, context.mandate.settings.min_holding or 0.0)
            floor = np.where(context.universe.futures[tradable], chosen, floor)
            loose = np.flatnonzero(chosen > floor)
            kept = builder.variables(1, 2.0 if options else 1.0).mixed((chosen - floor)[loose, None])
            builder.require("first step", held[loose] - kept, floor[loose], floor[loose], label=_FIRST_STEP)
        most = np.where(chosen > floor, np.inf, chosen) if options else chosen
        builder.require("first step", held, floor, most, label=_FIRST_STEP)
        if options and not context.mandate.custody:  # there, base cash may pay
            spent, before = (period.positions.assets * funded).total() + options.value, total(assets * funded)
            builder.require(
                "first step", spent, -np.inf if needs_margin else before, before, label=_FIRST_STEP
            )
        return period

    def _margin_notes(self, second: Decision) -> tuple[Note, ...]:
        """A floor that the first step's assets only just meet can leave no way to raise margin."""
        context, weights = self._context, second.weights
        if (
            weights is None
            or weights.cash[0] > DUST
            or weights.may_borrow
            or not (context.costs.margin and context.mandate.usable.any())
        ):
            return ()
        floors = {
            limit.text
            for limit in context.mandate.limits
            if (np.abs(limit.assets @ weights.assets - limit.lower) <= 10 * DUST)[limit.lower > 0].any()
        }
        message = (
            "The first step's assets leave no cash for margin, and cannot shrink without breaking "
            f"{', '.join(sorted(floors))}. Add a limit such as `cash >= 0.05`, or use `approach: unified`."
        )
        return (Note("no_room_for_margin", message),) if floors else ()


def _furthest(objective: Objective) -> Objective:
    """Most return for an objective with a target, and least risk for one with a cap."""
    safest = Objective(objective.risk, seed=objective.seed)
    return safest if objective.target is None else replace(safest, aversion=0.0, reward=1.0)


def _joined(first: Decision, second: Decision) -> Decision:
    """The second step's decision, proven only as far as both steps are."""
    idle = all(any(note.kind == NOTHING_DISCRETE for note in step.notes) for step in (first, second))
    notes = (note for note in (*first.notes, *second.notes) if idle or note.kind != NOTHING_DISCRETE)
    second = replace(second, notes=tuple(dict.fromkeys(notes)))
    if second.weights is None:
        return second
    return replace(
        second,
        status=second.status if first.status == "optimal" else "feasible",
        solver=", then ".join(dict.fromkeys(str(step.solver) for step in (first, second))),
        gap=max(step.gap or 0.0 for step in (first, second)),
        tables={**second.tables, **first.tables},
    )
