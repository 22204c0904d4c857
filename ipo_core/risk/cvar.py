"""Conditional value at risk."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import TIED, ConvexForm, Outcomes, RiskMeasure
from ipo_core.risk.quantiles import value_at_risk


def tail_losses(returns: Floats, threshold: Floats | float, alpha: float) -> Floats:
    """t + max(loss - t, 0) / (1 - alpha). With the value at risk as t, its mean is the CVaR.

    This form of Rockafellar and Uryasev (2002) is exact even when the tail splits a scenario.
    """
    return threshold + np.maximum(-returns - threshold, 0.0) / (1 - alpha)


class CVaR(RiskMeasure):
    """The mean loss in the worst 1 - alpha of the probability. It is not demeaned."""

    kind = "cvar"
    title = "{level:g}% CVaR"
    includes_mean = True
    linear = True

    @property
    def tail(self) -> float:
        return 1 - self.alpha

    def of(self, returns: Floats, probability: Floats) -> float:
        threshold = value_at_risk(returns, probability, self.alpha)
        return float(probability @ tail_losses(returns, threshold, self.alpha))

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        excess = -returns - value_at_risk(returns, probability, self.alpha)
        beyond, tied = self.share_limits(probability) * (excess > TIED), probability * (abs(excess) <= TIED)
        return -beyond - (1 - beyond.sum()) * tied / (tied.sum() or 1.0)

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        threshold, beyond = cp.Variable(), cp.Variable(len(outcomes.probability), nonneg=True)
        return threshold + outcomes.probability @ beyond / self.tail, [
            beyond >= -outcomes.returns - threshold
        ]
