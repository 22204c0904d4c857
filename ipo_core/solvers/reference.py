"""The reference solver: every Program and Goal, written plainly in cvxpy."""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note, SolverError
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.risk import covariance_root
from ipo_core.solvers.solver import PERCENT, Goal, Prices, Solution


def _clarabel(aim: float, enough: float) -> dict[str, float]:
    """Clarabel calls an answer inaccurate when it stalls between the two; `enough` still proves it."""
    kinds = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    return dict.fromkeys(kinds, aim) | {f"reduced_{kind}": enough for kind in kinds}


_HIGHS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_ENGINES: dict[str, dict[str, Any]] = {
    "HiGHS": {
        "solver": "HIGHS",
        **_HIGHS,
        "mip_rel_gap": 1e-9,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-9,
    },
    "Clarabel": {"solver": "CLARABEL", **_clarabel(1e-10, 1e-7)},
    "Clarabel with loose tolerances": {
        "solver": "CLARABEL",
        "equilibrate_enable": False,
        **_clarabel(1e-8, 1e-6),
    },
    "SCIP": {"solver": "SCIP", "scip_params": {"numerics/feastol": 1e-8}},
}
# Above this many scenarios an interior-point method beats simplex on the primal.
_SIMPLEX_SCENARIOS = 1500


class ReferenceSolver:
    def solve(self, program: Program, goal: Goal) -> Solution:
        model = _Model(program, goal)
        failures: list[str] = []
        verdicts = 0
        for engine in model.engines():
            status = model.run(engine)
            if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
                verdicts += 1
                if verdicts == 2 or (program.switches and not model.linear):
                    return Solution("infeasible", "reference")
            elif status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and (found := self._answer(model)):
                notes = (
                    (Note("solver_retry", f"{engine} took over: {'; '.join(failures)}."),) if failures else ()
                )
                return replace(found, notes=found.notes + notes)
            failures.append(f"{engine} ended {status}")
        if self._out_of_reach(program, goal):
            return Solution("infeasible", "reference")
        raise SolverError(f"No solver gave an answer that meets the constraints ({'; '.join(failures)}).")

    def _out_of_reach(self, program: Program, goal: Goal) -> bool:
        """Engines stall on a cap or target just out of reach, but can find the frontier's end instead."""
        if goal.cap is not None:
            safest = Goal(goal.risk, target=goal.target)
            x = self.solve(program, safest).x
            return x is None or safest.objective(program, x) > goal.cap + TOLERANCE / 10
        if goal.target is not None:
            x = self.solve(program, Goal(goal.risk, aversion=0.0, reward=1.0)).x
            return x is None or program.returns.expected(x) < goal.target - TOLERANCE / PERCENT
        return False

    def _answer(self, model: "_Model") -> Solution | None:
        program, goal, x = model.program, model.goal, np.asarray(model.x.value)
        if program.switches:
            # Sizes from the continuous problem are exact, where a switch of 1e-9 leaks.
            sized = self.solve(program.fixed(x[program.switches.columns] > 0.5), goal)
            return None if sized.x is None else sized
        if not goal.accepts(program, x):
            return None
        return Solution("optimal", "reference", x, model.prices())


class _Model:
    def __init__(self, program: Program, goal: Goal) -> None:
        self.program, self.goal = program, goal
        self.x = x = cp.Variable(program.size)
        lower, upper, matrix, row_lower, row_upper, _ = program.constraints
        self._bounds, self._rows = _between(x, lower, upper), _between(matrix @ x, row_lower, row_upper)
        self._all = [constraint for _, _, constraint in self._bounds + self._rows]
        if program.switches:
            self._all.append(
                x[program.switches.columns] == cp.Variable(len(program.switches.names), boolean=True)
            )
        mean = PERCENT * (program.returns.mean @ x + program.returns.offset)
        objective = -goal.reward * mean
        self._target = None if goal.target is None else mean >= PERCENT * goal.target
        if self._target is not None:
            self._all.append(self._target)
        risky = bool(goal.aversion) or goal.cap is not None
        self.linear = not risky or goal.risk.kind != "variance"
        if risky:
            risk = self._risk(mean)
            objective += goal.aversion * (cp.sum_squares(risk.args[0]) / PERCENT if goal.squared else risk)
            if goal.cap is not None:
                self._all.append(risk <= PERCENT * goal.cap)
        self._problem = cp.Problem(cp.Minimize(objective), self._all)

    def _risk(self, mean: cp.Expression) -> Any:
        returns, risk = self.program.returns, self.goal.risk
        chance = returns.probability
        held = cp.Variable(returns.loadings.shape[0])
        certain = cp.Variable()
        self._all += [
            held == returns.loadings @ self.x,
            certain == PERCENT * (returns.linear @ self.x + returns.offset),
        ]
        outcomes = PERCENT * returns.blocks() @ held + certain
        if risk.kind == "variance" and returns.group is None:
            return cp.norm(PERCENT * covariance_root(returns.payoff, chance) @ held, 2)
        if risk.kind == "cvar":
            threshold, beyond = cp.Variable(), cp.Variable(len(chance), nonneg=True)
            self._all.append(beyond >= -outcomes - threshold)
            return threshold + chance @ beyond / (1 - risk.alpha)
        centre = cp.Variable()
        self._all.append(centre == mean)
        if risk.kind == "variance":
            return cp.norm(cp.multiply(np.sqrt(chance), outcomes - centre), 2)
        # Deviations below the mean weigh as much as those above it.
        below = cp.Variable(len(chance), nonneg=True)
        self._all.append(below >= centre - outcomes)
        return 2 * chance @ below

    def engines(self) -> list[str]:
        if self.program.switches:
            return ["HiGHS", "SCIP"] if self.linear else ["SCIP"]
        if not self.linear:
            return ["Clarabel", "Clarabel with loose tolerances"]
        small = len(self.program.returns.probability) <= _SIMPLEX_SCENARIOS or not self.goal.aversion
        return [
            *(("HiGHS", "Clarabel") if small else ("Clarabel", "HiGHS")),
            "Clarabel with loose tolerances",
        ]

    def run(self, engine: str) -> str:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same, and reaches the result
            try:
                self._problem.solve(warm_start=False, **_ENGINES[engine])
            except (cp.SolverError, ValueError):
                return "in an error"
        return str(self._problem.status)

    def prices(self) -> Prices:
        rows, bounds = np.zeros(len(self.program.constraints.row_lower)), np.zeros(self.program.size)
        for prices, sides in ((rows, self._rows), (bounds, self._bounds)):
            for entries, sign, constraint in sides:
                prices[entries] += sign * constraint.dual_value / PERCENT
        return Prices(rows, bounds, 0.0 if self._target is None else float(self._target.dual_value))


def _between(sums: cp.Expression, lower: Floats, upper: Floats) -> list[tuple[Any, float, cp.Constraint]]:
    """lower <= sums <= upper as (entries, the sign that makes the dual a price, constraint)."""
    equal = lower == upper
    fixed, low, high = map(np.flatnonzero, (equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal))
    return [
        *([(fixed, -1.0, sums[fixed] == lower[fixed])] if len(fixed) else []),
        *([(low, 1.0, sums[low] >= lower[low])] if len(low) else []),
        *([(high, -1.0, sums[high] <= upper[high])] if len(high) else []),
    ]
