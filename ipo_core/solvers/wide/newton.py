"""The Newton system of a wide problem, solved through its structure.

With h the holdings of the factors, v the variables and y the multipliers of the rows, the system is

    [ S    0    -I'  ] [h]
    [ 0    D     A'  ] [v]        A holds the mandate's rows, and then the links L v - h = 0.
    [ -I   A    -E   ] [y]        D and E are diagonal, and S is the covariance.

Most rows concern one asset: its link, its trade and its impact. They are eliminated with the variables by a
sparse factorisation, which leaves one number an asset on the diagonal of S. That is factored densely, or
through its root if it has a low rank. The few rows that span many assets come last.
"""

from collections.abc import Callable

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.sparse.csgraph import connected_components

from ipo_core.arrays import Floats, Ints
from ipo_core.risk.covariance import Covariance

# A row with more entries than this spans several assets.
_LOCAL = 4
_REGULARISED = 1e-7
_REFINEMENTS = 6
# A factor this stiff, for each unit of the covariance's trace, is at a bound or a kink, and hardly moves.
_PINNED = 100.0


class Curvature:
    """Solves with a covariance plus a diagonal."""

    def __init__(self, covariance: Covariance) -> None:
        self._covariance, (rank, size) = covariance, covariance.root.shape
        self._matrix = covariance.matrix() if 2 * rank >= size else None
        self._variances = covariance.variances

    def times(self, held: Floats) -> Floats:
        return self._covariance.times(held) if self._matrix is None else self._matrix @ held

    def factored(self, diagonal: Floats) -> Callable[[Floats], Floats]:
        """For (factors, columns) sides. It is approximate in the pinned factors, which refinement mends."""
        moving = np.flatnonzero(diagonal < _PINNED * self._variances.sum())
        inner, whole = self._on(moving, diagonal[moving]), (diagonal + self._variances)[:, None]

        def solve(sides: Floats) -> Floats:
            answer = sides / whole
            if len(moving):
                answer[moving] = inner(sides[moving])
            return answer

        return solve

    def _on(self, moving: Ints, diagonal: Floats) -> Callable[[Floats], Floats]:
        root, residual = self._covariance
        if self._matrix is None and 2 * len(root) < len(moving):
            inverse = 1 / (diagonal + residual[moving])[:, None]
            scaled = root[:, moving] * np.sqrt(inverse.T)
            small = _cholesky(scaled @ scaled.T, 1.0)
            scaled *= np.sqrt(inverse.T)
            return lambda sides: inverse * sides - scaled.T @ small(scaled @ sides)  # Woodbury's identity
        if self._matrix is None:
            own = root[:, moving]
            return _cholesky(own.T @ own, diagonal + residual[moving])
        whole = len(moving) == len(self._matrix)
        return _cholesky(
            self._matrix.copy() if whole else self._matrix[moving].take(moving, axis=1), diagonal
        )


def _cholesky(matrix: Floats, diagonal: Floats | float) -> Callable[[Floats], Floats]:
    """Overwrites the symmetric matrix."""
    matrix[np.diag_indices(len(matrix))] += diagonal
    factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda sides: cho_solve((factor, True), sides, check_finite=False)


def blocks(rows: sparse.csr_array, factors: int) -> tuple[Ints, Ints]:
    """The block of each variable, and of each row or else -1. The last rows are the factors' links.

    Short rows tie their variables into a block, which may hold one link. Links that would share theirs, as
    the currencies' do, go with the rows that span many assets.
    """
    local, size = np.diff(rows.indptr) <= _LOCAL, rows.shape[1]
    graph = sparse.block_array([[None, rows[local].T], [rows[local], None]])
    found, of_row = connected_components(graph, directed=False)[1], np.full(len(local), -1)
    of_row[local] = found[size:]
    links = of_row[len(local) - factors :]
    links[np.bincount(links + 1)[links + 1] > 1] = -1
    return found[:size], of_row


