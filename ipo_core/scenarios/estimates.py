"""Optional estimates: exponential weighting, shrinkage and the user's own expected returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest
from ipo_core.market.market import Market
from ipo_core.scenarios.floors import floor_notes, raise_ruined
from ipo_core.scenarios.generator import History, Windowed
from ipo_core.scenarios.tree import Stage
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


def highest_plausible_return(market: Market) -> float:
    """A year. High interest rates allow high returns."""
    return float(1 + 3 * np.nanmax(market.rates[:, : len(market.universe.currencies)], initial=0.0) / 100)


def check_means(views: Mapping[str, float], market: Market) -> None:
    """Refuses unknown names, and a 5 that was meant as 5%."""
    universe, most = market.universe, highest_plausible_return(market)
    known = {name.casefold() for name in universe.variables}
    for name, annual in views.items():
        if name.casefold() not in known:
            raise InputError(
                f"expected_returns: '{name}' is not an asset or a foreign currency. "
                f"{nearest(name, universe.variables)}"
            )
        if not -1 < annual <= most:
            raise InputError(
                f"expected_returns.{name}: {annual:g} means {annual:.0%} a year, and this market's interest "
                f"rates allow from -100% to {most:.0%}. Give a decimal such as 0.05, or write 5%."
            )


def stated_means(views: Mapping[str, float], names: Sequence[str], years: float) -> dict[int, float]:
    """Expected returns a year as returns over so many `years`, by place in `names`."""
    places = {name.casefold(): column for column, name in enumerate(names)}
    return {
        places[name.casefold()]: (1 + annual) ** years - 1
        for name, annual in views.items()
        if name.casefold() in places
    }


def with_means(stage: Stage, means: Mapping[int, float]) -> Stage:
    """A copy, shifted so that every node's children have the given means. Risks stay as they are."""
    columns = list(means)
    returns = stage.returns.copy()
    returns[:, columns] += np.array(list(means.values())) - stage.mean(returns[:, columns])[stage.parent]
    return replace(stage, returns=returns)
