"""Checks an engine's claims by weak duality, on the unscaled Program and without any solver."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.solvers.fast.dense import Candidate, Dense
from ipo_core.solvers.program import TOLERANCE
from ipo_core.solvers.solver import Duals, Objective

GAP = 2e-9
"""How far above its proven bound an objective may be, for each unit of aversion or reward."""

# A variable without an upper bound (cash, the size of a trade) is a share of wealth, far below this.
_FAR = 10.0


def _least(dense: Dense, gradient: Floats, rows: Floats) -> tuple[float, Floats, Floats]:
    """A bound below gradient @ x over the constraints, from any row prices; and the prices that give it."""
    lower, upper, _, row_lower, row_upper, _ = dense.program.constraints
    side = np.where(rows > 0, row_lower, row_upper)
    absent = np.isinf(side)
    side[absent] = 0.0
    rows = np.where(absent, 0.0, rows)
    bounds = gradient - rows @ dense.all_rows
    corner = np.where(bounds > 0, lower, np.where(upper < np.inf, upper, lower + _FAR))
    return float(rows @ side + bounds @ corner), rows, bounds


def proven_duals(dense: Dense, objective: Objective, found: Candidate) -> Duals | None:
    """The candidate's prices if it meets the constraints and is optimal. The objective has no cap."""
    program, returns = dense.program, dense.program.returns
    if not objective.accepts(program, found.x):
        return None
    target = 0.0 if objective.target is None else max(found.target, 0.0)
    # The CVaR of the loss is that of the demeaned loss, less the mean.
    on_mean = objective.reward + target + (objective.aversion if objective.risk.includes_mean else 0.0)
    gradient = found.tilt @ dense.factors.loadings - on_mean * returns.mean
    bound, rows, bounds = _least(dense, gradient, found.rows)
    bound += found.floor - on_mean * returns.offset + target * (objective.target or 0.0)
    if objective.value(program, found.x) - bound <= GAP * weight(objective):
        return Duals(rows, bounds, target)
    return None


def weight(objective: Objective) -> float:
    """The size of the objective, in returns. A variance is about a hundredth of its deviation."""
    return max(objective.aversion * (0.01 if objective.squared else 1.0), objective.reward) or 1.0


def refutes(dense: Dense, rows: Floats) -> bool:
    """These multiples of the rows add up to something that no point within the bounds meets (Farkas)."""
    size = np.abs(rows).max(initial=0.0)
    return bool(size > 0 and _least(dense, np.zeros(dense.program.size), rows / size)[0] > TOLERANCE / 100)
