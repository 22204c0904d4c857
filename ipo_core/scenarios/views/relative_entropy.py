"""The probabilities nearest to a prior, in relative entropy, under which some means hold (Meucci, 2008).

The answer is an exponential tilt, q = p exp(multipliers @ gaps) / Z. The multipliers minimise ln Z, which is
convex, and are not negative where the condition is an inequality.
"""

import numpy as np

from ipo_core.arrays import Floats, Ints

_STEPS = 150
_MET = 1e-11
"""In standard deviations of a gap."""


def least_relative_entropy(prior: Floats, gaps: Floats, sides: Ints) -> Floats | None:
    """The mean of each row of (conditions, scenarios) `gaps` is to be 0, or on its side of 0: 1 is above.

    None if no probabilities do that.
    """
    from scipy.optimize import lsq_linear

    possible, bounded = prior > 0, sides != 0
    gaps = gaps[:, possible] * np.where(bounded, sides, 1)[:, None]
    spread = gaps.std(axis=1)
    gaps, logs = gaps / np.where(spread > 1e-14, spread, 1.0)[:, None], np.log(prior[possible])

    def tilted(multipliers: Floats) -> tuple[Floats, float]:
        exponents = logs + multipliers @ gaps
        weights = np.exp(exponents - exponents.max())
        return weights / weights.sum(), float(exponents.max() + np.log(weights.sum()))

    multipliers = np.zeros(len(gaps))
    chances, value = tilted(multipliers)
    for _ in range(_STEPS):
        slope = gaps @ chances
        if np.abs(np.where(bounded, np.minimum(multipliers, slope), slope)).max(initial=0.0) <= _MET:
            posterior = np.zeros(len(prior))
            posterior[possible] = chances
            return posterior if multipliers.any() else prior
        # -ln Z is at most the answer's relative entropy, and that at most -ln of the least prior.
        if value < logs.min() - 1e-6:
            return None
        centred = (gaps - slope[:, None]) * np.sqrt(chances)
        root = np.linalg.cholesky(centred @ centred.T + 1e-12 * (1 + (centred**2).sum()) * np.eye(len(gaps)))
        least = np.where(bounded, -multipliers, -np.inf)
        step = lsq_linear(root.T, -np.linalg.solve(root, slope), (least, np.inf), "bvls", tol=1e-15).x
        step = step / max(1.0, np.abs(step).max() / (10 + np.abs(multipliers).max()))
        for _ in range(60):
            chances, lower = tilted(multipliers + step)
            if lower <= value + 1e-4 * (slope @ step) + 1e-14 * (1 + np.abs(multipliers).sum()):
                break
            step /= 2
        multipliers, value = np.where(bounded, (multipliers + step).clip(0), multipliers + step), lower
    return None


def effective_scenarios(returns: Floats, probability: Floats) -> float:
    """The exponential of the entropy: how many equally likely scenarios would be as spread out.

    A scenario that was drawn several times counts once.
    """
    fingerprints = (returns * np.sqrt(np.arange(2, returns.shape[1] + 2))).sum(axis=1)
    distinct = np.bincount(np.unique(fingerprints, return_inverse=True)[1], probability)
    return float(np.exp(-distinct[distinct > 0] @ np.log(distinct[distinct > 0])))
