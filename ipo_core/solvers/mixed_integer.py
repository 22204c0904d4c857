"""Sparse linear programs on HiGHS, some of whose variables may be whole numbers."""

from collections.abc import Mapping

import highspy
import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import SolverError

_BY_ROW, _MINIMISE = 2, 1


def loaded(
    cost: Floats,
    bounds: tuple[Floats, Floats],
    matrix: sparse.csr_array,
    sides: tuple[Floats, Floats],
    whole: Ints,
    options: Mapping[str, float],
    offset: float = 0.0,
) -> highspy.Highs:
    """A silent model of least cost @ x + offset, with x within `bounds` and matrix @ x within `sides`."""
    highs, kinds = highspy.Highs(), np.zeros(len(cost), dtype=np.int32)
    kinds[whole] = 1
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    shape = (len(cost), matrix.shape[0], matrix.nnz, _BY_ROW)
    entries = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
    status = highs.passModel(*shape, _MINIMISE, offset, cost, *bounds, *sides, *entries, kinds)
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the problem's rows: a number in them is too large or missing.")
    return highs


def best_found(highs: highspy.Highs) -> Floats | None:
    """Use this in place of SciPy's `milp`, whose own HiGHS prints a debug line that nothing turns off."""
    highs.run()
    feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if feasible else None


def run_without_presolve(highs: highspy.Highs) -> None:
    """A second opinion: presolve alone has been known to find a false contradiction."""
    highs.setOptionValue("presolve", "off")
    highs.clearSolver()
    highs.run()
