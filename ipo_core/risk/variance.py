"""Variance, reported as the standard deviation."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import ConvexForm, Outcomes, RiskMeasure


class StandardDeviation(RiskMeasure):
    kind = "variance"
    title = "standard deviation"
    scales_with_root_time = True
    quadratic = True
    is_root = True

    def of(self, returns: Floats, probability: Floats) -> float:
        return float(np.sqrt(probability @ (returns - probability @ returns) ** 2))

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        return probability * (returns - probability @ returns) / (self.of(returns, probability) or np.inf)

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        return cp.norm(outcomes.deviations(), 2), []
