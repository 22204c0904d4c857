"""Black's formula, and the market's ways of naming a strike by its delta (Reiswich and Wystup, 2010).

A strike is its `moneyness`, k = ln(strike / forward), and a `deviation` is s = volatility x sqrt(years).
A `sign` w is 1 for a call and -1 for a put. Arrays broadcast.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ipo_core.arrays import Bools, Floats

_NEWTON_STEPS = 7


def d1(moneyness: Floats, deviation: Floats) -> Floats:
    return deviation / 2 - moneyness / deviation


def normal_density(score: Floats) -> Floats:
    return np.asarray(np.exp(-score * score / 2) / np.sqrt(2 * np.pi))


def black(sign: Floats | float, moneyness: Floats, deviation: Floats) -> Floats:
    """w (N(w d1) - e^k N(w d2)): the undiscounted price, as a share of the forward."""
    first = d1(moneyness, deviation)
    return np.asarray(sign * (ndtr(sign * first) - np.exp(moneyness) * ndtr(sign * (first - deviation))))


class DeltaConvention(NamedTuple):
    """A delta is discount x w N(w d1), or if it is premium-adjusted, discount x w e^k N(w d2)."""

    discount: Floats
    """The first currency's discount factor for a spot delta, and 1 for a forward delta."""
    premium_adjusted: Bools
    atm_is_forward: Bools
    """Otherwise at the money is the strike of the delta-neutral straddle."""

    def delta(self, sign: Floats, moneyness: Floats, deviation: Floats) -> Floats:
        score = d1(moneyness, deviation) - deviation * self.premium_adjusted
        return np.asarray(
            self.discount * sign * np.exp(moneyness * self.premium_adjusted) * ndtr(sign * score)
        )

    def moneyness(self, delta: Floats, deviation: Floats) -> Floats:
        """Of a signed delta, where 0 stands for at the money. NaN if no strike has that delta."""
        at_the_money = ~self.atm_is_forward * np.where(self.premium_adjusted, -0.5, 0.5) * deviation**2
        sign, size = np.where(delta < 0, -1.0, 1.0), np.where(delta == 0, 0.25, np.abs(delta) / self.discount)
        plain = deviation * (deviation / 2 - sign * ndtri(size))
        if self.premium_adjusted.any():
            plain = np.where(self.premium_adjusted, _adjusted(sign, size, deviation, plain), plain)
        return np.where(delta == 0, at_the_money, plain)


def _adjusted(sign: Floats, size: Floats, deviation: Floats, moneyness: Floats) -> Floats:
    """Solves k + ln N(w d2) = ln size.

    The left side is concave. Two calls share each delta, and Newton's steps from the unadjusted strike end at
    the higher one, which the market means.
    """
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            score = sign * (d1(moneyness, deviation) - deviation)
            chance = ndtr(score)
            miss = moneyness + np.log(chance / size)
            moneyness = moneyness - miss / (1 - sign * normal_density(score) / (chance * deviation))
    return np.where(np.abs(miss) < 1e-9, moneyness, np.nan)
