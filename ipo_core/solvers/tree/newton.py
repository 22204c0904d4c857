"""The Newton system that is left when the leaves are eliminated."""

import numpy as np
import qdldl
from scipy import sparse

from ipo_core.arrays import Floats, Ints

_ROUNDING = 4e-15


class Newton:
    """[[-H, A'], [A, S]], with S diagonal and H a diagonal plus a dense block for each set of siblings.

    It is quasi-definite, so any order of pivots serves. Minimum degree takes a node's variables before its
    parent's, and the factors then grow with the number of nodes and no faster. The `linking` last rows
    span the tree and are taken last.
    """

    def __init__(self, matrix: sparse.csr_array, blocks: Ints, linking: int) -> None:
        rows, variables = matrix.shape
        size, entries = rows + variables, matrix.tocoo()
        count, width = blocks.shape
        first, second = np.triu_indices(width)
        parts = (
            np.arange(size) * (size + 1),
            (entries.row.astype(np.intp) + variables) * size + entries.col,
            (blocks[:, second] * size + blocks[:, first]).ravel(),
        )
        keys, places = np.unique(np.concatenate(parts), return_inverse=True)
        self._diagonal, constant, curved = np.split(places, np.cumsum([size, entries.nnz]))
        self._constant = np.bincount(constant, entries.data, len(keys))
        upper = (np.arange(count)[:, None] * width**2 + first * width + second).ravel()
        self._assembly = sparse.coo_array(
            (np.ones(len(upper)), (curved, upper)), (len(keys), count * width**2)
        )
        self._squares = matrix[: rows - linking].power(2).T.tocsr()
        column, row = np.divmod(keys, size)
        starts = np.searchsorted(column, np.arange(size + 1))
        self._matrix = sparse.csc_matrix((self._constant.copy(), row, starts), shape=(size, size))
        self._factors: qdldl.Solver | None = None

    def factorise(self, by_variable: Floats, by_row: Floats, curvature: Floats | None) -> None:
        """From the diagonals of H and S, and H's (blocks, width, width) blocks."""
        values, variables = self._matrix.data, self._diagonal[: len(by_variable)]
        np.subtract(
            self._constant, 0.0 if curvature is None else self._assembly @ curvature.ravel(), out=values
        )
        # Pivots are not chosen by size, so each must outweigh the rounding of all that may be taken from it.
        largest = self._squares @ (1 / by_row[: self._squares.shape[1]]) - values[variables]
        values[variables] -= by_variable + _ROUNDING * largest
        values[self._diagonal[len(by_variable) :]] = by_row
        if self._factors is None:
            self._factors = qdldl.Solver(self._matrix, upper=True)
        else:
            self._factors.update(self._matrix, upper=True)

    def solve(self, right: Floats) -> Floats:
        assert self._factors is not None
        return self._factors.solve(right)
