"""One pair's quotes as the pillars of its smiles, on every date and tenor."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.conventions.tenors import Tenor
from ipo_core.market.curves import Curves
from ipo_core.market.volatility.black import DeltaConvention
from ipo_core.market.volatility.quotes import Quote, Quotes
from ipo_core.market.volatility.settings import Quoting
from ipo_core.market.volatility.smile import (
    Smile,
    pillar_deltas,
    pillar_volatilities,
    smile_strangles,
    stretch_for,
)
from ipo_core.market.volatility.surface import QuotedPairs


class Fit(NamedTuple):
    pillars: Floats
    """All NaN on a date without quotes. Where no smile fits the quotes, only the wings are."""
    cut: Bools
    """(dates, tenors): the outermost wing was left out, since no smile with a density fitted all."""
    rescaled: Bools
    """The same failed with another tenor's wings, so that tenor's whole smile was scaled to this one."""


@dataclass(frozen=True, eq=False)
class Fitter:
    """Arrays are (dates, tenors, ...), over the tenors and deltas that any pair has."""

    quotes: Quotes
    settings: Quoting
    curves: Curves
    currencies: tuple[str, ...]
    _fits: dict[str, Fit] = field(default_factory=dict, init=False)

    @cached_property
    def tenors(self) -> Sequence[Tenor]:
        return sorted(
            {Tenor(1, "M"), *(quote.tenor for quote in self.quotes.columns)}, key=lambda each: each.years
        )

    @cached_property
    def wings(self) -> Floats:
        return np.array(sorted({25, *(quote.delta for quote in self.quotes.columns)} - {0})) / 100

    @cached_property
    def years(self) -> Floats:
        calendar = self.curves.calendar
        times = np.column_stack([calendar.lengths(tenor) for tenor in self.tenors])
        return times / calendar.time_a_year

    @cached_property
    def _discounts(self) -> Floats:
        rows, calendar = np.arange(len(self.years)), self.curves.calendar
        dues = calendar.times[rows] + self.years.T * calendar.time_a_year
        return np.stack(
            [np.multiply(*self.curves.discounts(rows, due, len(self.currencies))) for due in dues], 1
        )

    def convention(self, pair: str) -> DeltaConvention:
        pairs = QuotedPairs.of([pair], self.settings, self.currencies)
        parts = pairs.convention(self._discounts, self.years[..., None])
        return DeltaConvention._make(np.broadcast_to(part[..., 0], (*self.years.shape, 1)) for part in parts)

    def stretch(self, pair: str) -> float:
        """By its own farthest quotes, or if it has no wings, by those of any pair."""
        own = [quote.delta / 100 for quote in self.quotes.columns if quote.pair == pair and quote.delta]
        return stretch_for(min(own, default=self.wings[0]))

    def smiles(self, pair: str, pillars: Floats) -> Smile:
        deviations = pillars * np.sqrt(self.years)[..., None]
        return Smile.through(pillar_deltas(self.wings), deviations, self.convention(pair), self.stretch(pair))

    def fit(self, pair: str) -> Fit:
        if pair not in self._fits:
            self._fits[pair] = self._fit(pair)
        return self._fits[pair]

    def _fit(self, pair: str) -> Fit:
        atm, middle = self._quoted(pair, "ATM", 0)[..., None], len(self.wings)
        reversals, butterflies = self._wings(pair, "RR"), self._wings(pair, "BF")
        whole, quoted = ~np.isnan(atm + reversals + butterflies), ~np.isnan(atm[..., 0])
        has_wings = np.asarray(whole.any(axis=-1))
        # A tenor without any wing takes the quotes of the nearest that has one, or else of the shorter.
        distances = np.abs(self.years[:, :, None] - self.years[:, None, :]).round(12)
        nearest = np.where(has_wings[:, None], distances, np.inf).argmin(axis=-1)[..., None]
        reversals, butterflies = (
            np.take_along_axis(np.where(whole, each, np.nan), nearest, 1) for each in (reversals, butterflies)
        )
        pillars = self._through(pair, atm, reversals, butterflies)
        failed = quoted & ~self.smiles(pair, pillars).has_density if has_wings.any() else has_wings
        # Under a steep skew, brokers' strangles at two deltas say nearly the same, and may contradict it.
        is_broker = self.settings.of_pair(pair).butterflies == "broker"
        if (cut := failed & (whole.sum(axis=-1) > 1) & is_broker).any():
            inner = np.where(cut[..., None] & (whole.cumsum(axis=-1) == 1), np.nan, reversals)
            pillars = self._through(pair, atm, inner, butterflies)
        rescaled, theirs = failed & ~has_wings, np.take_along_axis(pillars, nearest, 1)
        pillars = np.where(rescaled[..., None], theirs * atm / theirs[..., [middle]], pillars)
        pillars[..., middle] = atm[..., 0]
        return Fit(self._between_tenors(pillars, quoted), cut, rescaled)

    def _through(self, pair: str, atm: Floats, reversals: Floats, butterflies: Floats) -> Floats:
        """The pillars of each tenor's own quotes. Those of a delta without any are read off the smile."""
        root, given = np.sqrt(self.years)[..., None], ~np.isnan(reversals + atm)
        pillars = np.repeat(atm, 2 * len(self.wings) + 1, axis=-1)
        for wings in np.unique(given[given.any(axis=-1)], axis=0):
            at = (given == wings).all(axis=-1)
            convention = DeltaConvention._make(part[at] for part in self.convention(pair))
            own = (atm * root)[at], (reversals * root)[at][:, wings], (butterflies * root)[at][:, wings]
            if self.settings.of_pair(pair).butterflies == "broker":
                own = *own[:2], smile_strangles(self.wings[wings], *own, convention, self.stretch(pair))
            deviations = pillar_volatilities(*own)
            deviations[deviations <= 0] = np.nan
            if not wings.all():
                smile = Smile.through(
                    pillar_deltas(self.wings[wings]), deviations, convention, self.stretch(pair)
                )
                deviations = smile.deviation(smile.at_delta(pillar_deltas(self.wings)))
            pillars[at] = deviations / root[at]
        return pillars

    def _quoted(self, pair: str, kind: str, delta: int) -> Floats:
        missing = np.full(len(self.years), np.nan)
        columns = (self.quotes.of(Quote(pair, tenor, kind, delta)) for tenor in self.tenors)
        return np.column_stack([missing if column is None else column for column in columns]) / 100

    def _wings(self, pair: str, kind: str) -> Floats:
        """(dates, tenors, wings): 0 where the table has no such column, and only the other kind."""
        deltas = np.rint(100 * self.wings).astype(int).tolist()
        quoted = np.stack([self._quoted(pair, kind, delta) for delta in deltas], axis=-1)
        has = {
            each: np.array(
                [[Quote(pair, t, each, d) in self.quotes.columns for d in deltas] for t in self.tenors]
            )
            for each in ("RR", "BF")
        }
        return np.where((has["RR"] | has["BF"]) & ~has[kind], 0.0, quoted)

    def _between_tenors(self, pillars: Floats, quoted: Bools) -> Floats:
        """`at_tenor` for the tenors that are not `quoted`, from each date's own."""
        count, places = len(self.tenors), np.arange(len(self.tenors))
        below = np.maximum.accumulate(np.where(quoted, places, -1), axis=1)
        above = np.minimum.accumulate(np.where(quoted, places, count)[:, ::-1], axis=1)[:, ::-1]
        below, above = np.where(below < 0, above, below), np.where(above == count, below, above)
        (start, low), (end, high) = (
            (np.take_along_axis(self.years[..., None], at, 1), np.take_along_axis(pillars, at, 1))
            for at in (below.clip(0, count - 1)[..., None], above.clip(0, count - 1)[..., None])
        )
        years = np.clip(self.years[..., None], start, end)
        share = np.divide(years - start, end - start, out=np.zeros(years.shape), where=end > start)
        return np.asarray(np.sqrt(((1 - share) * start * low**2 + share * end * high**2) / years))
