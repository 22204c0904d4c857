"""Semivariance, reported as a deviation."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import ConvexForm, Outcomes, RiskMeasure


class SemiDeviation(RiskMeasure):
    """The root mean square shortfall below the portfolio's own mean (Markowitz, 1959)."""

    kind = "semivariance"
    title = "semi-deviation"
    is_root = True

    def of(self, returns: Floats, probability: Floats) -> float:
        return float(np.sqrt(probability @ (probability @ returns - returns).clip(0) ** 2))

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        pull = probability * (probability @ returns - returns).clip(0)
        return (probability * pull.sum() - pull) / (self.of(returns, probability) or np.inf)

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        below = cp.Variable(len(outcomes.probability), nonneg=True)
        length = cp.norm(cp.multiply(np.sqrt(outcomes.probability), below), 2)
        return length, [below >= outcomes.mean() - outcomes.returns]
