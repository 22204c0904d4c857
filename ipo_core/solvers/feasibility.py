"""Linear objectives over a Program's constraints, with no risk measure, straight on HiGHS."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.solvers.program import Program

_INFEASIBLE = 2
# HiGHS's default tolerances are absolute; on these multiples they are finer than TOLERANCE.
_SCALE = 1e3


def cheapest(program: Program, cost: Floats | None = None) -> Floats | None:
    """The point of least `cost @ x` that meets the Program, or None if it is proven that none does."""
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    if (lower > upper).any():
        return None
    whole = np.zeros(program.size)
    if program.switches:
        whole[program.switches.columns] = 1
    for presolve in (True, False):
        result = milp(
            np.zeros(program.size) if cost is None else _SCALE * cost,
            integrality=whole,
            bounds=Bounds(lower, upper),
            constraints=LinearConstraint(_SCALE * matrix, _SCALE * row_lower, _SCALE * row_upper),
            options={"presolve": presolve, "mip_rel_gap": 1e-9},
        )
        if result.success:
            return result.x
    if result.status == _INFEASIBLE:
        return None
    raise SolverError(f"HiGHS could not tell whether the mandate can be met: {result.message}")
