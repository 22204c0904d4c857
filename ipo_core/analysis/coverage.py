"""Whether an event happened as often as was forecast."""

import math
from typing import NamedTuple


class Coverage(NamedTuple):
    statistic: float
    """The likelihood ratio, chi-squared with one degree of freedom if the forecast is right."""
    p_value: float


def kupiec(breaches: int, trials: int, rate: float) -> Coverage:
    """Kupiec's (1995) two-sided test that independent trials breach at `rate`. NaN without trials."""
    if trials == 0:
        return Coverage(math.nan, math.nan)
    statistic = 0.0
    for count, chance in ((breaches, rate), (trials - breaches, 1 - rate)):
        if count:
            statistic += 2 * count * math.log(count / trials / chance) if chance > 0 else math.inf
    statistic = max(statistic, 0.0)
    return Coverage(statistic, math.erfc(math.sqrt(statistic / 2)))
