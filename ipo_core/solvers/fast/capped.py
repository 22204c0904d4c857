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
from ipo_core.solvers.solver import Duals, Objective, Solution

_STEPS = 100
_CLOSE = 2e-11
_ANY_RETURN = -10.0


def solve_capped(
    solve: Callable[[Objective], Solution], program: Program, objective: Objective, guess: float | None
) -> Solution:
    """`solve` proves objectives without the Program's one cap, and `guess` is a likely expected return."""
    (cap,) = program.caps
    returns, safest = program.returns, Objective(cap.measure)
    uncapped = solve(objective)
    if uncapped.x is None or returns.risk(cap.measure, uncapped.x) <= cap.unscaled + _CLOSE:
        return uncapped
    least = _ANY_RETURN if objective.target is None else objective.target
    top = bound = returns.expected(uncapped.x)
    target = guess if guess is not None and least < guess < top else least
    for _ in range(_STEPS):
        found = solve(replace(safest, target=None if target == _ANY_RETURN else target))
        if found.x is None or found.duals is None:
            break
        excess, slope = returns.risk(cap.measure, found.x) - cap.unscaled, found.duals.target
        reached = returns.expected(found.x)
        if slope > 0:
            bound = min(bound, target - excess / slope)
        if excess <= (GAP if found.solver == "interior point" else _CLOSE):
            if bound - reached <= _CLOSE and objective.accepts(program, found.x):
                if excess < -GAP or slope <= 0:
                    return replace(found, duals=uncapped.duals)
                price = objective.reward / slope
                duals = replace(scaled(found.duals, price), caps={cap.label: price / cap.scale})
                return replace(found, duals=duals)
        elif slope <= 0 or target <= least:
            if excess > GAP:
                return Solution("infeasible", found.solver)
            break
        # The very top is one steep vertex, where solvers are at their worst: approach it by halves.
        target = max(least, bound if bound < top else (reached + top) / 2)
    raise SolverError("the search along the frontier did not settle on the cap")


def scaled(duals: Duals, factor: float) -> Duals:
    """The prices of an objective that is `factor` times as large and has no target."""
    return Duals(duals.rows * factor, duals.bounds * factor)
