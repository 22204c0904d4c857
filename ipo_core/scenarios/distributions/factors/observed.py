"""What a window of levels with holidays really shows. A carried price is not an observation."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InputError, nearest
from ipo_core.market.market import Market

# An exchange rate that repeats more often than this is pegged, not on holiday.
_MOST_HOLIDAYS = 0.2


@dataclass(frozen=True, eq=False)
class Observed:
    """Some series over a window."""

    returns: Floats
    """(window, series): one-period returns; NaN where the level at either end was carried."""
    mean: Floats
    """(series,): the mean return a period. Returns that span a holiday count, for as long as they took."""
    variance: Floats
    """(series,): likewise."""
    waiting: Ints
    """(series,): periods since the last level of its own, which the next return also covers."""

    @classmethod
    def of(cls, levels: Floats, quoted: Bools) -> "Observed":
        """From (window + 1, series) levels, and whether each is its date's own."""
        rows = np.arange(len(levels))[:, None]
        latest = np.maximum.accumulate(np.where(quoted, rows, -1), axis=0)
        spans = np.where(quoted[1:] & (latest[:-1] >= 0), rows[1:] - latest[:-1], 0)
        returns = np.where(spans > 0, levels[1:] / levels[:-1] - 1, 0.0)
        covered = np.maximum(spans.sum(axis=0), 1)
        mean = returns.sum(axis=0) / covered
        variance = ((returns - spans * mean) ** 2).sum(axis=0) / covered
        return cls(np.where(spans == 1, returns, np.nan), mean, variance, len(levels) - 1 - latest[-1])

    def joined(self, other: "Observed") -> "Observed":
        """These series, then the other's."""
        return Observed(*map(np.hstack, zip(vars(self).values(), vars(other).values(), strict=True)))


def moved(levels: Floats) -> Bools:
    """Shaped like (dates, series) `levels`: False where one is missing or repeats the one before."""
    return ~np.isnan(levels) & (np.diff(levels, axis=0, prepend=np.nan) != 0)


def currency_column(market: Market, name: str) -> int:
    """Its place in `market.fx`, which may hold currencies that no asset has."""
    if name not in market.currencies:
        raise InputError(f"fx.csv has no column for {name}. {nearest(name, market.currencies)}")
    return market.currencies.index(name)


def observed_assets(market: Market, window: int) -> Observed:
    return Observed.of(market.prices[-window - 1 :], market.quoted[-window - 1 :])


def observed_currencies(market: Market, window: int, currencies: list[int]) -> Observed:
    """Moves against the base. On a daily calendar a repeated rate is a holiday, unless it is a peg's."""
    levels = market.fx[:, currencies][-window - 2 :]
    quoted = moved(levels)[-window - 1 :]
    levels = levels[-window - 1 :]
    literal = (market.frequency != "daily") | (quoted.mean(axis=0) < 1 - _MOST_HOLIDAYS)
    return Observed.of(levels, (literal | quoted) & market.fx_quoted[-window - 1 :, currencies])
