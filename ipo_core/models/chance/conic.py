"""A Program's constraints with some cones added, straight on Clarabel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import PERCENT, Duals


class Solved(NamedTuple):
    x: Floats
    """(variables,): the Program's."""
    extra: Floats
    cone_duals: Floats
    """Of the added rows."""
    row_duals: Floats
    """Of the Program's rows: the least objective's derivative by the active bound."""


@dataclass(frozen=True, eq=False)
class Cones:
    """Added rows: `limits - matrix @ (the working variables, then the extra ones)` lies in the cones."""

    matrix: Any
    limits: Floats
    cones: list[Any]


def linear_duals(program: Program, x: Floats) -> Duals | None:
    """The shadow prices at `x`, the book of most expected return."""
    if program.indicators:
        program = program.fixed(x[program.indicators.columns] > 0.5)
    restricted, cost = Restricted(program, program.constraints.upper > 0), -PERCENT * program.returns.mean
    nothing = Cones(np.zeros((0, len(restricted.columns))), np.zeros(0), [])
    solved = restricted.minimise(cost[restricted.columns], nothing)
    if solved is None:
        return None
    return Duals(solved.row_duals / PERCENT, (cost - solved.row_duals @ program.constraints.matrix) / PERCENT)


class Restricted:
    """A Program on its `working` variables alone. The others stay at zero."""

    def __init__(self, program: Program, working: Bools) -> None:
        lower, upper, matrix, row_lower, row_upper, _ = program.constraints
        self.size, self.columns = program.size, np.flatnonzero(working)
        self._lower, self._upper = lower, upper
        self._rows, count = matrix.shape[0], len(self.columns)
        # Triplets of the Program's rows, then of one more row for each variable's bounds.
        kept = working[matrix.indices] & (matrix.data != 0)
        row = np.r_[
            np.repeat(np.arange(self._rows), np.diff(matrix.indptr))[kept], self._rows + np.arange(count)
        ]
        column = np.r_[(working.cumsum() - 1)[matrix.indices[kept]], np.arange(count)]
        value = np.r_[matrix.data[kept], np.ones(count)]
        low, high = np.r_[row_lower, lower[working]], np.r_[row_upper, upper[working]]
        used = np.bincount(row, minlength=len(low)) > 0
        # A sum of weights is never negative, so most rows that measure a sale say nothing.
        implied = (
            (np.bincount(row, value < 0, len(low)) == 0) & (low <= 0) & (np.arange(len(low)) < self._rows)
        )
        sides = (low == high, np.isfinite(high) & (low != high), np.isfinite(low) & (low != high) & ~implied)
        equal, below, above = (np.flatnonzero(side & used) for side in sides)
        self._places = np.r_[equal, below, above]
        self._signs = np.r_[np.ones(len(equal) + len(below)), -np.ones(len(above))]
        starts = np.searchsorted(row, np.arange(len(low) + 1))
        lengths = np.diff(starts)[self._places]
        picked = np.repeat(starts[self._places] - lengths.cumsum() + lengths, lengths) + np.arange(
            lengths.sum()
        )
        row = np.repeat(np.arange(len(lengths)), lengths)
        self._triplets = value[picked] * self._signs[row], row, column[picked]
        self._limits = np.r_[high[equal], high[below], -low[above]]
        self._cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(below) + len(above))]

    def minimise(self, cost: Floats, added: Cones) -> Solved | None:
        """`cost` covers the working variables, then the extra ones. None if Clarabel gives no answer."""
        count, more = len(self._limits), sparse.coo_array(added.matrix)
        value, row, column = self._triplets
        places = np.r_[row, count + more.row], np.r_[column, more.col]
        matrix = sparse.csc_array((np.r_[value, more.data], places), (count + more.shape[0], len(cost)))
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-9
        flat = sparse.csc_array((len(cost), len(cost)))
        limits, cones = np.r_[self._limits, added.limits], self._cones + added.cones
        found = clarabel.DefaultSolver(flat, cost, matrix, limits, cones, settings).solve()
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        values, cone_duals, x = np.array(found.x), np.array(found.z), np.zeros(self.size)
        x[self.columns] = values[: len(self.columns)]
        duals = np.bincount(self._places, -self._signs * cone_duals[:count], self._rows)[: self._rows].astype(
            float
        )
        return Solved(
            np.clip(x, self._lower, self._upper), values[len(self.columns) :], cone_duals[count:], duals
        )
