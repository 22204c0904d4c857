"""Discrete rules under a measure that no mixed-integer solver takes, by outer approximation.

Tangents to the measure never exceed it. So the mixed-integer problem with tangents in its place bounds the
optimum from below, and names the next setting of the indicators to solve exactly (Duran and Grossmann, 1986).
"""

from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import ConvexForm, Outcomes, RiskMeasure
from ipo_core.solvers.program import Program, Returns
from ipo_core.solvers.solver import Objective, Solution, Solver

_ROUNDS = 200
_PROVEN = 2e-8


@dataclass(frozen=True, eq=False)
class _Tangents(RiskMeasure):
    """The highest of some tangents to another measure."""

    linear = True
    slopes: tuple[Floats, ...] = ()

    def of(self, returns: Floats, probability: Floats) -> float:
        return float(self.gradient(returns, probability) @ returns)

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        return self.slopes[int(np.argmax(np.array(self.slopes) @ returns))]

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        highest = cp.Variable()
        return highest, [highest >= np.array(self.slopes) @ outcomes.returns]


def measures_in(program: Program, objective: Objective) -> list[RiskMeasure]:
    return [*([objective.risk] if objective.aversion else []), *(cap.measure for cap in program.caps)]


def _below(measure: RiskMeasure, returns: Returns, points: list[Floats]) -> RiskMeasure:
    """The measure itself, unless it is exponential. Such a measure is never below the mean loss."""
    if not measure.exponential:
        return measure
    outcomes = (returns.outcomes(x[: len(returns.linear)]) for x in points)
    slopes = (measure.gradient(each, returns.probability) for each in outcomes)
    return _Tangents(slopes=(-returns.probability, *slopes))


def outer_approximation(solver: Solver, program: Program, objective: Objective) -> Solution:
    assert program.indicators
    best, value, bound = Solution("infeasible", "reference"), np.inf, -np.inf
    if (relaxed := solver.solve(program.relaxed(), objective).x) is None:
        return best
    points, tried = [relaxed], set()
    for _ in range(_ROUNDS):
        caps = tuple(replace(cap, measure=_below(cap.measure, cap.returns, points)) for cap in program.caps)
        easier = replace(objective, risk=_below(objective.risk, program.at_risk, points))
        x = solver.solve(replace(program, caps=caps), easier).x
        if x is None or (bound := easier.value(program, x)) >= value - _PROVEN:
            return best
        points.append(x)
        on = x[program.indicators.columns] > 0.5
        if on.tobytes() not in tried:
            tried.add(on.tobytes())
            sized = solver.solve(program.fixed(on), objective)
            if sized.x is not None:
                points.append(sized.x)
                if objective.value(program, sized.x) < value:
                    best, value = sized, objective.value(program, sized.x)
    if best.x is None:
        return Solution("not_found", "reference")
    return replace(best, status="feasible", gap=(value - bound) / max(abs(value), _PROVEN))
