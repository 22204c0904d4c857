"""A flat Program as dense arrays, and the part of it that is left to decide."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.solvers.program import Program, Returns
from ipo_core.solvers.solver import PERCENT


class FactorMoments:
    """What depends on the returns alone, and so serves every Program that shares them."""

    def __init__(self, returns: Returns) -> None:
        self.returns = returns
        self.loadings: Floats = returns.loadings.toarray()
        """(factors, variables)"""

    @cached_property
    def covariance(self) -> Floats:
        return self.returns.covariance.matrix()

    @cached_property
    def root(self) -> Floats:
        return self.returns.covariance.full_root()


class Candidate(NamedTuple):
    """An engine's answer with its evidence, unscaled.

    At every point, aversion x the risk of the demeaned return is at least tilt @ loadings @ x + floor.
    """

    x: Floats
    rows: Floats
    """The price of each of the Program's rows."""
    target: float
    """The price of the target."""
    tilt: Floats
    """(factors,)"""
    floor: float = 0.0


class Dense:
    """Engines decide `steps` from 0 to `span`, which are added to the `free` variables' lower bounds.

    They see only the `live` rows, which some step can break, and last the expected return in percent.
    """

    def __init__(self, program: Program, factors: FactorMoments) -> None:
        self.program, self.factors = program, factors
        self.lower, upper, matrix, row_lower, row_upper, _ = program.constraints
        self.all_rows: Floats = matrix.toarray()
        self.all_loadings = factors.loadings
        self.free = (upper > self.lower).nonzero()[0]
        self.span = (upper - self.lower)[self.free]
        rows, start = self.all_rows.take(self.free, axis=1), self.all_rows @ self.lower
        floor, ceiling = row_lower - start, row_upper - start
        # A side that steps can only move away from needs no multiplier.
        floor[(floor <= 0) & (rows.min(axis=1, initial=0.0) == 0)] = -np.inf
        ceiling[(ceiling >= 0) & (rows.max(axis=1, initial=0.0) == 0)] = np.inf
        self.live = (rows.any(axis=1) & ((floor > -np.inf) | (ceiling < np.inf))).nonzero()[0]
        self.mean = PERCENT * program.returns.mean[self.free]
        self.matrix = np.concatenate([rows[self.live], self.mean[None]])
        self._floor = np.concatenate([floor[self.live], [-np.inf]])
        self.ceiling = np.concatenate([ceiling[self.live], [np.inf]])
        self.loadings = factors.loadings.take(self.free, axis=1)
        self.held = factors.loadings @ self.lower
        """(factors,): the holdings before any step."""
        self._start = program.returns.expected(self.lower)

    def floor(self, target: float | None) -> Floats:
        """The lower sides of `matrix`."""
        floor = self._floor.copy()
        if target is not None:
            floor[-1] = PERCENT * (target - self._start)
        return floor

    def point(self, steps: Floats) -> Floats:
        x = self.lower.copy()
        x[self.free] += np.minimum(np.maximum(steps, 0.0), self.span)
        return x

    def candidate(
        self, steps: Floats, duals: Floats, tilt: Floats | None = None, floor: float = 0.0
    ) -> Candidate:
        """From the prices of `matrix`, in units of the unscaled objective."""
        rows = np.zeros(len(self.all_rows))
        rows[self.live] = duals[:-1]
        tilt = np.zeros(len(self.held)) if tilt is None else tilt
        return Candidate(self.point(steps), rows, PERCENT * float(duals[-1]), tilt, floor)
