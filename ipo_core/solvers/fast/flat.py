"""The fast solver for flat Programs without switches: picks an engine, and believes only what is proven."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from ipo_core.errors import SolverError
from ipo_core.solvers.fast.dense import Candidate, Dense, Factors
from ipo_core.solvers.fast.highs import Simplex
from ipo_core.solvers.fast.proof import GAP, proven_prices
from ipo_core.solvers.fast.quadratic import QuadraticEngine
from ipo_core.solvers.fast.reach import highest_return, proven_empty
from ipo_core.solvers.fast.shortfall import ShortfallEngine
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.risk import Risk
from ipo_core.solvers.solver import PERCENT, Goal, Prices, Solution

_INFEASIBLE = Solution("infeasible", "simplex")
# Beyond this many free variables, dense factors cost more than an interior-point method.
_ACTIVE_SET_SIZE = 700
_MOST_RETURN = Goal(Risk("mad"), aversion=0.0, reward=1.0)
_NEWTON_STEPS = 80
_ON_THE_CAP = 1e-11


class FlatSolver:
    """Raises SolverError, saying what it doubts, where it can prove neither an optimum nor infeasibility."""

    def __init__(self) -> None:
        self._dense: Dense | None = None
        self._top: Solution | None = None
        self._quadratic = QuadraticEngine()

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex()

    @cached_property
    def _shortfall(self) -> ShortfallEngine:
        return ShortfallEngine(self._simplex)

    def solve(self, program: Program, goal: Goal) -> Solution:
        dense = self._dense
        if dense is None or dense.program is not program:
            shared = dense is not None and dense.program.returns is program.returns
            factors = dense.factors if dense and shared else Factors(program.returns)
            dense = self._dense = Dense(program, factors)
            self._top = None
        if goal.cap is None:
            return self._uncapped(dense, goal)
        return self._capped(dense, goal, goal.cap)

    def _uncapped(self, dense: Dense, goal: Goal) -> Solution:
        if goal.aversion and (self._top is None or not self._beyond(dense, goal)):
            found = self._proven(dense, goal)
            if found:
                return found
        if self._beyond(dense, goal):
            return _INFEASIBLE
        top = self._highest(dense)
        assert top.x is not None and top.prices is not None
        if not goal.aversion:
            return replace(top, prices=_scaled(top.prices, goal.reward))
        highest = dense.program.returns.expected(top.x)
        if goal.target is not None and goal.target > highest - 1e-12:  # within the tolerance, but too high
            found = self._proven(dense, replace(goal, target=highest - 1e-12))
            if found and found.x is not None and goal.accepts(dense.program, found.x):
                return found
        found = self._proven(dense, goal, last_resort=True)
        if found:
            return found
        raise SolverError("no answer passed the checks of feasibility and optimality")

    def _proven(self, dense: Dense, goal: Goal, *, last_resort: bool = False) -> Solution | None:
        for name, found in self._attempts(dense, goal, last_resort):
            prices = found and proven_prices(dense, goal, found)
            if found and prices:
                return Solution("optimal", name, found.x, prices)
        return None

    def _attempts(
        self, dense: Dense, goal: Goal, last_resort: bool
    ) -> Iterator[tuple[str, Candidate | None]]:
        if goal.risk.kind != "variance":
            if last_resort:
                self._shortfall = ShortfallEngine(self._simplex)
            yield "simplex", self._shortfall.solve(dense, goal)
        elif (
            not last_resort and 0 < len(dense.free) <= _ACTIVE_SET_SIZE and (goal.squared or not goal.reward)
        ):
            yield "active set", self._quadratic.solve(dense, goal)
        elif last_resort:
            from ipo_core.solvers.fast.conic import solve_cone

            yield "interior point", solve_cone(dense, goal)

    def _highest(self, dense: Dense) -> Solution:
        if self._top is None:
            found = highest_return(self._simplex, dense, 1.0)
            prices = found and proven_prices(dense, _MOST_RETURN, found)
            if found and prices:
                self._top = Solution("optimal", "simplex", found.x, prices)
            elif proven_empty(self._simplex, dense):
                self._top = _INFEASIBLE
            else:
                raise SolverError("it could not prove whether the constraints can be met")
        return self._top

    def _beyond(self, dense: Dense, goal: Goal) -> bool:
        """No portfolio meets the constraints and the target."""
        x = self._highest(dense).x
        if x is None or goal.target is None:
            return x is None
        return dense.program.returns.expected(x) < goal.target - TOLERANCE / PERCENT / 2

    def _capped(self, dense: Dense, goal: Goal, cap: float) -> Solution:
        """Least risk is convex in the target, so Newton's method comes down to the cap from above.

        Each step rules out the returns that it skips, by the proven price of the target.
        """
        program, returns, safest = dense.program, dense.program.returns, Goal(goal.risk)
        found = self._uncapped(dense, replace(goal, cap=None))
        if found.x is None or safest.objective(program, found.x) <= cap + _ON_THE_CAP:
            return found
        target = returns.expected(found.x) - 1e-12
        lowest = self._uncapped(dense, replace(safest, target=goal.target))
        assert lowest.x is not None
        if safest.objective(program, lowest.x) > cap + GAP:
            return replace(_INFEASIBLE, solver=lowest.solver)
        cap = max(cap, safest.objective(program, lowest.x))
        for _ in range(_NEWTON_STEPS):
            found = self._uncapped(dense, replace(safest, target=target))
            assert found.x is not None and found.prices is not None
            excess, slope = safest.objective(program, found.x) - cap, found.prices.target
            if excess <= (GAP if found.solver == "interior point" else _ON_THE_CAP):
                if not goal.accepts(program, found.x):
                    break
                on_cap = excess >= -GAP and slope > 0
                if on_cap:
                    return replace(found, prices=_scaled(found.prices, goal.reward / slope))
                top = self._highest(dense).prices
                return replace(found, prices=None if goal.aversion or not top else _scaled(top, goal.reward))
            if slope <= 0:
                break
            target -= max(excess / slope, 1e-14)
        raise SolverError("the search along the frontier did not settle on the cap")


def _scaled(prices: Prices, factor: float) -> Prices:
    return Prices(prices.rows * factor, prices.bounds * factor)
