"""Measures of the drawdowns along a path of returns (Chekhlov, Uryasev and Zabarankin, 2005)."""

from abc import abstractmethod

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.measure import ConvexForm, Outcomes, RiskMeasure
from ipo_core.risk.worst_loss import WorstLoss


def _drawdowns(returns: Floats) -> Floats:
    """(dates,): the fall of the running sum from its highest so far, the start included."""
    sums = returns.cumsum()
    return np.maximum.accumulate(sums).clip(0) - sums


class _OfDrawdowns(RiskMeasure):
    """A measure of loss, applied to the drawdowns."""

    follows_path = True
    linear = True

    @property
    @abstractmethod
    def _of_loss(self) -> RiskMeasure: ...

    def of(self, returns: Floats, probability: Floats) -> float:
        return 0.0 + self._of_loss.of(-_drawdowns(returns), probability)

    def gradient(self, returns: Floats, probability: Floats) -> Floats:
        """A drawdown is minus the sum of the returns since its peak, so each of those bears its weight."""
        falls, dates = _drawdowns(returns), np.arange(len(returns))
        weights = self._of_loss.gradient(-falls, probability)
        after_peak = np.maximum.accumulate(np.where(falls > 0, 0, dates + 1))
        return (np.bincount(after_peak, weights, len(dates) + 1) - np.r_[0.0, weights]).cumsum()[:-1]

    def convex_form(self, outcomes: Outcomes) -> ConvexForm:
        import cvxpy as cp

        falls = cp.Variable(len(outcomes.probability) + 1, nonneg=True)
        risk, rows = self._of_loss.convex_form(outcomes._replace(returns=-falls[1:]))
        return risk, [*rows, falls[0] == 0, falls[1:] >= falls[:-1] - outcomes.returns]


class MaxDrawdown(_OfDrawdowns):
    kind = "max_drawdown"
    title = "largest drawdown"

    @property
    def _of_loss(self) -> RiskMeasure:
        return WorstLoss()


class CDaR(_OfDrawdowns):
    """Conditional drawdown at risk: the CVaR of the drawdowns."""

    kind = "cdar"
    title = "{level:g}% CDaR"

    @property
    def _of_loss(self) -> RiskMeasure:
        return CVaR(self.alpha)
