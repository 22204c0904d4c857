"""Scales a wide Program for the interior-point method, and believes only what is proven."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats, Ints
from ipo_core.risk.covariance import Covariance
from ipo_core.solvers.fast.dense import Candidate
from ipo_core.solvers.fast.proof import proven_duals, variance_tangent
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.solver import PERCENT, Objective, Solution
from ipo_core.solvers.wide.interior import Barrier, InteriorPoint, Iterate, Quadratic
from ipo_core.solvers.wide.newton import Curvature

NAME = "wide"
# The method goes on to this share of the variance, well beyond the proof, so that it leaves no specks.
_SHARP, _PROVABLE = 1e-11, 1e-7


class WideProblem:
    """A flat Program in the method's units: its free variables times `scale`, and variances near 1."""

    def __init__(self, program: Program) -> None:
        self.program, returns = program, program.returns
        self._lower, upper, self.all_rows, _, _, _ = program.constraints
        self.all_loadings, self._covariance = returns.loadings, returns.covariance
        self._free = np.flatnonzero(upper > self._lower)
        self._span = (upper - self._lower)[self._free]
        links = returns.loadings[:, self._free]
        links.eliminate_zeros()
        used = np.flatnonzero(np.diff(links.indptr))
        self._links, self._scale = links[used], 3 * max(len(used), 1) ** 0.5
        root, residual = self._covariance
        self._unit = max(float(self._covariance.variances[used].sum()) / max(len(used), 1), 1e-20)
        self._curvature = Curvature(Covariance(root[:, used] / self._unit**0.5, residual[used] / self._unit))
        self._pull = self._covariance.times(returns.loadings @ self._lower)[used] * self._scale / self._unit

    @staticmethod
    def takes(objective: Objective) -> bool:
        trade_off_fits = objective.squared or not objective.reward
        return objective.risk.quadratic and bool(objective.aversion) and trade_off_fits

    def _scaled(self, target: float | None, appetite: float = 0.0) -> tuple[Quadratic, Ints, Floats]:
        """Half of (variance - appetite x mean), with the rows that it keeps and what each was divided by.

        The target is one more row after the Program's.
        """
        returns, (*_, row_lower, row_upper, _) = self.program.returns, self.program.constraints
        rows = sparse.vstack([self.all_rows, sparse.csr_array(returns.mean[None])], format="csr")
        start, rows = rows @ self._lower, rows[:, self._free]
        floor = np.r_[row_lower, -np.inf if target is None else target - returns.offset] - start
        ceiling = np.r_[row_upper, np.inf] - start
        least, most = (side(axis=1).toarray().ravel() for side in (rows.min, rows.max))
        # A side that steps can only move away from needs no multiplier.
        unequal = floor != ceiling
        floor[(floor <= 0) & (least >= 0) & unequal] = -np.inf
        ceiling[(ceiling >= 0) & (most <= 0) & unequal] = np.inf
        sizes = np.maximum(most, -least)
        live = np.flatnonzero((sizes > 0) & ((floor > -np.inf) | (ceiling < np.inf)))
        sizes = sizes[live]
        lower, upper = np.r_[0 * self._free, floor[live] / sizes], np.r_[self._span, ceiling[live] / sizes]
        rows = sparse.diags_array(1 / sizes) @ rows[live]
        cost = -appetite / 2 * returns.mean[self._free] * self._scale / self._unit
        sides = self._scale * lower, self._scale * upper
        return Quadratic(self._curvature, self._pull, cost, self._links, rows.tocsr(), *sides), live, sizes

    def _point(self, iterate: Iterate) -> Floats:
        x = self._lower.copy()
        x[self._free] += np.clip(iterate.v / self._scale, 0.0, self._span)
        return x

    def _converged(self, problem: Quadratic, barrier: Barrier | None = None) -> list[Iterate]:
        """The iterates that may be provable, the best first."""
        found: list[tuple[float, Iterate]] = []
        if not self._links.shape[0]:
            return []
        with np.errstate(all="ignore"), suppress(RuntimeError, ValueError):  # a pivot or a number was lost
            for iterate in InteriorPoint(problem, self._scale / self._links.shape[0], barrier).iterates():
                size = self._covariance.deviation(self.all_loadings @ self._point(iterate)) ** 2 / self._unit
                size = size * self._scale**2 + abs(problem.cost @ iterate.v) + 1e-6
                error = max(iterate.gap / size, iterate.miss / 100)
                if found and error > found[-1][0] / 2 and found[-1][0] < _PROVABLE / 100:
                    break
                found += [(error, iterate)] if error < _PROVABLE else []
                if error < _SHARP:
                    break
        return [iterate for _, iterate in sorted(found, key=lambda pair: pair[0])[:3]]

    def solve(self, objective: Objective) -> Solution | None:
        """None if it can prove neither an optimum nor that there is none."""
        problem, live, sizes = self._scaled(objective.target, objective.reward / objective.aversion)
        for iterate in self._converged(problem):
            x, prices = self._point(iterate), np.zeros(self.all_rows.shape[0] + 1)
            prices[live] = iterate.prices / sizes * self._unit / self._scale
            held = self.all_loadings @ x
            factor, tilt, floor = variance_tangent(self._covariance.times(held), held, objective)
            found = Candidate(x, factor * prices[:-1], factor * float(prices[-1]), tilt, floor)
            if duals := proven_duals(self, objective, found):
                return Solution("optimal", NAME, x, duals)
        top = self._richest
        beyond = (
            top is None
            or self.program.returns.expected(top)
            < (-np.inf if objective.target is None else objective.target) - TOLERANCE / PERCENT
        )
        return Solution("infeasible", NAME) if beyond else None

    @cached_property
    def _richest(self) -> Floats | None:
        return solve_linear(self.program, -self.program.returns.mean)

    def risk_budgets(self, weights: Floats, row: int) -> Floats | None:
        """The least variance less lambda sum(weights x ln x), where `row` has no price."""
        problem, live, _ = self._scaled(None)
        if row not in live:
            return None
        barrier = Barrier(weights[self._free], int(np.searchsorted(live, row)))
        points = map(self._point, self._converged(problem, barrier))
        return next((x for x in points if self.program.violation(x) <= TOLERANCE), None)