class NewtonSystem:
    """The unknowns are one vector: holdings, variables, then multipliers. The links are the last rows."""

    def __init__(self, rows: sparse.csr_array, curvature: Curvature, factors: int) -> None:
        count, size = rows.shape
        self._rows, self._columns, self._curvature = rows, rows.T.tocsr(), curvature
        self._factors, self._size, first_link = factors, size, count - factors
        local = blocks(rows, factors)[1] >= 0
        self._local, self._wide = np.flatnonzero(local), np.flatnonzero(~local)
        self._own = np.flatnonzero(local[first_link:])
        """The factors whose links are local. Those links are the last of the sparse part."""
        self._shared = np.flatnonzero(~local[first_link:])
        self._inner = size + len(self._local)
        self._links = slice(self._inner - len(self._own), self._inner)
        self._wide_rows = np.pad(rows[self._wide].toarray(), ((0, 0), (0, len(self._local))))
        identities = sparse.eye_array(size), -sparse.eye_array(len(self._local))
        self._sparse = sparse.block_array(
            [[identities[0], rows[local].T], [None, identities[1]]], format="csc"
        )
        self._sparse.sort_indices()
        self._ldl = qdldl.Solver(sparse.csc_matrix(self._sparse), upper=True)

    def factor(self, on_variables: Floats, on_rows: Floats) -> None:
        """For the diagonals D and E."""
        self._diagonals, links = (on_variables, on_rows), self._links
        diagonal = np.r_[on_variables + _REGULARISED, -on_rows[self._local] - _REGULARISED]
        self._sparse.data[self._sparse.indptr[1:] - 1] = diagonal
        self._ldl.update(sparse.csc_matrix(self._sparse), upper=True)
        # The blocks are independent, so one solve gives the response of each to its own link.
        probe, stiffness = np.zeros(self._inner), np.full(self._factors, _REGULARISED)
        probe[links] = 1.0
        stiffness[self._own] -= self._ldl.solve(probe)[links].clip(max=0)
        self._solve_factors = self._curvature.factored(stiffness)
        self._responses = np.array([self._ldl.solve(row) for row in self._wide_rows]).reshape(-1, self._inner)
        self._border = np.zeros((self._factors, len(self._wide)))
        self._border[self._own] = self._responses[:, links].T
        self._border[self._shared, len(self._wide) - len(self._shared) + np.arange(len(self._shared))] = -1.0
        self._solved_border = self._solve_factors(self._border)
        corner = self._wide_rows @ self._responses.T + self._border.T @ self._solved_border
        self._corner = lapack.dgetrf(-corner - np.diag(on_rows[self._wide] + _REGULARISED))[:2]

    def _approximate(self, sides: Floats) -> Floats:
        on_factors, on_variables, on_rows = np.split(sides, [self._factors, self._factors + self._size])
        inner = np.concatenate([on_variables, on_rows[self._local]])
        first, on_factors = self._ldl.solve(inner), on_factors.copy()
        on_factors[self._own] += first[self._links]
        held = self._solve_factors(on_factors[:, None])[:, 0]
        wide = on_rows[self._wide] - self._wide_rows @ first - self._border.T @ held
        wide = lapack.dgetrs(*self._corner, wide)[0]
        held -= self._solved_border @ wide
        inner -= wide @ self._wide_rows
        inner[self._links] += held[self._own]
        inner, rows = self._ldl.solve(inner), np.empty(len(on_rows))
        rows[self._local], rows[self._wide] = inner[self._size :], wide
        return np.concatenate([held, inner[: self._size], rows])

    def _times(self, unknowns: Floats) -> Floats:
        held, variables, rows = np.split(unknowns, [self._factors, self._factors + self._size])
        sums = self._rows @ variables - self._diagonals[1] * rows
        sums[-self._factors :] -= held
        on_factors = self._curvature.times(held) - rows[-self._factors :]
        return np.concatenate([on_factors, self._diagonals[0] * variables + self._columns @ rows, sums])

    def solve(self, sides: Floats, enough: float) -> Floats:
        """Refines until no equation is missed by `enough`, or until that stops helping."""
        answer = self._approximate(sides)
        miss = sides - self._times(answer)
        for _ in range(_REFINEMENTS):
            if (before := np.abs(miss).max()) <= enough:
                break
            better = answer + self._approximate(miss)
            miss = sides - self._times(better)
            answer = better if np.abs(miss).max() < before else answer
            if np.abs(miss).max() > before / 2:
                break
        return answer
