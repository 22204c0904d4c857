"""The smiles of each foreign currency against the base, at any time to expiry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints, interpolated
from ipo_core.market.curves import Curve
from ipo_core.market.volatility.black import DeltaConvention
from ipo_core.market.volatility.settings import Quoting
from ipo_core.market.volatility.smile import Smile, pillar_deltas

LEAST_VOLATILITY = 1e-4
_SPOT_DELTAS_UP_TO = {None: 366 / 365, "spot": np.inf, "forward": 0.0}
"""In years."""


class QuotedPairs(NamedTuple):
    """Some pairs in market order, with their conventions. Arrays are (pairs,)."""

    names: tuple[str, ...]
    first: Ints
    """The place of each one's first currency among the market's."""
    spot_deltas_up_to: Floats
    premium_adjusted: Bools
    atm_is_forward: Bools

    @classmethod
    def of(cls, names: Sequence[str], settings: Quoting, currencies: Sequence[str]) -> "QuotedPairs":
        each = [settings.of_pair(name) for name in names]
        return cls(
            tuple(names),
            np.array([currencies.index(name[:3]) for name in names], dtype=np.intp),
            np.array([_SPOT_DELTAS_UP_TO[own.delta] for own in each]),
            np.array([own.premium_adjusted for own in each], dtype=bool),
            np.array([own.atm == "forward" for own in each], dtype=bool),
        )

    def convention(self, discounts: Floats, years: Floats | float) -> DeltaConvention:
        """Each (..., pairs, 1), from the (..., currencies) discount factors for so many years."""
        discount = np.where(years <= self.spot_deltas_up_to, discounts[..., self.first], 1.0)
        return DeltaConvention(
            discount[..., None], self.premium_adjusted[:, None], self.atm_is_forward[:, None]
        )


def at_tenor(years: float, tenors: Floats, volatilities: Floats) -> Floats:
    """(..., pillars) from (..., tenors, pillars): total variance is linear between tenors, and volatility is
    flat outside them.
    """
    inside = np.clip(years, tenors[0], tenors[-1])
    shares = interpolated(inside, tenors) * tenors / inside
    return np.asarray(np.sqrt(shares[shares > 0] @ volatilities[..., shares > 0, :] ** 2))


@dataclass(frozen=True, eq=False)
class Surface:
    """On one date, or with a first axis on all. Each pair is a foreign currency's with the base."""

    pairs: QuotedPairs
    wings: Floats
    """The deltas of the pillars on each side, ascending."""
    stretches: Floats
    """(pairs,): see `Smile`."""
    time_a_year: int
    tenors: Floats
    """(..., tenors): in years, ascending."""
    volatilities: Floats
    """(..., pairs, tenors, pillars): decimals, and NaN where a pair has no price."""
    modelled: Bools
    """(..., pairs): they are not quoted."""

    def on(self, rows: int | Ints) -> "Surface":
        parts = self.tenors[rows], self.volatilities[rows], self.modelled[rows]
        return Surface(self.pairs, self.wings, self.stretches, self.time_a_year, *parts)

    @property
    def priced(self) -> Bools:
        """(..., pairs)"""
        return ~np.isnan(self.volatilities[..., 0, len(self.wings)])

    @property
    def direction(self) -> Floats:
        """(pairs,): 1 where a call on the pair is one on the foreign currency, and -1 where it is a put."""
        return np.where(self.pairs.first == 0, -1.0, 1.0)

    def pillars(self, time: float) -> Floats:
        """(pairs, pillars): the volatilities for this time to expiry, in the calendar's unit."""
        return at_tenor(time / self.time_a_year, self.tenors, self.volatilities)

    def at_the_money(self, time: float) -> Floats:
        """(pairs,)"""
        return self.pillars(time)[:, len(self.wings)]

    def smile(self, curve: Curve, time: float) -> Smile:
        years = time / self.time_a_year
        convention = self.pairs.convention(curve.discounts(time), years)
        return Smile.through(
            pillar_deltas(self.wings),
            self.pillars(time) * np.sqrt(years),
            convention,
            self.stretches[:, None],
        )

    def scaled(self, factors: Floats) -> "Surface":
        """By (..., pairs, tenors). A smile keeps its shape, which a parallel shift down would not allow."""
        return replace(
            self, volatilities=np.maximum(self.volatilities * factors[..., None], LEAST_VOLATILITY)
        )

    def at_level(self, volatilities: Floats) -> "Surface":
        """Scaled to these (..., pairs, tenors) at the money."""
        return self.scaled(volatilities / self.volatilities[..., len(self.wings)])
