"""The reference solver: every Program and Objective, written plainly in cvxpy."""

import warnings
from dataclasses import replace
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats
from ipo_core.errors import Note, SolverError
from ipo_core.risk.measure import Outcomes
from ipo_core.solvers.program import TOLERANCE, Program, Returns, RiskCap
from ipo_core.solvers.solver import PERCENT, Duals, Objective, Solution
from ipo_core.solvers.tangents import measures_in, outer_approximation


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
    # With full steps it stalls on a few thousand exponential cones.
    "Clarabel with short steps": {"solver": "CLARABEL", "max_step_fraction": 0.8, **_clarabel(1e-10, 1e-7)},
    "Clarabel with shorter steps": {
        "solver": "CLARABEL",
        "max_step_fraction": 0.6,
        "min_switch_step_length": 1e-3,
        "max_iter": 500,
        **_clarabel(1e-9, 1e-7),
    },
    "SCIP": {"solver": "SCIP", "scip_params": {"numerics/feastol": 1e-8}},
}
# Above this many scenarios an interior-point method beats simplex on the primal.
_SIMPLEX_SCENARIOS = 1500


class ReferenceSolver:
    def solve(self, program: Program, objective: Objective) -> Solution:
        if program.indicators and any(each.exponential for each in measures_in(program, objective)):
            return outer_approximation(self, program, objective)
        model = _Model(program, objective)
        failures: list[str] = []
        verdicts = 0
        for engine in model.engines():
            status = model.run(engine)
            if status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
                verdicts += 1
                if verdicts == 2 or (program.indicators and not model.linear):
                    return Solution("infeasible", "reference")
            elif status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and (found := self._answer(model)):
                notes = (
                    (Note("solver_retry", f"{engine} took over: {'; '.join(failures)}."),) if failures else ()
                )
                return replace(found, notes=found.notes + notes)
            failures.append(f"{engine} ended {status}")
        if self._out_of_reach(program, objective):
            return Solution("infeasible", "reference")
        raise SolverError(f"No solver gave an answer that meets the constraints ({'; '.join(failures)}).")

    def _out_of_reach(self, program: Program, objective: Objective) -> bool:
        """Engines stall on a cap or target just out of reach, but can find the frontier's end instead."""
        if cap := next((cap for cap in program.caps[::-1] if cap.slack is None), None):
            others = replace(program.without({cap.label}), risk_returns=cap.returns)
            x = self.solve(others, Objective(cap.measure, target=objective.target)).x
            return x is None or cap.excess(x) > cap.scale * TOLERANCE / 10
        if objective.target is not None:
            x = self.solve(program, Objective(objective.risk, aversion=0.0, reward=1.0)).x
            return x is None or program.returns.expected(x) < objective.target - TOLERANCE / PERCENT
        return False

    def _answer(self, model: "_Model") -> Solution | None:
        program, objective, x = model.program, model.objective, np.asarray(model.x.value)
        if program.indicators:
            # Sizes from the continuous problem are exact, where an indicator of 1e-9 leaks.
            sized = self.solve(program.fixed(x[program.indicators.columns] > 0.5), objective)
            return None if sized.x is None else sized
        if not objective.accepts(program, x):
            return None
        return Solution("optimal", "reference", x, model.duals())


