"""One convex step of the direct method, and the last small one that lands on exact zeros."""

from dataclasses import dataclass
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import ndtri

from ipo_core.arrays import Floats
from ipo_core.models.chance.conic import Cones, Restricted
from ipo_core.models.chance.problem import ChanceProblem
from ipo_core.models.chance.surplus import Mixture, Surplus, Tangent
from ipo_core.solvers.solver import PERCENT, Duals

PENALTY = 100.0
"""The return that a step gives up for each unit by which the surplus's quantile falls short."""
AIM = 5e-8
"""The surplus's quantile that is aimed at, so that rounding leaves the constraint met."""
_LEAST_BANDWIDTH = 1e-6
_SNAP = 2e-6


def bandwidth_for(mixture: Mixture) -> float:
    """The residual to add so that enough samples share the slope: none unless the book has too little.

    It follows the usual rate of a kernel's bandwidth. Only slopes are smoothed; answers are judged exactly.
    """
    wanted = max(0.5 * len(mixture.mean) ** -0.2 * mixture.spread, _LEAST_BANDWIDTH)
    return float(np.sqrt(max(0.0, wanted**2 - (mixture.deviation**2).mean())))


class ConvexStep(NamedTuple):
    x: Floats
    quantile: float
    """As the model expects it, up to the aim."""
    duals: Duals
    """`target` is the return gained for each unit by which the quantile may fall."""


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A concave model of the quantile around `x`, right to second order wherever the quantile is concave.

    It is constant + slope @ y - weight |(deviations (y - origin), bandwidth)| - |bend (y - x)|^2 / 2: the
    residuals keep their cone, and the samples' curvature has the low rank of the drivers.
    """

    x: Floats
    constant: float
    slope: Floats
    weight: float
    deviations: Floats
    """(variables,)"""
    bandwidth: float
    bend: Floats
    """(rank, variables)"""

    @classmethod
    def at(
        cls,
        surplus: Surplus,
        x: Floats,
        tangent: Tangent,
        quantile: float,
        bandwidth: float,
        probability: float,
        damping: float,
    ) -> "LocalModel":
        """`damping` adds that share of the curvature that normal returns would have."""
        deviations = np.zeros(len(x))
        deviations[surplus.assets] = np.sqrt(surplus.residuals.mixed(tangent.shares))
        norm = float(np.hypot(np.linalg.norm(deviations * (x - surplus.origin)), bandwidth))
        rising = deviations**2 * (x - surplus.origin) / norm
        weight = max(0.0, float(tangent.shares @ tangent.scores))
        scores, exposures = surplus.leading
        mixture = Mixture(tangent.scores * tangent.deviation, tangent.deviation)
        normal = max(ndtri(probability), 0.5) / mixture.spread

        # The Hessian is a covariance near the quantile, with signed weights. Those of its eigenvalues
        # that are negative or tiny, measured against the plain covariance there, are raised.
        moves = np.column_stack([scores, -tangent.scores])
        moves -= tangent.shares @ moves
        sizes, axes = np.linalg.eigh(moves.T @ (tangent.shares[:, None] * moves))
        real = sizes > 1e-9 * sizes[-1]
        sizes, axes = np.sqrt(sizes[real]), axes[:, real]
        unit = moves @ axes / sizes
        signed = tangent.shares * tangent.scores / tangent.deviation
        curvatures, turns = np.linalg.eigh(unit.T @ (signed[:, None] * unit))
        root = (axes * sizes) @ turns
        hessian = (root * np.maximum(curvatures, 0.05 * normal)) @ root.T
        along = scores.T @ mixture.mean / len(scores) / mixture.spread
        hessian[:-1, :-1] += damping * normal * (np.eye(len(along)) - np.outer(along, along))
        sizes, axes = np.linalg.eigh(hessian)
        bend = (axes * np.sqrt(np.maximum(sizes, 0.0))).T @ np.vstack([exposures, rising])

        slope = tangent.gradient + weight * rising
        return cls(x, quantile - float(slope @ x) + weight * norm, slope, weight, deviations, bandwidth, bend)

    def step(self, problem: ChanceProblem, restricted: Restricted, aim: float) -> ConvexStep | None:
        """The most return + PENALTY x min(quantile, aim) in this model."""
        columns, rank = restricted.columns, len(self.bend)
        count, risky = len(columns), np.flatnonzero(self.deviations[columns])
        # In percent, the extra variables are the quantile, the residuals' norm and the bend's square.
        bend = np.sqrt(PERCENT) * self.bend
        top = np.zeros((rank + 6, count + 3))
        top[0, count] = 1.0
        top[1] = np.r_[-PERCENT * self.slope[columns], 1.0, self.weight, 1.0]
        top[2:4, count + 2] = -1.0
        top[4:-2, :count] = -bend[:, columns]
        top[-2, count + 1] = -1.0
        limits = np.r_[
            PERCENT * aim, PERCENT * self.constant, 0.5, -0.5, -bend @ self.x, 0.0, PERCENT * self.bandwidth
        ]
        row, column = np.nonzero(top)
        values = np.r_[top[row, column], -PERCENT * self.deviations[columns][risky]]
        places = np.r_[row, len(top) + np.arange(len(risky))], np.r_[column, risky]
        matrix = sparse.coo_array((values, places), (len(top) + len(risky), count + 3))
        cones = [
            clarabel.NonnegativeConeT(2),
            clarabel.SecondOrderConeT(rank + 2),
            clarabel.SecondOrderConeT(len(risky) + 2),
        ]
        cost = -PERCENT * problem.program.returns.mean
        at_origin = PERCENT * (self.deviations * problem.surplus.origin)[columns][risky]
        added = Cones(matrix, np.r_[limits, 0.0 - at_origin], cones)
        solved = restricted.minimise(np.r_[cost[columns], -PENALTY, 0.0, 0.0], added)
        if solved is None:
            return None
        worth = solved.cone_duals[1]
        reduced = cost - PERCENT * worth * self.slope - solved.cone_duals[4 : 4 + rank] @ bend
        reduced -= solved.row_duals @ problem.program.constraints.matrix - solved.from_caps
        reduced[columns[risky]] -= PERCENT * self.deviations[columns][risky] * solved.cone_duals[len(top) :]
        duals = Duals(solved.row_duals / PERCENT, reduced / PERCENT, float(worth), solved.cap_duals)
        return ConvexStep(solved.x, float(solved.extra[0]) / PERCENT, duals)


def nearest_vertex(problem: ChanceProblem, x: Floats, probability: float, aim: float) -> Floats | None:
    """The best vertex within a hair of `x`. An interior-point method leaves specks of holdings and trades."""
    program, mixture = problem.program, problem.surplus.distribution(x)
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    gradient = problem.surplus.tangent(x, probability, bandwidth_for(mixture)).gradient
    free, sums = np.flatnonzero(x > 0), matrix @ x
    # The variables are the move in units of `_SNAP`, then the gain in quantile in percent of one.
    low, high = np.maximum((lower - x)[free] / _SNAP, -1.0), np.minimum((upper - x)[free] / _SNAP, 1.0)
    speck = np.isin(free, problem.surplus.assets) & (low > -0.5) & (lower[free] == 0)
    high[speck] = low[speck]
    missing = np.clip(PERCENT * (aim - mixture.lower_quantile(probability)) / _SNAP, -1e5, 1e5)
    rows = matrix[:, np.r_[free, 0]].multiply(np.r_[np.ones(len(free)), 0.0])
    found = milp(
        PERCENT * np.r_[-PERCENT * program.returns.mean[free], -PENALTY],
        bounds=Bounds(np.r_[low, -np.inf], np.r_[high, missing]),
        constraints=[
            LinearConstraint(rows, (row_lower - sums) / _SNAP, (row_upper - sums) / _SNAP),
            LinearConstraint(np.r_[PERCENT * gradient[free], -1.0], 0.0),
        ],
    )
    if not found.success:
        return None
    moved = x.copy()
    moved[free] += _SNAP * found.x[:-1]
    return np.where(moved > 1e-13, moved, 0.0)
