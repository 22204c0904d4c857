"""Breaks the tie between forwards that build the same overlay."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.portfolio.positions import Positions
from ipo_core.portfolio.weights import DUST
from ipo_core.solvers.program import TOLERANCE, Bounds, Program, Rows
from ipo_core.solvers.solver import Goal, Solution

_SUBSETS_UP_TO = 14


def cheapest_forwards(program: Program, positions: Positions, goal: Goal, solution: Solution) -> Floats:
    """The solution's assets and overlay, built from the cheapest forwards; if all are free, the smallest."""
    x = solution.x
    assert x is not None
    has_crosses = positions.universe.pairs.sold[positions.pairs].any()
    if not has_crosses or np.abs(positions.forwards.value(x)).max() <= DUST:
        return x
    cost = -program.returns.linear
    costly = (cost[positions.bought.columns] > 0).all()
    binding = solution.prices is not None and solution.prices.target > 1e-6
    if costly and (goal.reward or goal.risk.kind == "cvar" or binding):
        return x  # the objective has already paid for every forward
    from ipo_core.solvers.feasibility import cheapest

    kept = np.concatenate([positions.assets.columns.ravel(), positions.cash.columns.ravel()])
    net = positions.overlay[1:].value(x)
    same = program.adding(
        Bounds(None, kept, x[kept], x[kept]), Rows.of("overlay", None, positions.overlay[1:], net, net)
    )
    preference = cost * 1e3 + positions.gross.vector(program.size) * (0.0 if costly else 1e-5)
    found = _without_search(same, positions, x, preference)
    if found is None:
        found = cheapest(same, preference)
    return (
        found
        if found is not None and goal.accepts(program, found) and cost @ found <= cost @ x + 1e-12
        else x
    )


def _without_search(same: Program, positions: Positions, x: Floats, cost: Floats) -> Floats | None:
    """The cheapest forwards whatever their number, if no others could save on fixed costs either."""
    from ipo_core.solvers.feasibility import cheapest

    switches = same.switches
    if switches is None:
        return None
    is_forward, fixed_cost = switches.is_forward, cost[switches.columns]
    held, live = switches.columns[~is_forward], switches.columns[is_forward]
    sizes_only = cost.copy()
    sizes_only[live] = 0.0
    found = cheapest(same.relaxed().adding(Bounds(None, held, x[held], x[held])), sizes_only)
    if found is None:
        return None
    found[live] = found[switches.controls[is_forward]].sum(axis=1) > 0
    least = 0.0
    if len(live) == len(positions.pairs):
        least = fixed_cost[is_forward].min() * _fewest_forwards(positions.overlay.value(x)[0])
    proven = cost[live] @ found[live] <= least * (1 + 1e-9) and same.violation(found) <= TOLERANCE
    return found if proven else None


def _fewest_forwards(overlay: Floats) -> int:
    """A bound below the forwards that build this overlay: a chain, unless some currencies net out alone."""
    moved = overlay[np.abs(overlay) > DUST]
    if 0 < len(moved) <= _SUBSETS_UP_TO:
        sums = np.zeros(1)
        for amount in moved[1:]:
            sums = np.concatenate([sums, sums + amount])
        if (np.abs(sums[1:]) > DUST).all():
            return len(moved) - 1
    return int(max((moved > 0).sum(), (moved < 0).sum()))