class _Model:
    def __init__(self, program: Program, objective: Objective) -> None:
        self.program, self.objective = program, objective
        self.x = x = cp.Variable(program.size)
        lower, upper, matrix, row_lower, row_upper, _ = program.constraints
        self._bounds, self._rows = _between(x, lower, upper), _between(matrix @ x, row_lower, row_upper)
        self._all = [constraint for _, _, constraint in self._bounds + self._rows]
        if program.indicators:
            self._all.append(
                x[program.indicators.columns] == cp.Variable(len(program.indicators.names), boolean=True)
            )
        mean = PERCENT * (program.returns.mean @ x + program.returns.offset)
        cost = -objective.reward * mean
        self._target = None if objective.target is None else mean >= PERCENT * objective.target
        if self._target is not None:
            self._all.append(self._target)
        self.linear = objective.barrier is None and all(
            each.linear for each in measures_in(program, objective)
        )
        if penalty := objective.penalty_in(program):
            cost += PERCENT * penalty.linear @ x
            if not penalty.is_linear:
                cost += PERCENT * cp.sum_squares(sparse.csr_array(penalty.root) @ x + penalty.shift)
                self.linear = False
        if objective.barrier is not None:
            cost -= PERCENT * objective.barrier[1] @ cp.log(x[objective.barrier[0]])
        self._caps = {cap.label: self._within(cap) for cap in program.caps}
        if objective.aversion:
            outcomes = self._outcomes(program.at_risk)
            risk, definition = objective.risk.convex_form(outcomes)
            self._all += definition
            if objective.squared:
                square = (
                    cp.sum_squares(outcomes.deviations()) if objective.risk.quadratic else cp.square(risk)
                )
            cost += objective.aversion * (square / PERCENT if objective.squared else risk)
        self._problem = cp.Problem(cp.Minimize(cost), self._all)

    def _within(self, cap: RiskCap) -> cp.Constraint:
        risk, definition = cap.measure.convex_form(self._outcomes(cap.returns))
        self._all += [*definition, cap.scale * risk <= PERCENT * cap.limit(self.x)]
        return self._all[-1]

    def _outcomes(self, returns: Returns) -> Outcomes:
        """In percent. Variables for what every scenario shares keep the problem sparse."""
        chance, size = returns.probability, len(returns.linear)
        x = self.x if size == self.program.size else self.x[:size]
        held, certain = cp.Variable(returns.loadings.shape[0]), cp.Variable()
        self._all += [
            held == returns.loadings @ x,
            certain == PERCENT * (returns.linear @ x + returns.offset),
        ]
        outcomes = PERCENT * returns.blocks() @ held + certain

        @cache
        def centre() -> cp.Expression:
            variable = cp.Variable()
            self._all.append(variable == PERCENT * (returns.mean @ x + returns.offset))
            return variable

        @cache
        def deviations() -> cp.Expression:
            if returns.group is None:
                return PERCENT * returns.covariance.full_root() @ held
            return cp.multiply(np.sqrt(chance), outcomes - centre())

        return Outcomes(outcomes, chance, centre, deviations)

    def engines(self) -> list[str]:
        if self.program.indicators:
            return ["HiGHS", "SCIP"] if self.linear else ["SCIP"]
        if self.objective.barrier or any(
            each.exponential for each in measures_in(self.program, self.objective)
        ):
            return [
                "Clarabel with short steps",
                "Clarabel with shorter steps",
                "Clarabel with loose tolerances",
            ]
        if not self.linear:
            return ["Clarabel", "Clarabel with loose tolerances", "Clarabel with shorter steps"]
        small = len(self.program.returns.probability) <= _SIMPLEX_SCENARIOS or not self.objective.aversion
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

    def duals(self) -> Duals:
        rows, bounds = np.zeros(len(self.program.constraints.row_lower)), np.zeros(self.program.size)
        for duals, sides in ((rows, self._rows), (bounds, self._bounds)):
            for entries, sign, constraint in sides:
                duals[entries] += sign * constraint.dual_value / PERCENT
        target = 0.0 if self._target is None else float(self._target.dual_value)
        return Duals(
            rows, bounds, target, {label: float(cap.dual_value) for label, cap in self._caps.items()}
        )


def _between(sums: cp.Expression, lower: Floats, upper: Floats) -> list[tuple[Any, float, cp.Constraint]]:
    """lower <= sums <= upper as (entries, the sign that makes the dual a price, constraint)."""
    equal = lower == upper
    fixed, low, high = map(np.flatnonzero, (equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal))
    return [
        *([(fixed, -1.0, sums[fixed] == lower[fixed])] if len(fixed) else []),
        *([(low, 1.0, sums[low] >= lower[low])] if len(low) else []),
        *([(high, -1.0, sums[high] <= upper[high])] if len(high) else []),
    ]
