"""CVaR, MAD and the worst loss, by simplex on the dual, with only the scenarios near the threshold.

Scenarios far beyond the threshold take their whole limit and those far short of it take nothing, so only a
band needs columns (Portnoy and Koenker, 1997). The band starts around a guess, and grows until no scenario
outside it is on the wrong side.
"""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.quantiles import value_at_risk
from ipo_core.solvers.fast.dense import Candidate, Dense
from ipo_core.solvers.fast.dual import Band, Dual, Split
from ipo_core.solvers.fast.highs import Simplex
from ipo_core.solvers.solver import Objective

_WIDTH = 1.5
"""The first band, in square roots of (scenarios in the tail x factors). It affects only the speed."""
_THINNING = 7
_ROUNDING = 1e-12


class _Sample(NamedTuple):
    payoff: Floats
    probability: Floats
    centre: Floats

    def losses(self, held: Floats) -> Floats:
        """(scenarios,), demeaned."""
        return self.centre @ held - self.payoff @ held

    def thinned(self) -> "_Sample":
        payoff, chance = self.payoff[::_THINNING].copy(), self.probability[::_THINNING] + 1e-300
        chance /= chance.sum()
        return _Sample(payoff, chance, chance @ payoff)


class _Sifting:
    """One sample's band."""

    def __init__(self, dual: Dual, risk: RiskMeasure, sample: _Sample) -> None:
        self.dual, self.risk, self.sample = dual, risk, sample
        tail, (count, factors) = risk.tail, sample.payoff.shape
        assert tail is not None
        self.level = 1 - tail
        self.limits = risk.share_limits(sample.probability)
        self.width = int(_WIDTH * (count * factors * min(tail, 1 - tail)) ** 0.5) + 2 * factors
        self.large = count > 4 * self.width

    def solve(self, guess: Floats | None) -> Split | None:
        """Starts from the guess if it is any good, and otherwise from the answer on fewer scenarios."""
        excess = None if guess is None else self._excess(guess)
        if excess is not None:
            split = self._grow(excess, patient=not self.large)
            if split is None or split.settled:
                return split
        if self.large:
            coarse = _Sifting(self.dual, self.risk, self.sample.thinned()).solve(None)
            if coarse is None:
                return None
            excess = self._excess(coarse.held)
            if excess is None:  # the tail of a broad portfolio usually proves that cash is best
                excess = self._excess(np.abs(self.dual.dense.loadings).sum(axis=1))
        return self._grow(np.zeros(len(self.limits)) if excess is None else excess, patient=True)

    def _excess(self, held: Floats) -> Floats | None:
        """Each loss less the threshold. None for riskless holdings, which do not rank the scenarios."""
        losses = self.sample.losses(held)
        if losses.max() <= _ROUNDING:
            return None
        if self.dual.free_threshold:
            losses -= value_at_risk(-losses, self.sample.probability, self.level)
        return losses

    def _grow(self, excess: Floats, *, patient: bool) -> Split | None:
        sample, distance, width = self.sample, np.abs(excess), min(self.width, len(excess) - 1)
        inside = distance <= np.partition(distance, width)[width]
        beyond = (excess > 0) & ~inside
        taken = self.limits * beyond
        used, total = float(taken.sum()), taken @ sample.payoff
        members = inside.nonzero()[0]
        members = members[distance[members].argsort(kind="stable")]
        kinks = np.arange(len(members)) < self.dual.kinks
        while True:
            payoff = sample.payoff[members] - sample.centre
            split = self.dual.solve(
                Band(payoff, self.limits[members], total - used * sample.centre, 1 - used), kinks
            )
            if split is None or len(members) == len(excess):
                return split
            excess = sample.losses(split.held) - split.threshold
            crossed = (excess > 0) != beyond
            crossed[members] = False
            wrong = crossed.nonzero()[0]
            wrong = wrong[np.abs(excess[wrong]) > _ROUNDING]
            if not len(wrong):
                return split
            if not patient and len(wrong) > 4 * len(members):
                return split._replace(settled=False)
            if len(wrong) > len(members):
                wrong = wrong[distance[wrong].argsort(kind="stable")[: len(members)]]
            freed = wrong[beyond[wrong]]
            used, total = used - self.limits[freed].sum(), total - self.limits[freed] @ sample.payoff[freed]
            members = np.concatenate([members, wrong])
            kinks = np.concatenate([split.kinks, np.zeros(len(wrong), dtype=bool)])


class ShortfallEngine:
    def __init__(self, simplex: Simplex) -> None:
        self._simplex = simplex
        self._basis: tuple[Bools, int] | None = None
        self._path: list[tuple[float, Floats]] = []
        """The expected return and the holdings of the last two answers."""

    def solve(self, dense: Dense, objective: Objective) -> Candidate | None:
        returns = dense.program.returns
        dual = Dual(self._simplex, dense, objective, self._basis)
        sample = _Sample(returns.payoff, returns.probability, returns.centre)
        split = _Sifting(dual, objective.risk, sample).solve(self._guess(dense, objective))
        if split is None:
            return None
        found = dense.candidate(split.steps, split.duals, split.tilt, split.floor)
        self._basis = (dual.basic, dual.kinks)
        self._path = [*self._path[-1:], (returns.expected(found.x), split.held)]
        return found

    def _guess(self, dense: Dense, objective: Objective) -> Floats | None:
        """The last holdings, carried on in a straight line if the target continues a frontier."""
        if not self._path or len(self._path[-1][1]) != len(dense.held):
            self._path = []
            return None
        (before, earlier), (last, held) = self._path[0], self._path[-1]
        if objective.target is not None and abs(objective.target - last) < 2 * abs(last - before):
            return held + (held - earlier) * (objective.target - last) / (last - before)
        return held
