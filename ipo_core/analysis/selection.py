"""Tests that allow for having tried many strategies."""

import math
from statistics import NormalDist

import numpy as np

from ipo_core.arrays import Floats, Ints

_MOST_FOR_RANGE = 40


def distinct(series: Floats) -> tuple[Floats, Ints]:
    """The rows that differ by more than rounding, in an order of their own, and each row's place in them."""
    tolerance = 1e-9 * np.abs(series).max() + 1e-20
    means, places = series.mean(axis=1), np.zeros(len(series), dtype=np.intp)
    kept: list[int] = []
    for row in np.argsort(means):
        near = range(int(np.searchsorted(means[kept], means[row] - tolerance)), len(kept))
        twins = (at for at in near if np.abs(series[kept[at]] - series[row]).max() <= tolerance)
        places[row] = next(twins, len(kept))
        if places[row] == len(kept):
            kept.append(int(row))
    return series[kept], places


def confidence_set(losses: Floats, resamples: int, block: int, rng: np.random.Generator) -> Floats:
    """(strategies,): p-values of the model confidence set (Hansen, Lunde and Nason, 2011).

    `losses` are (strategies, periods). A strategy is in the set if its p-value is above 1 - level.
    """
    unique, places = distinct(losses)
    if len(unique) == 1:
        return np.ones(len(losses))
    from arch.bootstrap import MCS

    # The range statistic holds every pair of every resample in memory.
    test = MCS(
        unique.T / unique.std(),
        size=0.05,
        reps=resamples,
        block_size=block,
        method="r" if len(unique) <= _MOST_FOR_RANGE else "max",
        bootstrap="circular",
        seed=rng,
    )
    test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy(dtype=float)[places]


def luckiest_sharpe(trials: int, variance: float) -> float:
    """The expected highest of so many Sharpe ratios with mean zero and this variance.

    Bailey and Lopez de Prado (2014).
    """
    if trials < 2:
        return 0.0
    quantile = NormalDist().inv_cdf
    lower, upper = quantile(1 - 1 / trials), quantile(1 - 1 / (trials * math.e))
    return math.sqrt(variance) * ((1 - np.euler_gamma) * lower + np.euler_gamma * upper)


def deflated_sharpe(sharpe: float, hurdle: float, periods: int, skew: float, kurtosis: float) -> float:
    """The confidence that the true Sharpe ratio is above `hurdle` (Bailey and Lopez de Prado, 2014).

    Both ratios are for one period, and kurtosis is raw: 3 for a normal distribution.
    """
    variance = 1 - skew * sharpe + (kurtosis - 1) / 4 * sharpe**2
    if not variance > 0:
        return math.nan
    return NormalDist().cdf((sharpe - hurdle) * math.sqrt((periods - 1) / variance))
