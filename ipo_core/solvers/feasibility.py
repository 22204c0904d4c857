"""Linear objectives over a Program's constraints, with no risk measure, straight on HiGHS."""

import highspy
import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.solvers.program import Program

# HiGHS's default tolerances are absolute; on these multiples they are finer than TOLERANCE.
_SCALE = 1e3
_BY_ROW, _MINIMISE = 2, 1


def cheapest(program: Program, cost: Floats | None = None) -> Floats | None:
    """The point of least `cost @ x` that meets the Program, or None if it is proven that none does."""
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    if (lower > upper).any():
        return None
    whole = np.zeros(program.size, dtype=np.int32)
    if program.switches:
        whole[program.switches.columns] = 1
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 1e-9)
    shape = (program.size, len(row_lower), matrix.nnz, _BY_ROW)
    objective = (_MINIMISE, 0.0, np.zeros(program.size) if cost is None else _SCALE * cost)
    sides = (lower, upper, _SCALE * row_lower, _SCALE * row_upper)
    entries = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), _SCALE * matrix.data)
    if highs.passModel(*shape, *objective, *sides, *entries, whole) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the mandate's rows: a number in them is too large or missing.")
    statuses = []
    for presolve in ("on", "off"):  # presolve alone has been known to find a false contradiction
        highs.setOptionValue("presolve", presolve)
        highs.clearSolver()
        highs.run()
        statuses.append(highs.getModelStatus())
        if statuses[-1] == highspy.HighsModelStatus.kOptimal:
            return np.array(highs.getSolution().col_value)
    if highspy.HighsModelStatus.kInfeasible in statuses:
        return None
    raise SolverError(
        f"HiGHS could not tell whether the mandate can be met: {highs.modelStatusToString(statuses[-1])}"
    )
