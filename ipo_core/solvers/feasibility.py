"""Linear objectives over a Program's constraints, with no risk measure, straight on HiGHS."""

import highspy
import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.solvers.mixed_integer import loaded, run_without_presolve
from ipo_core.solvers.program import Program

# HiGHS's default tolerances are absolute; on these multiples they are finer than TOLERANCE.
_SCALE = 1e3


def solve_linear(program: Program, cost: Floats | None = None) -> Floats | None:
    """The point of least `cost @ x` that meets the Program, or None if it is proven that none does."""
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    if (lower > upper).any():
        return None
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
