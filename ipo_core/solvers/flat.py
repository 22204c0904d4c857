"""The fast solver for flat Programs without indicators: picks an engine, and believes only what is proven."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from ipo_core.errors import SolverError
from ipo_core.risk.mad import MeanAbsoluteDeviation
from ipo_core.solvers.fast.capped import scaled, solve_capped
from ipo_core.solvers.fast.dense import Candidate, Dense, FactorMoments
from ipo_core.solvers.fast.extremes import highest_return, proven_empty
from ipo_core.solvers.fast.highs import Simplex
from ipo_core.solvers.fast.proof import proven_duals
from ipo_core.solvers.fast.quadratic import QuadraticEngine
from ipo_core.solvers.fast.shortfall import ShortfallEngine
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.solver import PERCENT, WIDE, Objective, Solution

if TYPE_CHECKING:
    from ipo_core.solvers.wide.solver import WideProblem
    from ipo_core.solvers.wide.working_set import WorkingSet

_INFEASIBLE = Solution("infeasible", "simplex")
# Beyond this many free variables, dense factors cost more than an interior-point method.
_ACTIVE_SET_SIZE = 700
_MOST_RETURN = Objective(MeanAbsoluteDeviation(), aversion=0.0, reward=1.0)


class FlatSolver:
    """Raises SolverError, saying what it doubts, where it can prove neither an optimum nor infeasibility."""

    def __init__(self) -> None:
        self._dense: Dense | None = None
        self._working: WorkingSet | None = None
        self._smaller: FlatSolver
        self._wide: WideProblem | None = None
        self._top: Solution | None = None
        self._capped_return: float | None = None
        self._quadratic = QuadraticEngine()

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex()

    @cached_property
    def _shortfall(self) -> ShortfallEngine:
        return ShortfallEngine(self._simplex)

    def solve(self, program: Program, objective: Objective) -> Solution:
        if not objective.suits_fast_solvers(program):
            raise SolverError(f"the fast solver does not take risk: {objective.risk.kind}, or these caps")
        if not program.caps:
            return self._uncapped(program, objective)
        found = solve_capped(
            partial(self._uncapped, program.uncapped), program, objective, self._capped_return
        )
        if found.x is not None:
            self._capped_return = program.returns.expected(found.x)
        return found

    def _uncapped(self, program: Program, objective: Objective) -> Solution:
        if program.size > WIDE and objective.risk.quadratic and objective.aversion:
            from ipo_core.solvers.wide.working_set import WorkingSet

            if self._working is None or self._working.program is not program:
                self._working = WorkingSet(program, self._working.held if self._working else None)
                self._smaller = FlatSolver()
            return self._working.solve(objective, self._whole, self._smaller._whole)
        return self._whole(program, objective)

    def _whole(self, program: Program, objective: Objective) -> Solution:
        if program.size > WIDE and objective.risk.quadratic:
            from ipo_core.solvers.wide.solver import WideProblem

            if WideProblem.takes(objective):
                if self._wide is None or self._wide.program is not program:
                    self._wide = WideProblem(program)
                if found := self._wide.solve(objective):
                    return found
        dense = self._dense
        if dense is None or dense.program is not program:
            shared = dense is not None and dense.program.returns is program.returns
            factors = dense.factors if dense and shared else FactorMoments(program.returns)
            dense = self._dense = Dense(program, factors)
            self._top = None
        return self._on_dense(dense, objective)

    def _on_dense(self, dense: Dense, objective: Objective) -> Solution:
        if objective.aversion and (self._top is None or not self._beyond(dense, objective)):
            found = self._proven(dense, objective)
            if found:
                return found
        if self._beyond(dense, objective):
            return _INFEASIBLE
        top = self._highest(dense)
        assert top.x is not None and top.duals is not None
        if not objective.aversion:
            return replace(top, duals=scaled(top.duals, objective.reward))
        highest = dense.program.returns.expected(top.x)
        if (
            objective.target is not None and objective.target > highest - 1e-12
        ):  # within the tolerance, but too high
            found = self._proven(dense, replace(objective, target=highest - 1e-12))
            if found and found.x is not None and objective.accepts(dense.program, found.x):
                return found
        found = self._proven(dense, objective, last_resort=True)
        if found:
            return found
        raise SolverError("no answer passed the checks of feasibility and optimality")

    def _proven(self, dense: Dense, objective: Objective, *, last_resort: bool = False) -> Solution | None:
        name, found = self._attempt(dense, objective, last_resort)
        duals = found and proven_duals(dense, objective, found)
        return Solution("optimal", name, found.x, duals) if found and duals else None

    def _attempt(self, dense: Dense, objective: Objective, last_resort: bool) -> tuple[str, Candidate | None]:
        if not objective.risk.quadratic:
            if last_resort:  # forget the warm start
                self._shortfall = ShortfallEngine(self._simplex)
            return "simplex", self._shortfall.solve(dense, objective)
        if last_resort:
            from ipo_core.solvers.fast.conic import solve_cone

            return "interior point", solve_cone(dense, objective)
        suits = 0 < len(dense.free) <= _ACTIVE_SET_SIZE and (objective.squared or not objective.reward)
        return "active set", self._quadratic.solve(dense, objective) if suits else None

    def _highest(self, dense: Dense) -> Solution:
        if self._top is None:
            found = highest_return(self._simplex, dense)
            duals = found and proven_duals(dense, _MOST_RETURN, found)
            if found and duals:
                self._top = Solution("optimal", "simplex", found.x, duals)
            elif proven_empty(self._simplex, dense):
                self._top = _INFEASIBLE
            else:
                raise SolverError("it could not prove whether the constraints can be met")
        return self._top

    def _beyond(self, dense: Dense, objective: Objective) -> bool:
        """No portfolio meets the constraints and the target."""
        x = self._highest(dense).x
        if x is None or objective.target is None:
            return x is None
        return dense.program.returns.expected(x) < objective.target - TOLERANCE / PERCENT / 2
