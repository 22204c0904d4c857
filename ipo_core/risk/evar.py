"""Entropic value at risk."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.measure import ConvexForm, Outcomes, RiskMeasure
from ipo_core.risk.worst_loss import WorstLoss

# The steepest tilt that is tried, for each unit of the losses' range. Beyond it only the worst count.
_STEEPEST = 1e12


class EVaR(RiskMeasure):
    """The least, over z > 0, of z ln(E[exp(loss / z)] / (1 - alpha)) (Ahmadi-Javid, 2012).

    It is also the mean loss under the worst probabilities whose relative entropy is -ln(1 - alpha) or less.
    Those are an exponential tilt toward the losses.
    """

    kind = "evar"
    title = "{level:g}% EVaR"
    includes_mean = True
    exponential = True

    def of(self, returns: Floats, probability: Floats) -> float:
        return float(self.gradient(returns, probability) @ returns)

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        from scipy.optimize import brentq

        possible = returns[probability > 0]
        gaps = (returns - possible.min()).clip(0) / (np.ptp(possible) or 1.0)

        def tilted(log_slope: float) -> tuple[Floats, float]:
            """The probabilities, and by how much their relative entropy exceeds what is allowed."""
            exponents = -np.exp(log_slope) * gaps
            weights = probability * np.exp(exponents)
            total = weights.sum()
            return weights / total, weights @ exponents / total - np.log(total) + np.log1p(-self.alpha)

        steepest = np.log(_STEEPEST)
        if tilted(steepest)[1] <= 0:
            return WorstLoss().gradient(returns, probability)
        return -tilted(brentq(lambda at: tilted(at)[1], -steepest, steepest, xtol=1e-13))[0]

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        possible = np.flatnonzero(outcomes.probability)
        level, z, terms = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(possible))
        # z exp((loss - level) / z) <= terms
        cones = cp.ExpCone(-outcomes.returns[possible] - level, z * np.ones(len(possible)), terms)
        return level, [cones, outcomes.probability[possible] @ terms <= (1 - self.alpha) * z]
