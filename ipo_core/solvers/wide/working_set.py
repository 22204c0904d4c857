"""Of thousands of assets few are held, so a smaller Program is solved, and the others are priced in.

An asset's variables and short rows form a block. One that is left out stays at its lower bounds. The set
starts from what the book holds and what the last answer did, and takes in the blocks whose reduced costs are
negative. The answer is proven on the whole Program.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats, Ints, product
from ipo_core.errors import SolverError
from ipo_core.risk.covariance import Covariance
from ipo_core.solvers.fast.dense import Candidate
from ipo_core.solvers.fast.proof import lower_bound, proven_duals, variance_tangent
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.program import TOLERANCE, Bounds, Program, Returns, Rows
from ipo_core.solvers.solver import PERCENT, Objective, Solution
from ipo_core.solvers.wide.newton import blocks

_ENTERING, _SPARE = 60, 15
_ROUNDS = 30
_WORTH_COLUMNS = 3
"""So many solves of one Program mark a frontier."""
_LARGEST_SHARE = 0.5
"""Of the blocks. Beyond it the whole Program is as quick."""

Solve = Callable[[Program, Objective], Solution]


class WorkingSet:
    def __init__(self, program: Program, last: Bools | None) -> None:
        """`last` marks the factors that an earlier answer held."""
        self.program, self.held = program, last
        self._lower, self._upper, self.all_rows, row_lower, row_upper, _ = program.constraints
        self.all_loadings = program.returns.loadings
        free = sparse.diags_array((self._upper > self._lower).astype(float))
        rows = sparse.vstack([self.all_rows, self.all_loadings], format="csr") @ free
        rows.eliminate_zeros()
        self._block, of_row = blocks(rows, self.all_loadings.shape[0])
        of_row, links = np.split(np.where(np.diff(rows.indptr), of_row, -1), [len(row_lower)])
        self._links, start = links, self.all_rows @ self._lower
        self._optional = np.zeros(self._block.max() + 1, dtype=bool)
        self._optional[links[links >= 0]] = True
        self._count = int(self._optional.sum())
        self._optional[of_row[(of_row >= 0) & ((start < row_lower) | (start > row_upper))]] = False
        self._known, self._solves = np.zeros(len(links), dtype=bool), 0
        self._last: tuple[Bools, Ints, Program, Ints] | None = None
        """The last working set, with its columns, its Program and that one's rows."""

    @cached_property
    def _richest(self) -> Floats | None:
        return solve_linear(self.program, -self.program.returns.mean)

    def _covariance_times(self, held: Floats, working: Bools) -> Floats:
        """From the columns of the working set's factors, each of which is computed once."""
        covariance, wanted = self.program.returns.covariance, (held != 0) | working[self._links]
        if covariance.residual.any() or self._solves < _WORTH_COLUMNS:
            return covariance.times(held)
        if len(new := np.flatnonzero(wanted & ~self._known)):
            self._columns[new], self._known[new] = covariance.root.T[new] @ covariance.root, True
        return product(self._columns.T, held)

    @cached_property
    def _columns(self) -> Floats:
        return np.zeros((len(self._links), len(self._links)))

    def _used_by(self, x: Floats) -> Bools:
        return np.bincount(self._block, x > self._lower + 1e-9, len(self._optional)) > 0

    def _first(self) -> Bools:
        """Along a frontier the set only grows, so that most targets keep their Program and its factors."""
        if self._last:
            return self._last[0].copy()
        working, own = ~self._optional, np.flatnonzero(self._links >= 0)
        if self.held is not None and len(self.held) == len(self._links):
            working[self._links[own[self.held[own]]]] = True
        else:
            calmest = np.argsort(self.program.returns.covariance.variances[own], kind="stable")[:_ENTERING]
            working[self._links[own[calmest]]] = True
        return working

    def solve(self, objective: Objective, whole: Solve, smaller: Solve) -> Solution:
        """By `whole` if smaller Programs do not pay, or prove nothing."""
        self._solves += 1
        if (found := self._priced(objective, smaller)) is None:
            found, self._last = whole(self.program, objective), None
        if found.x is not None:
            self.held = np.abs(self.all_loadings @ found.x) > 1e-9
        return found

    def _priced(self, objective: Objective, inner: Solve) -> Solution | None:
        working, program, is_widened = self._first(), self.program, False
        for _ in range(_ROUNDS):
            if working[self._links[self._links >= 0]].sum() > _LARGEST_SHARE * self._count:
                return None
            if self._last is None or (working != self._last[0]).any():
                columns = np.flatnonzero(working[self._block] & (self._upper > self._lower))
                self._last = working.copy(), columns, *self._restricted(columns)
            _, columns, small, rows = self._last
            try:
                found = inner(small, objective)
            except SolverError:
                return None
            if found.x is None or found.duals is None:
                if is_widened:
                    return None
                top, least = self._richest, -np.inf if objective.target is None else objective.target
                if top is None or program.returns.expected(top) < least - TOLERANCE / PERCENT:
                    return Solution("infeasible", "simplex")
                working, is_widened = working | self._used_by(top), True
                continue
            x, prices = self._lower.copy(), np.zeros(self.all_rows.shape[0])
            x[columns] += found.x[:-1]
            prices[rows] = found.duals.rows
            held = self.all_loadings @ x
            tangent = variance_tangent(self._covariance_times(held, working), held, objective)
            candidate = Candidate(x, prices, found.duals.target, *tangent[1:])
            if duals := proven_duals(self, objective, candidate):
                return replace(found, x=x, duals=duals)
            gains, free = np.full(len(working), np.inf), self._upper > self._lower
            np.minimum.at(gains, self._block[free], lower_bound(self, objective, candidate)[1].bounds[free])
            gains[working] = np.inf
            if not (count := int(np.count_nonzero(gains < 0))):
                return None
            # Those that are nearest to paying come too, since the next targets will want them.
            count = min(count + _SPARE, max(_ENTERING, int(working.sum()) // 2))
            working[np.argsort(gains, kind="stable")[:count]] = True
        return None

    def _restricted(self, columns: Ints) -> tuple[Program, Ints]:
        """The Program in these variables' rises and a last one fixed at 1, and the rows that it keeps."""
        returns, (*_, row_lower, row_upper, _) = self.program.returns, self.program.constraints
        matrix, start = self.all_rows[:, columns], self.all_rows @ self._lower
        rows = np.flatnonzero((np.diff(matrix.indptr) > 0) | (start < row_lower) | (start > row_upper))
        entries, sides = matrix[rows].tocoo(), ((side - start)[rows] for side in (row_lower, row_upper))
        loadings = sparse.hstack(
            [self.all_loadings[:, columns], (self.all_loadings @ self._lower)[:, None]], "csr"
        )
        used, model = np.flatnonzero(np.diff(loadings.indptr)), returns.factor_model
        small = Returns(
            returns.probability,
            returns.payoff[:, used],
            loadings[used],
            np.r_[returns.linear[columns], 0.0],
            returns.offset + float(returns.linear @ self._lower),
            factor_model=Covariance(model.root[:, used], model.residual[used]) if model else None,
        )
        size, spans = len(columns) + 1, np.r_[(self._upper - self._lower)[columns], 1.0]
        bounds = Bounds(None, np.arange(size), np.r_[0.0 * columns, 1.0], spans)
        kept = Rows(
            "kept", None, entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data, *sides
        )
        return Program(size, (bounds,), (kept,), small), rows
