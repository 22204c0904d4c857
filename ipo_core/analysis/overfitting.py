"""The probability of backtest overfitting (Bailey, Borwein, Lopez de Prado and Zhu, 2017).

History is cut into 16 blocks. For each choice of eight, the candidate with the highest mean over deviation on
them is ranked on the other eight. The probability is the share of choices in which it is then no better than
the median. Returns beyond the last whole block are left out.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ipo_core.analysis.metrics import ratio
from ipo_core.analysis.selection import distinct
from ipo_core.arrays import Floats

BLOCKS = 16
_CELLS_AT_ONCE = 1_000_000


class Overfitting(NamedTuple):
    candidates: int
    periods: int
    pbo: float = np.nan
    median_rank: float = np.nan
    """Of a half's winner on the other half, where 1 is the best."""
    ratio_in_sample: float = np.nan
    """Its mean over deviation on its own half, a year, on average."""
    ratio_out_of_sample: float = np.nan


def overfitting(returns: Floats, periods_per_year: float) -> Overfitting:
    """From (candidates, periods) returns. With under two periods a block there are no figures."""
    count, length = len(returns), returns.shape[1] // BLOCKS
    if length < 2 or count < 2:
        return Overfitting(count, returns.shape[1])
    # Twins must tie exactly, so each is computed once.
    unique, places = distinct(returns[:, : BLOCKS * length])
    centre, size = unique.mean(axis=1), length * BLOCKS // 2
    blocks = (unique - centre[:, None]).reshape(len(unique), BLOCKS, length)
    sums, squares = blocks.sum(axis=2).T, (blocks**2).sum(axis=2).T

    def ratios(halves: Floats) -> Floats:
        mean = halves @ sums / size
        deviation = np.sqrt(((halves @ squares - size * mean**2) / (size - 1)).clip(0))
        return np.nan_to_num(ratio(centre + mean, deviation))[:, places]

    found = []
    for halves in np.array_split(_halves(), -(-len(_halves()) * count // _CELLS_AT_ONCE)):
        inside, outside = ratios(halves), ratios(1 - halves)
        later = np.take_along_axis(outside, inside.argmax(axis=1, keepdims=True), axis=1)
        rank = (outside > later).sum(axis=1) + ((outside == later).sum(axis=1) + 1) / 2
        found.append([rank, inside.max(axis=1), later[:, 0]])
    ranks, *figures = np.concatenate(found, axis=1)
    annual = (float(np.sqrt(periods_per_year) * each.mean()) for each in figures)
    pbo = float(np.mean(ranks >= (count + 1) / 2))
    return Overfitting(count, BLOCKS * length, pbo, float(np.median(ranks)), *annual)


@cache
def _halves() -> Floats:
    """(12870, BLOCKS): 1 for the blocks that are in sample."""
    return np.eye(BLOCKS)[list(combinations(range(BLOCKS), BLOCKS // 2))].sum(axis=1)
