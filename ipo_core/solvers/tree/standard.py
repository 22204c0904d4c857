"""A Program's constraints in the form that an interior-point method needs, and the way back."""

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.solver import Duals


class Standard:
    """x = `fixed` + v on the `free` columns, v >= 0, and `matrix` v >= `sides`, equal in the first rows.

    A row that can only just be met, such as cash of at most no wealth, leaves no interior and no unique
    price. Its variables are fixed instead.
    """

    def __init__(self, program: Program) -> None:
        lower, upper, matrix, row_lower, row_upper, _ = program.constraints
        self._original = matrix = matrix.copy()
        matrix.eliminate_zeros()
        pinned = lower >= upper
        at_lower, movable = matrix @ lower, (~pinned).astype(float)
        rises, falls = (matrix > 0) @ movable > 0, (matrix < 0) @ movable > 0
        self._forcing = np.flatnonzero(
            (rises & ~falls & (at_lower >= row_upper)) | (falls & ~rises & (at_lower <= row_lower))
        )
        self._forced = (abs(matrix[self._forcing]).sum(axis=0) > 0) & ~pinned
        self.fixed, self.free = lower, np.flatnonzero(~pinned & ~self._forced)
        reduced = matrix[:, self.free]
        live = np.diff(reduced.indptr) > 0
        missed = np.maximum(row_lower - at_lower, at_lower - row_upper)
        self.contradictory = bool((lower > upper + TOLERANCE).any() or (missed[~live] > TOLERANCE).any())
        equal = row_lower == row_upper
        parts = [np.flatnonzero(live & part) for part in (equal, ~equal & (row_lower > -np.inf))]
        parts.append(np.flatnonzero(live & ~equal & (row_upper < np.inf)))
        self.equalities = len(parts[0])
        self._rows = np.concatenate(parts)
        self._signs = np.repeat([1.0, 1.0, -1.0], [len(part) for part in parts])
        room = (upper - lower)[self.free]
        capped = np.flatnonzero(room < np.inf)
        self.matrix: sparse.csr_array = sparse.vstack(
            [
                sparse.diags_array(self._signs) @ reduced[self._rows],
                -sparse.eye_array(len(self.free), format="csr")[capped],
            ],
            format="csr",
        )
        sides = np.where(self._signs > 0, row_lower[self._rows], row_upper[self._rows])
        self.sides: Floats = np.r_[self._signs * (sides - at_lower[self._rows]), -room[capped]]

    def point(self, v: Floats) -> Floats:
        x = self.fixed.copy()
        x[self.free] += v
        return x

    def duals(self, multipliers: Floats, gradient: Floats, target: float) -> Duals:
        """From the multipliers of `matrix` and the objective's gradient, the target's share included."""
        matrix = self._original
        rows = np.zeros(matrix.shape[0])
        np.add.at(rows, self._rows, self._signs * multipliers[: len(self._rows)])
        if len(self._forcing):
            # A forcing row is worth what the most eager of its variables would gain.
            entries = matrix[self._forcing].tocoo()
            wanted = np.minimum(gradient - rows @ matrix, 0.0) * self._forced
            worth = wanted[entries.col] / entries.data
            order = np.argsort(np.abs(worth))
            rows[self._forcing[entries.row[order]]] = worth[order]
        return Duals(rows, gradient - rows @ matrix, target)
