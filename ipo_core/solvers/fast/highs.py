"""Small dense linear programs on HiGHS's dual simplex."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from ipo_core.arrays import Bools, Floats

_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # weights and percent returns are already of one size
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 200_000,
}
_STATUS = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], dtype=object)


class Vertex(NamedTuple):
    values: Floats
    """(columns,)"""
    duals: Floats
    """(rows,)"""


class Simplex:
    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # its stubs lack getBasicVariables
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def solve(
        self,
        cost: Floats,
        columns: Floats,
        bounds: tuple[Floats, Floats],
        sides: tuple[Floats, Floats],
        basic: Bools | None = None,
    ) -> Vertex | None:
        """Least cost @ v with v within `bounds` and v @ columns within `sides`; None without an optimum.

        `basic` marks the columns, then the rows, to start from. HiGHS repairs it if it is no basis.
        """
        highs, (count, rows) = self._highs, columns.shape
        entries = (columns != 0).ravel().nonzero()[0]
        starts = entries.searchsorted(np.arange(count + 1) * rows).astype(np.int32)
        matrix = (starts, (entries % rows).astype(np.int32), columns.ravel()[entries])
        by_column, minimise, continuous = 1, 1, np.zeros(count, dtype=np.int32)
        loaded = highs.passModel(
            count, rows, len(entries), by_column, minimise, 0.0, cost, *bounds, *sides, *matrix, continuous
        )
        if loaded == highspy.HighsStatus.kError:
            return None
        if basic is not None:
            basis, status = highspy.HighsBasis(), _STATUS[basic.view(np.int8)].tolist()
            basis.col_status, basis.row_status = status[:count], status[count:]
            basis.alien = np.count_nonzero(basic) != rows
            highs.setBasis(basis)
        highs.run()
        if basic is not None and highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            return self.solve(cost, columns, bounds, sides)  # It stalled on that start.
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        return Vertex(np.array(solution.col_value), np.array(solution.row_dual))

    def basic(self) -> Bools:
        """The last optimum's basic columns, then rows."""
        count, rows = self._highs.getNumCol(), self._highs.getNumRow()
        # Without a nonzero entry HiGHS builds no basis, and asking for it would crash the process.
        members = self._highs.getBasicVariables()[1] if self._highs.getNumNz() else -1 - np.arange(rows)
        basic = np.zeros(count + rows, dtype=bool)
        basic[np.where(members < 0, count - 1 - members, members)] = True
        return basic
