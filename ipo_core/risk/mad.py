"""Mean absolute deviation."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import TIED, ConvexForm, Outcomes, RiskMeasure


class MeanAbsoluteDeviation(RiskMeasure):
    """E|r - E[r]|, which is twice the mean shortfall below the mean (Konno and Yamazaki, 1991)."""

    kind = "mad"
    title = "MAD"
    scales_with_root_time = True
    linear = True

    @property
    def tail(self) -> float:
        return 0.5

    def of(self, returns: Floats, probability: Floats) -> float:
        return float(probability @ np.abs(returns - probability @ returns))

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        gaps = returns - probability @ returns
        signs = np.sign(gaps) * (np.abs(gaps) > TIED)
        return probability * (signs - probability @ signs)

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        below = cp.Variable(len(outcomes.probability), nonneg=True)
        return 2 * outcomes.probability @ below, [below >= outcomes.mean() - outcomes.returns]
