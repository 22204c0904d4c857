"""The worst loss."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import TIED, ConvexForm, Outcomes, RiskMeasure


class WorstLoss(RiskMeasure):
    """The largest loss in any scenario that can happen (Young, 1998): the CVaR of a tail that vanishes."""

    kind = "worst_loss"
    title = "worst loss"
    includes_mean = True
    linear = True

    @property
    def tail(self) -> float:
        return 0.0

    def share_limits(self, probability: Floats) -> Floats:
        return (probability > 0).astype(float)

    def of(self, returns: Floats, probability: Floats) -> float:
        return float(-returns[probability > 0].min())

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        worst = probability * (-returns >= self.of(returns, probability) - TIED)
        return -worst / worst.sum()

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        worst = cp.Variable()
        return worst, [worst >= -outcomes.returns[np.flatnonzero(outcomes.probability)]]
