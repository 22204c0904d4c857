"""A Program's constraints with some cones added, straight on Clarabel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.program import ConstraintLabel, Program
from ipo_core.solvers.solver import PERCENT, Duals

_MOST_CUTS = 400
_INSIDE = 1e-4
"""Cuts aim this share of a cap inside it, so that they end within the cap itself."""


class Solved(NamedTuple):
    x: Floats
    """(variables,): the Program's."""
    extra: Floats
    cone_duals: Floats
    """Of the added rows."""
    row_duals: Floats
    """Of the Program's rows: the least objective's derivative by the active bound."""
    from_caps: Floats | float = 0.0
    """(variables,): what the caps on risk add to the reduced costs."""
    cap_duals: Mapping[ConstraintLabel, float] = {}


class Cut(NamedTuple):
    """slopes @ x <= most: a tangent to a cap on risk, in percent."""

    label: ConstraintLabel
    slopes: Floats
    most: float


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
    reduced = cost - solved.row_duals @ program.constraints.matrix + solved.from_caps
    return Duals(solved.row_duals / PERCENT, reduced / PERCENT, caps=solved.cap_duals)


class Restricted:
    """A Program on its `working` variables alone. The others stay at zero."""

    def __init__(self, program: Program, working: Bools, cuts: list[Cut] | None = None) -> None:
        """It adds to `cuts`, which hold for any working set."""
        self._program, self._cuts = program, [] if cuts is None else cuts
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
        """`cost` covers the working variables, then the extra ones. None if Clarabel gives no answer.

        A cap on risk is met by cutting planes (Kelley, 1960), which serve any convex measure.
        """
        for _ in range(_MOST_CUTS):
            solved = self._with_cuts(cost, added) if self._cuts else self._minimised(cost, added)
            if solved is None or not (
                broken := [cap for cap in self._program.caps if cap.excess(solved.x) > 0]
            ):
                return solved
            for cap in broken:
                slopes = cap.gradient(solved.x)
                most = float(slopes @ solved.x) - cap.excess(solved.x) - _INSIDE * abs(cap.most)
                self._cuts.append(Cut(cap.label, PERCENT * slopes, PERCENT * most))
        return None

    def _with_cuts(self, cost: Floats, added: Cones) -> Solved | None:
        labels, slopes, most = zip(*self._cuts, strict=True)
        rows = np.pad(np.array(slopes)[:, self.columns], ((0, 0), (0, len(cost) - len(self.columns))))
        matrix = sparse.vstack([sparse.coo_array(added.matrix), sparse.coo_array(rows)])
        cones = [*added.cones, clarabel.NonnegativeConeT(len(most))]
        if (solved := self._minimised(cost, Cones(matrix, np.r_[added.limits, most], cones))) is None:
            return None
        own, prices = np.split(solved.cone_duals, [len(added.limits)])
        by_cap = {label: float(prices @ [each == label for each in labels]) for label in set(labels)}
        return solved._replace(cone_duals=own, from_caps=prices @ np.array(slopes), cap_duals=by_cap)

    def _minimised(self, cost: Floats, added: Cones) -> Solved | None:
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
