"""Most return under a cap on risk, by Newton's method along the frontier.

Least risk is convex in the target, and the target's proven price is its slope. So every tangent rules out
the returns beyond the point where it meets the cap, and the search ends on a portfolio that attains that
bound. On the piecewise linear frontiers of CVaR and MAD it ends exactly.
"""

from collections.abc import Callable
from dataclasses import replace

from ipo_core.errors import SolverError
from ipo_core.solvers.fast.proof import GAP
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Goal, Prices, Solution

_STEPS = 100
_CLOSE = 2e-11
_ANY_RETURN = -10.0


def solve_capped(
    solve: Callable[[Goal], Solution], program: Program, goal: Goal, guess: float | None
) -> Solution:
    """`solve` proves goals without a cap, and `guess` is a likely expected return."""
    assert goal.cap is not None
    returns, safest = program.returns, Goal(goal.risk)
    uncapped = solve(replace(goal, cap=None))
    if uncapped.x is None or safest.objective(program, uncapped.x) <= goal.cap + _CLOSE:
        return uncapped
    least = _ANY_RETURN if goal.target is None else goal.target
    top = bound = returns.expected(uncapped.x)
    target = guess if guess is not None and least < guess < top else least
    for _ in range(_STEPS):
        found = solve(replace(safest, target=None if target == _ANY_RETURN else target))
        if found.x is None or found.prices is None:
            break
        excess, slope = safest.objective(program, found.x) - goal.cap, found.prices.target
        reached = returns.expected(found.x)
        if slope > 0:
            bound = min(bound, target - excess / slope)
        if excess <= (GAP if found.solver == "interior point" else _CLOSE):
            if bound - reached <= _CLOSE and goal.accepts(program, found.x):
                on_cap = excess >= -GAP and slope > 0
                prices = scaled(found.prices, goal.reward / slope) if on_cap else uncapped.prices
                return replace(found, prices=prices)
        elif slope <= 0 or target <= least:
            if excess > GAP:
                return Solution("infeasible", found.solver)
            break
        # The very top is one steep vertex, where solvers are at their worst: approach it by halves.
        target = max(least, bound if bound < top else (reached + top) / 2)
    raise SolverError("the search along the frontier did not settle on the cap")


def scaled(prices: Prices, factor: float) -> Prices:
    """The prices of an objective that is `factor` times as large and has no target."""
    return Prices(prices.rows * factor, prices.bounds * factor)
