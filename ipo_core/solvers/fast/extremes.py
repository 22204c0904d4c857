"""What the constraints allow, whatever the risk: the highest return, or nothing at all."""

import numpy as np

from ipo_core.solvers.fast.dense import Candidate, Dense
from ipo_core.solvers.fast.highs import Simplex
from ipo_core.solvers.fast.proof import refutes
from ipo_core.solvers.program import TOLERANCE
from ipo_core.solvers.solver import PERCENT


def highest_return(simplex: Simplex, dense: Dense) -> Candidate | None:
    """The answer to an objective without risk or target."""
    if not len(dense.free):
        return dense.candidate(dense.span, np.zeros(1))
    bounds, sides = (np.zeros(len(dense.free)), dense.span), (dense.floor(None), dense.ceiling)
    vertex = simplex.solve(-dense.mean, dense.matrix.T, bounds, sides)
    return vertex and dense.candidate(vertex.values, vertex.duals / PERCENT)


def plainly_empty(dense: Dense) -> bool:
    """Two bounds cross, or one row is out of reach within the bounds."""
    lower, upper, _, row_lower, row_upper, _ = dense.program.constraints
    rows, start, span = dense.all_rows[:, dense.free], dense.all_rows @ lower, np.minimum(dense.span, 1e30)
    most, least = start + np.maximum(rows, 0) @ span, start + np.minimum(rows, 0) @ span
    misses = np.concatenate([lower - upper, row_lower - most, least - row_upper])
    return bool(misses.max() > TOLERANCE / 100)


def proven_empty(simplex: Simplex, dense: Dense) -> bool:
    """Finds the least total by which the rows must be missed; its prices then have to refute them."""
    if plainly_empty(dense):
        return True
    free, misses = len(dense.free), np.eye(len(dense.matrix))
    columns = np.concatenate([dense.matrix.T, misses, -misses])
    cost = (np.arange(len(columns)) >= free).astype(float)
    upper = np.concatenate([dense.span, np.full(2 * len(misses), np.inf)])
    vertex = simplex.solve(cost, columns, (np.zeros(len(cost)), upper), (dense.floor(None), dense.ceiling))
    return vertex is not None and refutes(dense, dense.candidate(vertex.values[:free], vertex.duals).rows)
