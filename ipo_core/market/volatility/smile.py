"""Volatility by strike at one expiry, for many pairs, dates or paths at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.market.volatility.black import DeltaConvention, black, d1, normal_density

_SECANT_STEPS, _NEWTON_STEPS = 14, 7
_SOLVED, _BUMP, _APART = 1e-10, 1e-6, 1e-4
_DENSITY_GRID = np.linspace(-6, 6, 97)
"""In at-the-money deviations."""


def pillar_deltas(wings: Floats) -> Floats:
    """By rising strike, from deltas such as (0.1, 0.25): the puts, 0 for at the money, and the calls."""
    return np.concatenate([-wings, [0.0], wings[::-1]])


def stretch_for(least_delta: float) -> float:
    return float(ndtri(min(least_delta, 0.25)) / ndtri(0.25))


def pillar_volatilities(atm: Floats, reversals: Floats, strangles: Floats) -> Floats:
    """(..., pillars) from (..., 1) at the money, and (..., wings) risk reversals and smile strangles."""
    puts, calls = atm + strangles - reversals / 2, atm + strangles + reversals / 2
    return np.concatenate([puts, np.broadcast_to(atm, (*puts.shape[:-1], 1)), calls[..., ::-1]], axis=-1)


class Smile(NamedTuple):
    """The volatility's logarithm is a natural cubic spline through the pillars, and straight beyond them.

    Its coordinate is like a delta, u = N(moneyness / scale), so far strikes level off. The scale is the
    at-the-money deviation times a `stretch`, which puts the pair's farthest quotes near u = 1/4 and 3/4.
    Arrays are (..., pillars) or (..., 1), and methods take and give (..., strikes).
    """

    deltas: Floats
    """(pillars,)"""
    moneyness: Floats
    deviations: Floats
    scale: Floats
    knots: Floats
    terms: Floats
    """(..., 1 + pillars): b and c of ln(s / s_0) = b (u - u_0) + sum_j c_j max(u - u_j, 0)^3."""
    convention: DeltaConvention

    @classmethod
    def through(
        cls, deltas: Floats, deviations: Floats, convention: DeltaConvention, stretch: Floats | float = 1.0
    ) -> "Smile":
        strikes, count = convention.moneyness(deltas, deviations), len(deltas)
        scale = deviations[..., [count // 2]] * stretch
        knots = ndtr(strikes / scale)
        knots = np.where((np.diff(knots) > _APART).all(axis=-1, keepdims=True), knots, np.nan)
        # A row for each pillar but the first, and two that leave the right end without curvature.
        rows = np.zeros((*knots.shape[:-1], count + 1, count + 1))
        gaps = (knots[..., 1:, None] - knots[..., None, :]).clip(0)
        rows[..., :-2, 0], rows[..., :-2, 1:] = knots[..., 1:] - knots[..., :1], gaps * gaps * gaps
        rows[..., -2, 1:], rows[..., -1, 1:] = 1.0, knots
        sides = np.zeros((*rows.shape[:-1], 1))
        sides[..., :-2, 0] = np.log(deviations[..., 1:] / deviations[..., :1])
        terms = np.asarray(np.linalg.solve(rows, sides)[..., 0], dtype=float)
        return cls(deltas, strikes, deviations, scale, knots, terms, convention)

    def take(self, places: Ints) -> "Smile":
        """Some of those along the last axis of smiles."""
        arrays = (
            part[..., places, :]
            for part in (self.moneyness, self.deviations, self.scale, self.knots, self.terms)
        )
        convention = DeltaConvention._make(part[..., places, :] for part in self.convention)
        return Smile._make((self.deltas, *arrays, convention))

    @property
    def at_the_money(self) -> Floats:
        """Its deviation."""
        return self.deviations[..., [len(self.deltas) // 2]]

    def deviation(self, moneyness: Floats) -> Floats:
        place = ndtr(moneyness / self.scale)
        logs = self.terms[..., :1] * (place - self.knots[..., :1])
        for pillar in range(len(self.deltas)):
            gap = (place - self.knots[..., pillar, None]).clip(0)
            logs = logs + self.terms[..., pillar + 1, None] * gap * gap * gap
        return np.asarray(self.deviations[..., :1] * np.exp(logs))

    def price(self, sign: Floats | float, moneyness: Floats) -> Floats:
        return black(sign, moneyness, self.deviation(moneyness))

    def at_delta(self, delta: Floats) -> Floats:
        """The moneyness at which the smile's own volatility gives this delta; 0 is at the money."""
        is_pillar = delta[..., None] == self.deltas
        quoted = (self.moneyness[..., None, :] * is_pillar).sum(axis=-1)
        if is_pillar.any(axis=-1).all():
            return np.asarray(quoted)

        def miss(moneyness: Floats) -> Floats:
            return np.log(self.convention.delta(np.sign(delta), moneyness, self.deviation(moneyness)) / delta)

        start = self.convention.moneyness(delta, self.at_the_money)
        return np.where(is_pillar.any(axis=-1), quoted, self.solved(miss, start))

    def solved(self, miss: Callable[[Floats], Floats], start: Floats) -> Floats:
        """The moneyness at which `miss` is 0, or NaN if none is found.

        It takes secant steps of at most a deviation. SciPy's root finders need longer than a whole date.
        """
        longest = self.at_the_money
        with np.errstate(all="ignore"):
            point, value, step = start, miss(start), longest / 10
            for _ in range(_SECANT_STEPS):
                point, before = point + step, value
                value = miss(point)
                secant = np.clip(value * step / (before - value), -longest, longest)
                step = np.where(np.abs(value) < _SOLVED, 0.0, np.nan_to_num(secant))
                if not step.any():
                    break
        return np.where(np.abs(value) < _SOLVED, point, np.nan)

    @property
    def has_density(self) -> Bools:
        """(...,): calls fall with the strike, and are convex in it."""
        moneyness = self.at_the_money * _DENSITY_GRID
        slopes = np.diff(self.price(1.0, moneyness)) / np.diff(np.exp(moneyness))
        return np.asarray((np.diff(slopes, prepend=-1.0, append=0.0) > -1e-9).all(axis=-1))


