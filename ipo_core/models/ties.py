"""Breaks the tie between forwards that build the same overlay."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.portfolio.positions import Positions
from ipo_core.portfolio.weights import DUST
from ipo_core.solvers.program import Bounds, Program, Rows
from ipo_core.solvers.solver import Goal, Solution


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

    kept = np.r_[positions.assets.columns.ravel(), positions.cash.columns.ravel()]
    net = positions.overlay[1:].value(x)
    same = program.adding(
        Bounds(None, kept, x[kept], x[kept]), Rows.of("overlay", None, positions.overlay[1:], net, net)
    )
    found = cheapest(same, cost * 1e3 + positions.gross.vector(program.size) * (0.0 if costly else 1e-5))
    return (
        found
        if found is not None and goal.accepts(program, found) and cost @ found <= cost @ x + 1e-12
        else x
    )
