"""Mehrotra's (1992) predictor-corrector method for

    minimise    h' S h / 2 + pull @ h + cost @ v - lambda sum(barrier x ln v)
    subject to  h = L v,    lower <= (v, A v) <= upper.

The sums A v are variables too, so that every inequality is a bound. A barrier only moves the product of a
bound's distance and its multiplier from zero to its weight.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats
from ipo_core.solvers.wide.newton import Curvature, NewtonSystem

_STEPS = 80
_NEAR_THE_EDGE = 0.995


@dataclass(frozen=True, eq=False)
class Quadratic:
    curvature: Curvature
    pull: Floats
    cost: Floats
    links: sparse.csr_array
    rows: sparse.csr_array
    lower: Floats
    """(variables + rows,), as is `upper`. A variable's is 0."""
    upper: Floats


class Iterate(NamedTuple):
    v: Floats
    prices: Floats
    """(rows,): positive where the lower side binds."""
    gap: float
    """By how much the objective may be above its least, once `miss` is nothing."""
    miss: float
    """Of the equations."""


class Barrier(NamedTuple):
    weights: Floats
    """(variables,)"""
    row: int
    """Lambda is the one at which this row has no price."""


class _Step(NamedTuple):
    held: Floats
    point: Floats
    multipliers: Floats
    duals: Floats
    weights: Floats


