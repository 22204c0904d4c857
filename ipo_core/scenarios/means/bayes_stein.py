"""Sample means shrunk by Jorion's (1986) Bayes-Stein estimator.

With d the distance of N means from their target, S their covariance and T the observations, the target gets
the weight (N + 2) / (N + 2 + T d' S^-1 d).
"""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import correlation_of, needed_shrinkage, toward_identity
from ipo_core.scenarios.estimates import standardised


def bayes_stein(
    returns: Floats, neutral: Floats, *, common_premium: bool
) -> tuple[Floats, float, list[Note]]:
    """The means of (rows, series) `returns`, the weight of their target, and any repair that this took.

    The target is `neutral`, plus for a `common_premium` that of the least-variance portfolio over it.
    A constant series keeps its mean.
    """
    equal = np.full(len(returns), 1 / len(returns))
    means, deviation, standard = standardised(returns, equal)
    if not (varies := deviation > 0).any():
        return means, 0.0, []
    intensity, repairs = needed_shrinkage(standard, equal, asked=False)
    correlation = toward_identity(correlation_of(standard[:, varies], equal), intensity)
    inverse = np.linalg.pinv(correlation, 1e-10, hermitian=True) / np.outer(
        deviation[varies], deviation[varies]
    )
    distance = (means - neutral)[varies]
    if common_premium:
        distance = distance - (inverse @ distance).sum() / inverse.sum()
    weight = float((len(distance) + 2) / (len(distance) + 2 + len(returns) * distance @ inverse @ distance))
    means[varies] -= weight * distance
    return means, weight, [Note(kind, f"To shrink the means: {text}") for kind, text in repairs]
