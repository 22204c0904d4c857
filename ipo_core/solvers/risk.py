"""Risk measures of a discrete distribution of returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ipo_core.arrays import Floats

RiskKind = Literal["cvar", "mad", "variance"]


@dataclass(frozen=True)
class Risk:
    kind: RiskKind
    alpha: float = 0.95

    def of(self, returns: Floats, probability: Floats) -> float:
        """CVaR of the loss, mean absolute deviation or standard deviation, in the units of `returns`."""
        if self.kind == "cvar":
            # Rockafellar and Uryasev (2002): exact when the tail splits a scenario.
            threshold = value_at_risk(returns, probability, self.alpha)
            return threshold + float(probability @ np.maximum(-returns - threshold, 0)) / (1 - self.alpha)
        deviations = returns - probability @ returns
        if self.kind == "mad":
            return float(probability @ np.abs(deviations))
        return float(np.sqrt(probability @ deviations**2))


def value_at_risk(returns: Floats, probability: Floats, alpha: float) -> float:
    """The least loss that is exceeded with probability at most 1 - alpha."""
    tail, count = 1 - alpha + 1e-12, len(returns)
    # Sorting the worst few is enough whenever they hold the tail's probability.
    few = int(1.5 * tail * count) + 2
    worst = returns.argpartition(few)[:few] if count > 500 and few < count else None
    if worst is None or probability[worst].sum() <= tail:
        worst = returns.argsort()
    else:
        worst = worst[returns[worst].argsort()]
    at = int(probability[worst].cumsum().searchsorted(tail, side="right"))
    return float(-returns[worst[min(at, len(worst) - 1)]])


def covariance_root(returns: Floats, probability: Floats) -> Floats:
    """R, with at most as many rows as columns, such that R'R is the probability-weighted covariance."""
    centred = np.sqrt(probability)[:, None] * (returns - probability @ returns)
    return centred if centred.shape[0] <= centred.shape[1] else np.asarray(np.linalg.qr(centred, mode="r"))