class InteriorPoint:
    """One run. Each finite side of `point` has a distance, sign x (point[place] - side), and a dual."""

    def __init__(self, problem: Quadratic, typical: float, barrier: Barrier | None = None) -> None:
        """`typical` is the size of a variable."""
        self._problem, self._typical, self._barrier = problem, typical, barrier
        (self._count, self._size), self._factors = problem.rows.shape, problem.links.shape[0]
        self._rows = sparse.vstack([problem.rows, problem.links], format="csr")
        self._columns = self._rows.T.tocsr()
        self._system = NewtonSystem(self._rows, problem.curvature, self._factors)
        self._equal = problem.lower == problem.upper
        floors, ceilings = (
            np.flatnonzero(np.isfinite(side) & ~self._equal) for side in (problem.lower, problem.upper)
        )
        self._places, self._signs = (
            np.r_[floors, ceilings],
            np.repeat([1.0, -1.0], [len(floors), len(ceilings)]),
        )
        self._sides = np.r_[problem.lower[floors], problem.upper[ceilings]]
        variables = np.minimum(problem.upper[: self._size] / 2, typical)
        self._start(np.r_[variables, problem.rows @ variables])

    def _start(self, near: Floats) -> None:
        """At a point well inside the bounds, with all products of distance and dual alike."""
        problem, count = self._problem, self._count
        room = np.minimum((problem.upper - problem.lower) / 4, self._typical + 0.1 * np.abs(near))
        self._point = np.clip(near, problem.lower + room, problem.upper - room)
        self._distances = self._signs * (self._point[self._places] - self._sides)
        self._held = problem.links @ self._point[: self._size]
        self._multipliers = np.r_[np.zeros(count), problem.curvature.times(self._held) + problem.pull]
        product = self._typical * max(
            np.abs(self._multipliers[count:]).mean(), np.abs(problem.cost).mean(), 1e-3
        )
        self._weights = np.zeros(len(self._signs))
        if self._barrier:  # the variables' floors are the first sides
            self._weights[: self._size] = product * self._barrier.weights / self._barrier.weights.max()
        self._duals = (product + self._weights) / self._distances

    def _summed(self, by_side: Floats) -> Floats:
        return np.bincount(self._places, by_side, len(self._equal)).astype(float)

    def _measure(self) -> Iterate:
        """Keeps the misses of the equations: by factor, by entry of the point, and by row."""
        problem, size, count, multipliers = self._problem, self._size, self._count, self._multipliers
        gradient = np.r_[problem.cost + self._columns @ multipliers, -multipliers[:count]]
        self._misses = (
            problem.curvature.times(self._held) + problem.pull - multipliers[count:],
            (gradient - self._summed(self._signs * self._duals)) * ~self._equal,
            self._rows @ self._point[:size] - np.r_[self._point[size:], self._held],
        )
        price = abs(multipliers[self._barrier.row]) if self._barrier else 0.0
        miss = max(price, *(np.abs(part).max() for part in self._misses))
        gap = np.abs(self._distances * self._duals - self._weights).sum()
        return Iterate(self._point[:size], -multipliers[:count], float(gap), float(miss))

    def _factor(self) -> None:
        stiffness, size = self._summed(self._duals / self._distances), self._size
        self._give = np.divide(1.0, stiffness[size:], out=np.zeros(self._count), where=~self._equal[size:])
        self._system.factor(stiffness[:size], np.r_[self._give, np.zeros(self._factors)])
        if self._barrier:
            self._for_lambda = self._newton(self._weights, 0.0)._replace(weights=self._weights)

    def _mean_product(self, step: _Step | None = None, length: float = 0.0) -> float:
        distances, duals = self._distances, self._duals
        if step:
            distances, duals = distances + length * self._moves(step), duals + length * step.duals
        return float((distances * duals) @ (plain := self._weights == 0) / max(plain.sum(), 1))

    def _moves(self, step: _Step) -> Floats:
        return self._signs * step.point[self._places]

    def _newton(self, aims: Floats, mended: float = 1.0) -> _Step:
        """The step that moves the products by `aims`, and removes this share of the misses."""
        size, factors, (on_factors, on_point, on_rows) = self._size, self._factors, self._misses
        force = self._summed(self._signs * aims / self._distances) - mended * on_point
        on_rows = np.r_[self._give * force[size:], np.zeros(factors)] - mended * on_rows
        enough = np.clip(0.01 * self._mean_product() / self._typical, 1e-13, 1e-5)
        found = self._system.solve(np.r_[-mended * on_factors, force[:size], on_rows], enough)
        held, variables, multipliers = np.split(found, [factors, factors + size])
        point = np.r_[variables, self._give * (force[size:] + multipliers[: self._count])]
        duals = (aims - self._duals * self._signs * point[self._places]) / self._distances
        return _Step(held, point, multipliers, duals, 0 * duals)

    def _step(self, aims: Floats) -> tuple[_Step, float]:
        """With any change of lambda, and how far it can go before a distance or a dual is zero."""
        step = self._newton(aims)
        if self._barrier:
            row, other = self._barrier.row, self._for_lambda
            rise = np.clip(
                -(self._multipliers[row] + step.multipliers[row]) / other.multipliers[row], -0.7, 3
            )
            step = _Step(*(own + rise * more for own, more in zip(step, other, strict=True)))
        closing = min((self._moves(step) / self._distances).min(), (step.duals / self._duals).min())
        return step, 1 / max(-closing, 1e-9)

    def iterates(self) -> Iterator[Iterate]:
        """Ever better ones, until the method stalls."""
        for number in range(_STEPS):
            yield self._measure()
            self._factor()
            mu, to_zero = self._mean_product(), self._weights - self._distances * self._duals
            step, longest = self._step(to_zero)
            if number == 0 and not self._barrier:  # a whole step shows how large each variable wants to be
                self._start(self._point + step.point)
                continue
            longest = min(longest, 1.0)
            centring = (self._mean_product(step, longest) / mu) ** 3 * mu
            step, longest = self._step(to_zero + centring - longest * self._moves(step) * step.duals)
            if not (length := min(1.0, _NEAR_THE_EDGE * longest)) > 1e-6:
                return
            self._distances = self._distances + length * self._moves(step)
            now = _Step(self._held, self._point, self._multipliers, self._duals, self._weights)
            self._held, self._point, self._multipliers, self._duals, self._weights = (
                own + length * change for own, change in zip(now, step, strict=True)
            )
