"""Breaks the tie between forwards that build the same overlay."""

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.ledger.weights import DUST
from ipo_core.mandate.positions import Positions
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import TOLERANCE, Bounds, Program, Rows
from ipo_core.solvers.solver import Objective, Solution

_SUBSETS_UP_TO = 14


def cheapest_forwards(
    program: Program,
    positions: Positions,
    objective: Objective,
    solution: Solution,
    cost: Floats,
    fixed: Ints | None = None,
) -> Floats:
    """The solution's assets and overlay, built from the cheapest forwards; if all are free, the smallest.

    `cost` is what each variable costs. The `fixed` variables keep their values too.
    """
    x = solution.x
    assert x is not None
    has_crosses = positions.universe.pairs.sold[positions.pairs].any()
    if not has_crosses or np.abs(positions.forwards.value(x)).max() <= DUST:
        return x
    costly = (cost[positions.bought.columns] > 0).all()
    binding = solution.duals is not None and solution.duals.target > 1e-6
    if costly and (objective.reward or objective.risk.includes_mean or binding):
        return x  # the objective has already paid for every forward
    from ipo_core.solvers.feasibility import solve_linear

    options = [positions.new_options.sizes] if positions.new_options else []
    kept = Linear.stacked(positions.long, positions.short, positions.deposited, *options).triplets()[1]
    kept, net = kept if fixed is None else np.r_[kept, fixed], positions.overlay[1:].value(x)
    same = program.uncapped.adding(
        Bounds(None, kept, x[kept], x[kept]), Rows.of("overlay", None, positions.overlay[1:], net, net)
    )
    preference = cost * 1e3 + positions.gross.vector(program.size) * (0.0 if costly else 1e-5)
    found = _without_search(same, positions, x, preference)
    if found is None:
        found = solve_linear(same, preference)
    return (
        found
        if found is not None and objective.accepts(program, found) and cost @ found <= cost @ x + 1e-12
        else x
    )


def _without_search(same: Program, positions: Positions, x: Floats, cost: Floats) -> Floats | None:
    """The cheapest forwards whatever their number, if no others could save on fixed costs either."""
    from ipo_core.solvers.feasibility import solve_linear

    indicators = same.indicators
    if indicators is None:
        return None
    two_sided, fixed_cost = indicators.two_sided, cost[indicators.columns]
    held, live = indicators.columns[~two_sided], indicators.columns[two_sided]
    sizes_only = cost.copy()
    sizes_only[live] = 0.0
    found = solve_linear(same.relaxed().adding(Bounds(None, held, x[held], x[held])), sizes_only)
    if found is None:
        return None
    found[live] = found[indicators.controls[two_sided]].sum(axis=1) > 0
    least = 0.0
    if len(live) == len(positions.pairs):
        least = fixed_cost[two_sided].min() * _fewest_forwards(positions.overlay.value(x)[0])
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
