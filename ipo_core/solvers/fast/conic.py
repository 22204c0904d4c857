"""Variance as a second-order cone, straight on Clarabel: for what is too large or flat for an active set."""

import clarabel
import numpy as np
from scipy import sparse

from ipo_core.solvers.fast.dense import Candidate, Dense
from ipo_core.solvers.fast.proof import weight
from ipo_core.solvers.solver import PERCENT, Objective


def solve_cone(dense: Dense, objective: Objective) -> Candidate | None:
    """The variables are the steps and a bound on the deviation in percent, which the objective may square."""
    free, rows, scale = len(dense.free), len(dense.matrix), weight(objective)
    root = PERCENT * dense.factors.root
    lower = np.concatenate([dense.floor(objective.target), np.zeros(free)])
    upper = np.concatenate([dense.ceiling, dense.span])
    equal = lower == upper
    same, low, high = (
        at.nonzero()[0] for at in (equal, (lower > -np.inf) & ~equal, (upper < np.inf) & ~equal)
    )
    sums = sparse.vstack([sparse.csr_array(dense.matrix), sparse.eye_array(free)], format="csr")
    linear = sparse.vstack([-sums[same], -sums[low], sums[high]])
    matrix = sparse.block_array(
        [[linear, None], [None, [[-1.0]]], [sparse.csr_array(-root @ dense.loadings), None]], format="csc"
    )
    sides = np.concatenate([-lower[same], -lower[low], upper[high], [0.0], root @ dense.held])
    cones = [
        clarabel.ZeroConeT(len(same)),
        clarabel.NonnegativeConeT(len(low) + len(high)),
        clarabel.SecondOrderConeT(len(root) + 1),
    ]
    aversion = objective.aversion / scale
    cost = np.concatenate([-objective.reward / scale * dense.mean, [0.0 if objective.squared else aversion]])
    curvature = sparse.csc_array(
        ([2 * aversion / PERCENT * objective.squared], ([free], [free])), (free + 1, free + 1)
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    answer = clarabel.DefaultSolver(curvature, cost, matrix, sides, cones, settings).solve()
    # Whatever the status, the proof decides.
    steps, cone_duals = np.array(answer.x[:free]), np.array(answer.z)
    if not (np.isfinite(steps).all() and np.isfinite(cone_duals).all()):
        return None
    count = linear.shape[0]
    signs = np.where(np.arange(count) < count - len(high), scale, -scale) / PERCENT
    places = np.concatenate([same, low, high])
    duals = np.bincount(places, signs * cone_duals[:count], rows + free)[:rows].astype(float)
    direction = -scale * cone_duals[count + 1 :]
    length, floor = float(np.linalg.norm(direction)), 0.0
    if objective.squared:
        floor = -(length**2) / (4 * objective.aversion)
    elif length > objective.aversion:
        direction *= objective.aversion / length
    return dense.candidate(steps, duals, direction @ dense.factors.root, floor)
