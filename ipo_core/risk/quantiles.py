"""Value at risk: the least loss that is exceeded with probability at most 1 - alpha."""

import numpy as np

from ipo_core.arrays import Floats

_ROUNDING = 1e-12


def value_at_risk(returns: Floats, probability: Floats, alpha: float) -> float:
    """Of (scenarios,) returns."""
    tail, count = 1 - alpha + _ROUNDING, len(returns)
    # Sorting the worst few is enough whenever they hold the tail's probability.
    few = int(1.5 * tail * count) + 2
    worst = returns.argpartition(few)[:few] if count > 500 and few < count else None
    if worst is None or probability[worst].sum() <= tail:
        worst = returns.argsort()
    else:
        worst = worst[returns[worst].argsort()]
    at = int(probability[worst].cumsum().searchsorted(tail, side="right"))
    return float(-returns[worst[min(at, len(worst) - 1)]])


def historical_var(returns: Floats, alpha: float) -> Floats:
    """Of many series of equally likely returns at once, (..., periods)."""
    beyond = int((1 - alpha + _ROUNDING) * returns.shape[-1])
    return 0.0 - np.partition(returns, beyond, axis=-1)[..., beyond]
