"""CVaR and MAD, by the dual simplex method on the dual, with only the scenarios near the threshold.

Both are the largest value of sum(share x demeaned loss) over shares between 0 and a scenario's limit: its
probability over 1 - alpha with the shares adding up to 1 (CVaR), or twice its probability (MAD). The dual
has a row a variable and a column a scenario. Scenarios far beyond the threshold take their limit and those
far short of it take nothing, so only a band needs columns (Portnoy and Koenker, 1997). The band grows until
no scenario outside it is on the wrong side.
"""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.solvers.fast.dense import Candidate, Dense
from ipo_core.solvers.fast.highs import Simplex
from ipo_core.solvers.risk import value_at_risk
from ipo_core.solvers.solver import PERCENT, Goal

_WIDTH = 1.5
_THINNING = 7
_WRONG_SIDE = 1e-12


class _Sample(NamedTuple):
    """Every `stride`th scenario."""

    payoff: Floats
    probability: Floats
    centre: Floats
    stride: int

    def losses(self, held: Floats) -> Floats:
        return self.centre @ held - self.payoff @ held

    def thinned(self) -> "_Sample":
        payoff, chance = self.payoff[::_THINNING].copy(), self.probability[::_THINNING] + 1e-300
        chance /= chance.sum()
        return _Sample(payoff, chance, chance @ payoff, self.stride * _THINNING)


class _Split(NamedTuple):
    """The dual's optimum for one band."""

    steps: Floats
    prices: Floats
    held: Floats
    threshold: float
    shares: Floats
    """(band,)"""
    kinks: Ints
    """The scenarios in the basis."""


class _Dual:
    """The columns that do not depend on the band: a multiplier for each side of a row and upper bound."""

    def __init__(self, simplex: Simplex, dense: Dense, goal: Goal, basic: Bools | None) -> None:
        self.simplex, self.dense, self.cvar = simplex, dense, goal.risk.kind == "cvar"
        self.scale = max(goal.aversion, goal.reward)
        self.aversion = goal.aversion / self.scale
        free, rows = len(dense.free), len(dense.matrix)
        sides = np.concatenate([dense.floor(goal.target), -dense.ceiling, -dense.span])
        self._finite = (sides > -np.inf).nonzero()[0]
        self._cost = -sides[self._finite]
        self._columns = np.zeros((len(self._finite), free + 1))
        self._columns[:, :free] = np.concatenate([dense.matrix, -dense.matrix, -np.eye(free)])[self._finite]
        self._gradient = -(goal.reward / self.scale + self.cvar * self.aversion) * dense.mean
        # Places in the basis are named after the whole Program, so that they outlive a change of bounds.
        size, count = dense.program.size, len(dense.all_rows) + 1
        live = np.concatenate([dense.live, [count - 1]])
        self._column_places = np.concatenate([live, count + live, 2 * count + dense.free])[self._finite]
        self._row_places = 2 * count + size + np.concatenate([dense.free, [size]])
        self._places = 2 * (count + size) + 1
        self.basic = basic if basic is not None and len(basic) == self._places else None
        self._rows = rows

    def solve(
        self, sample: _Sample, limits: Floats, band: Ints, outside: Floats, rest: float, kinks: Bools
    ) -> _Split | None:
        """`outside` is sum(share x demeaned payoff) beyond the band, and `rest` the share left for it."""
        dense, fixed, free = self.dense, len(self._cost), len(self.dense.free)
        payoff = (sample.payoff[band] - sample.centre) * (PERCENT * self.aversion)
        columns = np.empty((fixed + len(band), free + 1))
        columns[:fixed], columns[fixed:, :free], columns[fixed:, free] = (
            self._columns,
            payoff @ dense.loadings,
            self.cvar,
        )
        cost = np.concatenate([self._cost, payoff @ dense.held])
        upper = np.concatenate([np.full(fixed, np.inf), limits[band]])
        ceiling = np.concatenate(
            [self._gradient - PERCENT * self.aversion * (outside @ dense.loadings), [rest * self.cvar]]
        )
        floor = np.full(free + 1, -np.inf)
        floor[free] = ceiling[free]
        start = None
        if self.basic is not None:
            start = np.concatenate([self.basic[self._column_places], kinks, self.basic[self._row_places]])
        vertex = self.simplex.solve(cost, columns, (np.zeros(len(cost)), upper), (floor, ceiling), start)
        if vertex is None:
            return None
        basic = self.simplex.basic()
        self.basic = np.zeros(self._places, dtype=bool)
        self.basic[self._column_places], self.basic[self._row_places] = basic[:fixed], basic[len(cost) :]
        multipliers = np.zeros(2 * self._rows + free)
        multipliers[self._finite] = vertex.values[:fixed]
        prices = multipliers[: self._rows] - multipliers[self._rows : 2 * self._rows]
        steps = -vertex.prices[:free]
        return _Split(
            steps,
            prices * (self.scale / PERCENT),
            dense.held + dense.loadings @ steps,
            -vertex.prices[free] / (PERCENT * self.aversion) * self.cvar,
            np.minimum(np.maximum(vertex.values[fixed:], 0.0), limits[band]),
            band[basic[fixed : len(cost)]],
        )


