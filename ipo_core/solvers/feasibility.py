"""Linear objectives over a Program's constraints, straight on HiGHS unless a cap on risk binds."""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.risk.variance import StandardDeviation
from ipo_core.solvers.mixed_integer import loaded, run_without_presolve
from ipo_core.solvers.program import TOLERANCE, Program, Returns
from ipo_core.solvers.solver import Objective

# HiGHS's default tolerances are absolute; on these multiples they are finer than TOLERANCE.
_SCALE = 1e3
_PRIMAL = 4


def solve_linear(program: Program, cost: Floats | None = None) -> Floats | None:
    """The point of least `cost @ x` that meets the Program, or None if it is proven that none does."""
    x = _on_highs(program, cost)
    if x is None or program.within_caps(x):
        return x
    from ipo_core.solvers.reference import ReferenceSolver

    gain = np.zeros(program.size) if cost is None else -cost
    certain = Returns(np.ones(1), np.zeros((1, 1)), sparse.csr_array((1, program.size)), gain)
    most = Objective(StandardDeviation(), aversion=0.0, reward=1.0)
    return ReferenceSolver().solve(replace(program, returns=certain), most).x


def _on_highs(program: Program, cost: Floats | None) -> Floats | None:
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    if (lower > upper + TOLERANCE).any():
        return None
    upper = np.maximum(lower, upper)
    highs = loaded(
        np.zeros(program.size) if cost is None else _SCALE * cost,
        (lower, upper),
        _SCALE * matrix,
        (_SCALE * row_lower, _SCALE * row_upper),
        program.indicators.columns if program.indicators else np.zeros(0, dtype=np.intp),
        {"mip_rel_gap": 1e-9},
    )
    highs.run()
    ends, first = highspy.HighsModelStatus, highs.getModelStatus()
    if first == ends.kUnknown:  # the dual simplex can lose its way on rows that nothing meets
        highs.setOptionValue("simplex_strategy", _PRIMAL)
    if first != ends.kOptimal:
        run_without_presolve(highs)
    status = highs.getModelStatus()
    if status == ends.kOptimal:
        return np.array(highs.getSolution().col_value)
    if ends.kInfeasible in (first, status):
        return None
    raise SolverError(
        f"HiGHS could not tell whether the mandate can be met: {highs.modelStatusToString(status)}"
    )
