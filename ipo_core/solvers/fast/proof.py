"""Checks an engine's claims by weak duality, on the unscaled Program and without any solver."""

from typing import Any, Protocol

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.solvers.fast.dense import Candidate
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.solver import Duals, Objective

GAP = 2e-9
"""How far above its proven bound an objective may be, for each unit of aversion or reward."""

# A variable without an upper bound (cash, the size of a trade) is a share of wealth, far below this.
_FAR = 10.0
# Below this deviation a portfolio is riskless, and zero is the bound that proves it.
_RISKLESS = 1e-10


class Matrices(Protocol):
    """A Program with its rows and loadings, dense or sparse."""

    program: Program
    all_rows: Any
    all_loadings: Any


def _least(dense: Matrices, gradient: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
    """A bound below gradient @ x over the constraints, from any row prices; and the prices that give it."""
    lower, upper, _, row_lower, row_upper, _ = dense.program.constraints
    side = np.where(rows > 0, row_lower, row_upper)
    absent = np.isinf(side)
    side[absent] = 0.0
    rows = np.where(absent, 0.0, rows)
    bounds = gradient - rows @ dense.all_rows
    corner = np.where(bounds > 0, lower, np.where(upper < np.inf, upper, lower + _FAR))
    return float(rows @ side + bounds @ corner), rows, bounds


def lower_bound(dense: Matrices, objective: Objective, found: Candidate) -> tuple[float, Duals]:
    """What the candidate's evidence proves about the least objective without caps, and its prices."""
    returns = dense.program.returns
    target = 0.0 if objective.target is None else max(found.target, 0.0)
    # The CVaR of the loss is that of the demeaned loss, less the mean.
    on_mean = objective.reward + target + (objective.aversion if objective.risk.includes_mean else 0.0)
    gradient = found.tilt @ dense.all_loadings - on_mean * returns.mean
    floor = found.floor
    if penalty := objective.penalty_in(dense.program):  # It is convex, so it lies above its tangent.
        slopes = penalty.gradient(found.x)
        gradient, floor = gradient + slopes, floor + penalty.value(found.x) - float(slopes @ found.x)
    bound, rows, bounds = _least(dense, gradient, found.rows)
    bound += floor - on_mean * returns.offset + target * (objective.target or 0.0)
    return bound, Duals(rows, bounds, target)


def proven_duals(dense: Matrices, objective: Objective, found: Candidate) -> Duals | None:
    """The candidate's prices if it meets the constraints and is optimal."""
    if not objective.accepts(dense.program, found.x):
        return None
    bound, duals = lower_bound(dense, objective, found)
    return duals if objective.value(dense.program, found.x) - bound <= GAP * weight(objective) else None


def variance_tangent(slope: Floats, held: Floats, objective: Objective) -> tuple[float, Floats, float]:
    """At these holdings, where the covariance times them is `slope`: the objective's rise for each unit of
    half the variance, and the `tilt` and `floor` of a Candidate.
    """
    variance = max(float(held @ slope), 0.0)
    if objective.squared:
        return 2 * objective.aversion, 2 * objective.aversion * slope, -objective.aversion * variance
    factor = objective.aversion / np.sqrt(variance) if variance > _RISKLESS**2 else 0.0
    return factor, factor * slope, 0.0


def weight(objective: Objective) -> float:
    """The size of the objective, in returns. A variance is about a hundredth of its deviation."""
    return max(objective.aversion * (0.01 if objective.squared else 1.0), objective.reward) or 1.0


def refutes(dense: Matrices, rows: Floats) -> bool:
    """These multiples of the rows add up to something that no point within the bounds meets (Farkas)."""
    size = np.abs(rows).max(initial=0.0)
    return bool(size > 0 and _least(dense, np.zeros(dense.program.size), rows / size)[0] > TOLERANCE / 100)