class ShortfallEngine:
    def __init__(self, simplex: Simplex) -> None:
        self._simplex = simplex
        self._basic: Bools | None = None
        self._kinks = 0
        self._path: list[tuple[float, Floats]] = []
        """The expected return and the holdings of the last two answers."""

    def solve(self, dense: Dense, goal: Goal) -> Candidate | None:
        returns = dense.program.returns
        dual = _Dual(self._simplex, dense, goal, self._basic)
        sample = _Sample(returns.payoff, returns.probability, returns.centre, 1)
        found = self._sift(dual, goal, sample, self._guess(dense, goal))
        if found is None:
            return None
        split, tilt, floor = found
        candidate = dense.candidate(split.steps, split.prices, goal.aversion * tilt, goal.aversion * floor)
        self._basic = dual.basic
        self._path = [*self._path[-1:], (returns.expected(candidate.x), split.held)]
        return candidate

    def _guess(self, dense: Dense, goal: Goal) -> Floats | None:
        """The last holdings, carried on in a straight line if the target continues a frontier."""
        if not self._path or len(self._path[-1][1]) != len(dense.held):
            self._path = []
            return None
        (before, earlier), (last, held) = self._path[0], self._path[-1]
        if goal.target is not None and abs(goal.target - last) < 2 * abs(last - before):
            return held + (held - earlier) * (goal.target - last) / (last - before)
        return held

    def _sift(
        self, dual: _Dual, goal: Goal, sample: _Sample, guess: Floats | None
    ) -> tuple[_Split, Floats, float] | None:
        count, factors = sample.payoff.shape
        tail = 1 - goal.risk.alpha if dual.cvar else 0.5
        limits = sample.probability / tail
        width = int(_WIDTH * np.sqrt(count * factors * min(tail, 1 - tail))) + 2 * factors
        if guess is None:
            coarse = self._sift(dual, goal, sample.thinned(), None) if count > 4 * width else None
            if coarse is None and count > 4 * width:
                return None
            guess = coarse[0].held if coarse else None
        inside, beyond, kinks = (
            np.ones(count, dtype=bool),
            np.zeros(count, dtype=bool),
            np.zeros(count, dtype=bool),
        )
        if guess is not None:
            losses = sample.losses(guess)
            excess = losses - (
                value_at_risk(-losses, sample.probability, goal.risk.alpha) if dual.cvar else 0.0
            )
            distance = np.abs(excess)
            if width < count:
                inside = distance <= np.partition(distance, width)[width]
                beyond = (excess > 0) & ~inside
            band = inside.nonzero()[0]
            kinks[band[distance[band].argsort(kind="stable")[: self._kinks]]] = True
        while True:
            band = inside.nonzero()[0]
            taken = limits * beyond
            used = float(taken.sum())
            outside = taken @ sample.payoff - used * sample.centre
            split = dual.solve(sample, limits, band, outside, 1 - used, kinks[band])
            if split is None:
                return None
            self._kinks = len(split.kinks)
            excess = sample.losses(split.held) - split.threshold
            wrong = ((np.where(beyond, -excess, excess) > _WRONG_SIDE) & ~inside).nonzero()[0]
            if not len(wrong):
                tilt = split.shares @ (sample.centre - sample.payoff[band]) - outside
                return split, tilt, -abs(1 - used - split.shares.sum()) * dual.cvar
            if len(wrong) > len(band):
                wrong = wrong[distance[wrong].argsort(kind="stable")[: len(band)]]
            inside[wrong], beyond[wrong] = True, False
            kinks[:] = False
            kinks[split.kinks] = True
