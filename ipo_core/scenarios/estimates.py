"""Optional estimates: exponential weighting and shrinkage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.floors import floor_notes, raise_ruined
from ipo_core.scenarios.generator import History, Windowed
from ipo_core.settings import Positive

# A series whose deviation is below this differs from a constant by rounding alone.
CONSTANT = 1e-12


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted observations, (rows, variables), oldest first."""

    returns: Floats
    weights: Floats
    notes: tuple[Note, ...] = ()


class Weighted(Windowed):
    """A generator that can count recent observations more."""

    half_life: Positive | None = None
    """Weight history exponentially: an observation this many periods older counts half. Not for
    `factor_copula`, or with a moving volatility."""

    def weights(self, rows: int) -> Floats:
        """(rows,): each observation's share, oldest first."""
        age = np.arange(rows)[::-1]
        weights = np.ones(rows) if self.half_life is None else 0.5 ** (age / self.half_life)
        return weights / weights.sum()


class Estimated(Weighted):
    """A generator that learns from independent, weighted observations."""

    shrinkage: Literal["ledoit_wolf"] | None = None
    """Shrink correlations toward zero by the intensity of Ledoit and Wolf (2004), keeping means and
    variances. `historical` and `bootstrap` do so by adding uncorrelated points. Not for `vine` or
    `factor_copula`, or with a moving volatility."""

    def sample(self, history: History, periods: int = 1) -> Sample:
        """The window's returns over `periods`, weighted and shrunk as the settings ask."""
        returns = history.returns(periods)
        sample = Sample(returns, self.weights(len(returns)))
        return shrunk(sample, history.names, overlap=periods) if self.shrinkage else sample


def standardised(values: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's mean, its population deviation, and the values in those units; 0 if it is constant."""
    mean = weights @ values
    deviation = np.sqrt(weights @ (values - mean) ** 2)
    deviation[deviation <= CONSTANT] = 0.0
    return mean, deviation, (values - mean) / np.where(deviation > 0, deviation, np.inf)


def shrinkage_intensity(standard: Floats, weights: Floats, overlap: int = 1) -> float:
    """Ledoit and Wolf's (2004) weight on the identity, for standardised (rows, variables).

    Their target of equal variances, on returns as they are, would give a pegged currency the risk of a stock.
    """
    correlation = standard.T @ (weights[:, None] * standard)
    size = float((correlation**2).sum())
    distance = size - float(np.trace(correlation))
    # Overlapping returns hold about 1/overlap as many independent observations.
    noise = overlap * float(
        weights**2 @ ((standard**2).sum(axis=1) ** 2 - 2 * _along(standard, correlation) + size)
    )
    return min(1.0, noise / distance) if distance > 1e-12 else 0.0


def shrinkage_note(intensity: float, reason: str = "") -> Note:
    return Note("shrinkage", f"{reason}Correlations were shrunk toward zero by {intensity:.1%}.")


def shrunk(sample: Sample, names: Sequence[str], overlap: int = 1) -> Sample:
    """The sample mixed with uncorrelated points, so that its covariance is the shrunk one.

    A mixture serves every risk measure and has full rank however short the history. The added points
    are the mean plus and minus each variable's deviation, in the sign patterns of a Hadamard matrix.
    """
    from scipy.linalg import hadamard

    weights = sample.weights
    mean, deviation, standard = standardised(sample.returns, weights)
    intensity = shrinkage_intensity(standard, weights, overlap)
    notes: tuple[Note, ...] = (shrinkage_note(intensity),)
    if intensity <= 0:
        return replace(sample, notes=notes)
    signs = hadamard(1 << (len(mean) - 1).bit_length())[:, : len(mean)]
    points = mean + deviation * np.vstack([signs, -signs])
    notes += floor_notes(raise_ruined(points[None])[0], names)
    mixed = np.concatenate([(1 - intensity) * weights, np.full(len(points), intensity / len(points))])
    return Sample(np.vstack([sample.returns, points]), mixed, notes)


def _along(rows: Floats, matrix: Floats) -> Floats:
    return ((rows @ matrix) * rows).sum(axis=1)
