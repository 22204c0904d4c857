"""Assets first and the overlay afterwards, which Chatsanga and Parkes compare with choosing both at once."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.models.model import Situation
from ipo_core.models.optimiser import Problem, unmet
from ipo_core.models.single_period import HoldingPeriod
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.weights import DUST
from ipo_core.solvers.choose import NOTHING_DISCRETE
from ipo_core.solvers.program import Rule
from ipo_core.solvers.solver import Goal

_FIRST_STEP = Rule("the assets chosen in the first of two steps", "fact")


class TwoSteps:
    """Both steps pursue the same goal. Rules on exposures and forwards wait for the second."""

    def __init__(self, situation: Situation, problem: Callable[[HoldingPeriod, str], Problem]) -> None:
        self._situation, self._problem = situation, problem
        rules = situation.rules
        unhedged = replace(
            rules,
            mandate=rules.mandate.model_copy(update={"hedging": "none"}),
            limits=tuple(limit for limit in rules.limits if not limit.exposures.any()),
            forward_bounds=(),
        )
        self._first = problem(HoldingPeriod(replace(situation, rules=unhedged)), "first step")

    def solve(self, goal: Goal) -> Decision:
        bounded = goal.target is not None or goal.cap is not None
        first = self._first.solve(goal)
        if first.weights is None and bounded:  # the overlay may still reach what the assets alone cannot
            safest = Goal(goal.risk, seed=goal.seed)
            first = self._first.solve(
                safest if goal.target is None else replace(safest, aversion=0.0, reward=1.0)
            )
        if first.weights is None:
            return first
        assets = first.weights.assets
        second = self._problem(self._overlay_on(assets), "second step").solve(goal)
        if second.weights is None and not bounded:
            raise unmet(self._overlay_on(assets, complete=True).program())
        return _joined(first, second).noting(*self._margin_notes(second))

    def _overlay_on(self, assets: Floats, *, complete: bool = False) -> HoldingPeriod:
        """The assets stay, but may shrink in step to free cash for margin, each down to its least holding."""
        situation = self._situation
        period = HoldingPeriod(situation, complete=complete)
        builder, tradable = period.builder, np.flatnonzero(~situation.closed)
        chosen, held = assets[tradable], period.positions.assets[tradable]
        floor = chosen
        if situation.costs.margin and situation.rules.usable.any():
            floor = np.minimum(chosen, situation.rules.mandate.min_holding or 0.0)
            loose = np.flatnonzero(chosen > floor)
            kept = builder.variables(1, 1.0).mixed((chosen - floor)[loose, None])
            builder.require("first step", held[loose] - kept, floor[loose], floor[loose], rule=_FIRST_STEP)
        builder.require("first step", held, floor, chosen, rule=_FIRST_STEP)
        return period

    def _margin_notes(self, second: Decision) -> tuple[Note, ...]:
        """A floor that the first step's assets only just meet can leave no way to raise margin."""
        situation, weights = self._situation, second.weights
        if (
            weights is None
            or weights.cash[0] > DUST
            or not (situation.costs.margin and situation.rules.usable.any())
        ):
            return ()
        floors = {
            limit.text
            for limit in situation.rules.limits
            if (np.abs(limit.assets @ weights.assets - limit.lower) <= 10 * DUST)[limit.lower > 0].any()
        }
        message = (
            "The first step's assets leave no cash for margin, and cannot shrink without breaking "
            f"{', '.join(sorted(floors))}. Add a limit such as `cash >= 0.05`, or use `approach: unified`."
        )
        return (Note("no_room_for_margin", message),) if floors else ()


def _joined(first: Decision, second: Decision) -> Decision:
    """The second step's decision, proven only as far as both steps are."""
    idle = all(any(note.kind == NOTHING_DISCRETE for note in step.notes) for step in (first, second))
    notes = (note for note in (*first.notes, *second.notes) if idle or note.kind != NOTHING_DISCRETE)
    second = replace(second, notes=tuple(dict.fromkeys(notes)))
    if second.weights is None:
        return second
    facts = {
        **second.facts,
        "solver": ", then ".join(dict.fromkeys(str(step.facts["solver"]) for step in (first, second))),
        "gap": max(float(step.facts["gap"]) for step in (first, second)),
    }
    status = second.status if first.status == "optimal" else "feasible"
    return replace(second, status=status, facts=facts, tables={**second.tables, **first.tables})