def smile_strangles(
    wings: Floats,
    atm: Floats,
    reversals: Floats,
    butterflies: Floats,
    convention: DeltaConvention,
    stretch: float = 1.0,
) -> Floats:
    """(..., wings): those whose smile prices brokers' strangles as brokers do; NaN if there are none.

    A broker's strangle takes both its strikes, and its price, at the one volatility ATM + butterfly. All
    quotes here are deviations.
    """
    count, flat = len(wings), np.tile(atm + butterflies, 2)
    signs, pillars = np.repeat([-1.0, 1.0], count), pillar_deltas(wings)
    strikes = convention.moneyness(signs * np.tile(wings, 2), flat)
    prices, vegas = black(signs, strikes, flat), normal_density(d1(strikes, flat))
    bumps = np.eye(count + 1, count, -1).reshape(count + 1, *[1] * (atm.ndim - 1), count) * _BUMP * atm
    strangles = butterflies
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            smiles = Smile.through(
                pillars, pillar_volatilities(atm, reversals, strangles + bumps), convention, stretch
            )
            gaps = smiles.price(signs, strikes) - prices
            misses = (gaps[..., :count] + gaps[..., count:]) / (vegas[..., :count] * atm)
            slopes = np.moveaxis(misses[1:] - misses[0], 0, -1) / _BUMP + 1e-12 * np.eye(count)
            strangles = strangles - atm * np.linalg.solve(slopes, misses[0][..., None])[..., 0]
    return np.where((np.abs(misses[0]) < _SOLVED).all(axis=-1, keepdims=True), strangles, np.nan)
