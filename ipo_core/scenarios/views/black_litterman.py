"""Black and Litterman's (1992) blend of prior means with views, in the form of He and Litterman (1999).

With S the scenarios' covariance, P the views' weights and Q their values,

    mean = prior + S P' G^-1 (Q - P prior),    G = P S P' + diag(P S P') (1 - confidence) / confidence

so a lone view moves its mean by the share `confidence` of the way (Idzorek, 2007), whatever tau is. The
means' own uncertainty is M = tau (S - S P' G^-1 P S). No series-by-series matrix is ever formed.
"""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError
from ipo_core.scenarios.means.scaling import at_estimate
from ipo_core.scenarios.tree import Stage
from ipo_core.scenarios.views.annual import ROUNDS, values_over_horizon


def blended(
    stage: Stage, weights: Floats, annual: Floats, confidence: Floats, tau: float, horizon: int, years: float
) -> Floats:
    """(children, variables): one node's returns at the posterior mean, stretched to the covariance S + M.

    `annual` are the (views,) values a year. Q depends a little on the means of the series in a view, and so
    is found in rounds.
    """
    root, prior = np.sqrt(stage.probability)[:, None], stage.probability @ stage.returns
    gaps = stage.returns - prior
    viewed = gaps @ weights.T
    covariance, across = (root * viewed).T @ (root * viewed), (root * viewed).T @ (root * gaps)
    gram = covariance + np.diag(np.diag(covariance) * (1 - confidence) / confidence)
    inverse, posterior = np.linalg.pinv(gram, 1e-12, hermitian=True), prior
    for _ in range(ROUNDS):
        surprise = values_over_horizon(weights, annual, posterior, years) - weights @ prior
        before, posterior = posterior, prior + surprise @ inverse @ across
        if (moved := np.abs(posterior - before).max()) < 1e-15:
            break
    if max(moved, np.abs(gram @ inverse @ surprise - surprise).max(initial=0.0)) > 1e-9:
        raise InputError(
            "means.views: views of full confidence contradict each other, or one is about something that "
            "never varies. Lower a confidence, or drop the view."
        )
    if tau and len(weights):
        # The views' own directions, as uncorrelated unit scores, shrink by the root of what is left unknown.
        sizes, axes = np.linalg.eigh(covariance)
        real = sizes > 1e-12 * sizes[-1]
        sizes, axes = np.sqrt(sizes[real]), axes[:, real]
        known, turns = np.linalg.eigh((axes * sizes).T @ inverse @ (axes * sizes))
        unit = axes / sizes @ turns
        gaps = gaps - viewed @ (unit * (1 - np.sqrt(1 - tau / (1 + tau) * known))) @ unit.T @ across
    return at_estimate(prior + np.sqrt(1 + tau) * gaps, prior, posterior, horizon)
