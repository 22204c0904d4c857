"""The chance constraint by partial sampling: Liu and Wei's (11), (14) and (15).

The surplus is the portfolio's return less the required return. Factors and currencies are sampled. Given
sample l the surplus is normal, with mean m_l(x) and the residuals' deviation s_l(x), so

    P(surplus >= 0) = mean over l of Phi(m_l(x) / s_l(x)).

Other generators' scenarios have no residuals, so there it is the probability of those with no shortfall.
The constraint P >= p holds exactly when the surplus's lower quantile q(x), which solves
P(surplus >= q) = p, is zero or more.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from ipo_core.arrays import Floats, Ints
from ipo_core.risk.quantiles import value_at_risk
from ipo_core.solvers.program import Returns

TIE = 1e-12
"""A shortfall below this is rounding, and meets the constraint."""


class Mixture(NamedTuple):
    """Normal distributions, each (samples,). Deviations are all positive or all zero."""

    mean: Floats
    deviation: Floats
    weights: Floats | None = None
    """Their probabilities, unless they are equal."""

    def average(self, values: Floats) -> float:
        return float(values.mean() if self.weights is None else self.weights @ values)

    def chances(self, level: float = 0.0) -> Floats:
        """(samples,): each one's probability of reaching `level`."""
        if not self.deviation.any():
            return (self.mean >= level - TIE).astype(float)
        return ndtr((self.mean - level) / self.deviation)

    def probability(self, level: float = 0.0) -> float:
        return self.average(self.chances(level))

    def lower_quantile(self, probability: float) -> float:
        """The highest level that is reached with this probability."""
        weights = np.full(len(self.mean), 1 / len(self.mean)) if self.weights is None else self.weights
        counted, width = -value_at_risk(self.mean, weights, probability), 10 * self.deviation.max()
        if width < TIE:
            return counted

        def excess(level: float) -> float:
            return self.probability(level) - probability + 1e-14

        return float(brentq(excess, counted - width, counted + width, xtol=1e-13))

    @property
    def spread(self) -> float:
        """The whole mixture's standard deviation."""
        between = self.average((self.mean - self.average(self.mean)) ** 2)
        return float(np.sqrt(between + self.average(self.deviation**2)))

    def smoothed(self, width: float) -> "Mixture":
        return self._replace(deviation=np.hypot(self.deviation, width))


@dataclass(frozen=True, eq=False)
class Residuals:
    """The risk that is left when factors and currencies are known."""

    variance: Floats
    """(assets,) over the horizon, in each asset's own currency."""
    currency_of: Ints
    growth: Floats
    """(samples, currencies): each currency's growth against the base."""

    def deviation(self, weights: Floats) -> Floats:
        """(samples,) for (assets,) weights, which count only through one norm for each market."""
        norms = np.bincount(self.currency_of, self.variance * weights**2, self.growth.shape[1])
        return np.sqrt(self.growth**2 @ norms)

    def mixed(self, shares: Floats) -> Floats:
        """(assets,): variances in the base, summed over the samples with these weights."""
        return self.variance * (shares @ self.growth**2)[self.currency_of]


class Tangent(NamedTuple):
    """A smoothed quantile to first order, with the samples that decide it."""

    quantile: float
    gradient: Floats
    """(variables,)"""
    shares: Floats
    """(samples,): each one's part in the gradient. They sum to 1."""
    scores: Floats
    """(samples,): how many deviations each lies above the quantile."""
    deviation: Floats
    density: float
    """The probability lost for each unit by which the required return rises."""


@dataclass(frozen=True, eq=False)
class Surplus:
    """A Program's surplus over the required return, as a function of its variables.

    Unlike the probability, its lower quantile has a slope everywhere, so the methods work with that.
    """

    returns: Returns
    """The mean return given each sample, without the alphas that the constraint does not count on."""
    required_return: Floats
    """(samples,): the return that meets the constraint."""
    residuals: Residuals
    assets: Ints
    """The variables that are the assets' weights."""
    tracked: Floats | float = 0.0
    """(assets,): the weights in the required return. Only the difference from them has residual risk."""
    weights: Floats | None = None
    """The samples' probabilities, unless they are equal."""

    @cached_property
    def origin(self) -> Floats:
        """(variables,): `tracked` in their places."""
        origin = np.zeros(len(self.returns.linear))
        origin[self.assets] = self.tracked
        return origin

    def distribution(self, x: Floats) -> Mixture:
        return Mixture(
            self.returns.outcomes(x) - self.required_return,
            self.residuals.deviation(x[self.assets] - self.tracked),
            self.weights,
        )

    def tangent(self, x: Floats, probability: float, bandwidth: float = 0.0) -> Tangent:
        """The quantile with a further normal residual of deviation `bandwidth`, differentiated implicitly."""
        mixture = self.distribution(x).smoothed(bandwidth)
        quantile = mixture.lower_quantile(probability)
        scores = (mixture.mean - quantile) / mixture.deviation
        # A sample's probability, as a multiple of an equal share, is folded into its distance.
        odds = 1.0 if self.weights is None else np.maximum(len(scores) * self.weights, 1e-300)
        distances = scores**2 - 2 * np.log(odds)
        nearest = distances.min()
        heights = np.exp((nearest - distances) / 2) / mixture.deviation
        shares = heights / heights.sum()
        gradient = (shares @ self.returns.payoff) @ self.returns.loadings + self.returns.linear
        active = x[self.assets] - self.tracked
        gradient[self.assets] -= self.residuals.mixed(shares * scores / mixture.deviation) * active
        density = heights.mean() * np.exp(-nearest / 2) / np.sqrt(2 * np.pi)
        return Tangent(quantile, gradient, shares, scores, mixture.deviation, float(density))

    def reduced(self, tolerance: float, probes: int) -> tuple[Floats, Floats]:
        """(samples, rank) uncorrelated unit scores and (rank, variables) exposures to them.

        Their product is the returns less their mean, but for directions under `tolerance` of the largest.
        A few drivers move every asset, so the first `probes` samples already span the rest.
        """
        centred = self.returns.payoff - self.returns.centre
        _, sizes, directions = np.linalg.svd(centred[:probes], full_matrices=False)
        directions = directions[sizes > max(tolerance * sizes[0], 1e-14)]
        scores, sizes = np.linalg.qr(centred @ directions.T)
        root = np.sqrt(len(centred))
        return scores * root, (sizes @ directions / root) @ self.returns.loadings

    @cached_property
    def leading(self) -> tuple[Floats, Floats]:
        """The directions that matter for curvature."""
        scores, exposures = self.reduced(0.01, 60)
        return scores[:, :30], exposures[:30]
