"""The first four moments and the correlations of returns, over one period or compounded over many."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import correlation_of, needed_shrinkage, toward_identity
from ipo_core.scenarios.distributions.margins import by_series
from ipo_core.scenarios.estimates import Estimated, standardised
from ipo_core.scenarios.generator import History


@dataclass(frozen=True, eq=False)
class Moments:
    """Population moments, each (variables,). A constant series has zero deviation, skewness and kurtosis."""

    mean: Floats
    deviation: Floats
    skewness: Floats
    kurtosis: Floats
    """Raw: 3 for a normal distribution."""
    correlation: Floats
    """(variables, variables)."""

    @classmethod
    def of(cls, returns: Floats, weights: Floats) -> "Moments":
        mean, deviation, standard = standardised(returns, weights)
        squares = standard * standard
        skewness, kurtosis = weights @ (squares * standard), weights @ (squares * squares)
        return cls(mean, deviation, skewness, kurtosis, correlation_of(standard, weights))

    @property
    def covariance(self) -> Floats:
        return self.correlation * np.outer(self.deviation, self.deviation)

    def compounded(self, periods: int) -> "Moments":
        """The exact moments of the return over `periods` independent periods."""
        if periods == 1:
            return self
        growth = 1 + self.mean
        spread = self.deviation / growth
        once = [
            np.ones_like(spread),
            0 * spread,
            spread**2,
            self.skewness * spread**3,
            self.kurtosis * spread**4,
        ]
        central = once
        for _ in range(periods - 1):
            # (1 + a)(1 + b) - 1 = a + b (1 + a). Raw moments would lose a quiet series to cancellation.
            central = [
                sum(
                    comb(order, j) * comb(j, i) * once[j] * central[order - j + i]
                    for j in range(order + 1)
                    for i in range(j + 1)
                )
                + 0 * spread
                for order in range(5)
            ]
        total = np.sqrt(central[2])
        unit = np.where(total > 0, total, 1.0)
        joint = np.expm1(periods * np.log1p(self.correlation * np.outer(spread, spread)))
        correlation = joint / np.outer(unit, unit)
        np.fill_diagonal(correlation, 1.0)
        grown = growth**periods
        return Moments(grown - 1, grown * total, central[3] / unit**3, central[4] / unit**4, correlation)

    def table(self, names: tuple[str, ...]) -> pd.DataFrame:
        varies = np.where(self.deviation > 0, 1.0, np.nan)
        shape = {"skewness": self.skewness * varies, "kurtosis": self.kurtosis * varies}
        return by_series({"mean": self.mean, "deviation": self.deviation, **shape}, names)


def window_moments(settings: Estimated, history: History) -> tuple[Moments, tuple[Note, ...]]:
    """The window's one-period moments. Shrinkage, asked for or needed, changes the correlations alone."""
    returns = history.returns()
    weights = settings.weights(len(returns))
    moments = Moments.of(returns, weights)
    intensity, notes = needed_shrinkage(standardised(returns, weights)[2], weights, bool(settings.shrinkage))
    return replace(moments, correlation=toward_identity(moments.correlation, intensity)), notes
