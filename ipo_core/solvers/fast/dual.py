"""The dual of a CVaR or MAD problem: a row a variable, and a bounded column a scenario.

Both measures are the largest sum(share x demeaned loss) over shares between 0 and a scenario's limit: its
probability over 1 - alpha, with the shares adding up to 1 (CVaR), or twice its probability (MAD).
"""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.fast.dense import Dense
from ipo_core.solvers.fast.highs import Simplex
from ipo_core.solvers.solver import PERCENT, Objective


class Band(NamedTuple):
    """The scenarios whose shares are open."""

    payoff: Floats
    """(band, factors), demeaned."""
    limits: Floats
    outside: Floats
    """(factors,): sum(share x demeaned payoff) over all other scenarios."""
    rest: float
    """What those leave of a total share of 1."""


class Split(NamedTuple):
    """The optimum for one band. `duals`, `tilt` and `floor` are as in a Candidate."""

    steps: Floats
    duals: Floats
    tilt: Floats
    floor: float
    held: Floats
    """(factors,)"""
    threshold: float
    """The demeaned loss beyond which a scenario should take its limit."""
    kinks: Bools
    """(band,): the scenarios in the basis, which sit on the threshold."""
    settled: bool = True


class Dual:
    """Keeps the columns that no band changes, one for each side of a row and each upper bound."""

    def __init__(
        self, simplex: Simplex, dense: Dense, objective: Objective, basis: tuple[Bools, int] | None
    ) -> None:
        self.dense, self.free_threshold = dense, objective.risk.includes_mean
        self._simplex, self._aversion, self._scale = (
            simplex,
            objective.aversion,
            max(objective.aversion, objective.reward),
        )
        sides = np.concatenate([dense.floor(objective.target), -dense.ceiling, -dense.span])
        self._finite = (sides > -np.inf).nonzero()[0]
        self._cost = -sides[self._finite]
        self._columns = np.concatenate([dense.matrix, -dense.matrix, -np.eye(len(dense.free))])[self._finite]
        self._gradient = (
            -(objective.reward + self.free_threshold * objective.aversion) / self._scale * dense.mean
        )
        if penalty := objective.penalty_in(dense.program):
            self._gradient += PERCENT / self._scale * penalty.linear[dense.free]
        # Places in the basis are named after the whole Program, so that they outlive a change of bounds.
        size, count = dense.program.size, len(dense.all_rows) + 1
        live = np.concatenate([dense.live, [count - 1]])
        self._column_places = np.concatenate([live, count + live, 2 * count + dense.free])[self._finite]
        self._row_places = 2 * count + size + np.concatenate([dense.free, [size]])
        places = 2 * (count + size) + 1
        if basis is None or len(basis[0]) != places:
            basis = (np.arange(places) >= 2 * count + size, 0)
        self.basic, self.kinks = basis[0].copy(), basis[1]
        """The last basis: its places, and how many scenarios it held."""

    def solve(self, band: Band, kinks: Bools) -> Split | None:
        """None if the dual has no optimum, which suggests that the Program is infeasible."""
        dense, fixed, (rows, free) = self.dense, len(self._cost), self.dense.matrix.shape
        weight = PERCENT * self._aversion / self._scale
        columns = np.zeros((fixed + len(kinks), free + 1))
        columns[:fixed, :free], columns[fixed:, free] = self._columns, self.free_threshold
        columns[fixed:, :free] = weight * band.payoff @ dense.loadings
        cost = np.concatenate([self._cost, band.payoff @ (weight * dense.held)])
        bounds = np.zeros((2, len(cost)))
        bounds[1, :fixed], bounds[1, fixed:] = np.inf, band.limits
        sides = np.empty((2, free + 1))
        sides[0], sides[:, free] = -np.inf, band.rest * self.free_threshold
        sides[1, :free] = self._gradient - weight * (band.outside @ dense.loadings)
        start = np.concatenate([self.basic[self._column_places], kinks, self.basic[self._row_places]])
        vertex = self._simplex.solve(cost, columns, (bounds[0], bounds[1]), (sides[0], sides[1]), start)
        if vertex is None:
            return None
        basic = self._simplex.basic()
        self.basic[self._column_places], self.basic[self._row_places] = basic[:fixed], basic[len(cost) :]
        kinks = basic[fixed : len(cost)]
        self.kinks = int(np.count_nonzero(kinks))
        multipliers = np.zeros(2 * rows + free)
        multipliers[self._finite] = vertex.values[:fixed] * (self._scale / PERCENT)
        steps = -vertex.duals[:free]
        shares = np.minimum(np.maximum(vertex.values[fixed:], 0.0), band.limits)
        return Split(
            steps,
            multipliers[:rows] - multipliers[rows : 2 * rows],
            tilt=-self._aversion * (shares @ band.payoff + band.outside),
            # Shares that miss their total loosen the bound by that much of the threshold, a return below 1.
            floor=-self._aversion * abs(band.rest - float(shares.sum())) * self.free_threshold,
            held=dense.held + dense.loadings @ steps,
            threshold=-float(vertex.duals[free]) / weight * self.free_threshold,
            kinks=kinks,
        )
