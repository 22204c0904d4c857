"""Sigma points with unequal probabilities (Ponomareva, Roman and Date, 2015).

Equation numbers are those of Ahsant and Hakim (2018), section 2.3.2. The covariance is split as
L L' + Z Z'. Groups of symmetric pairs along the columns of L carry the first part; three points along Z
carry the second, and with it whatever the third and fourth moments still lack.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import symmetric_root
from ipo_core.scenarios.distributions.moments import Moments, window_moments
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import CONSTANT, Estimated
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import Children, Process

# Z as a share of the leading principal component, in order of preference.
_SHARES = (0.7, 0.8, 0.6, 0.9, 0.5, 0.95, 0.4, 0.99)
# phi_2 - phi_1^2, which is alpha x beta. Below 1 the central point's probability is negative.
_MARGIN = 1.02


@dataclass(frozen=True, eq=False)
class _Split:
    root: Floats
    """(series, series): one choice of L."""
    axis: Floats
    """(series,): Z."""
    third: float
    """The sum of the third moments, in units of the sum of Z^3."""
    fourth: float
    """The sum of the fourth moments, in units of the sum of Z^4."""

    def even_roots(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """(*shape, series, series): random rotations of L, turned until each row's entries are of like size.

        That lowers their fourth powers, which are what makes a Cholesky factor fail. Each round solves
        the Procrustes problem of the rotation nearest to the current signs.
        """
        weighted = self.root.T * np.linalg.norm(self.root, axis=1) ** 3
        roots = self.root @ np.linalg.qr(rng.standard_normal((*shape, *self.root.shape)))[0]
        for _ in range(4):
            left, _, right = np.linalg.svd(weighted @ np.sign(roots))
            roots = self.root @ left @ right
        return roots

    def pair_sizes(self, roots: Floats) -> Floats:
        """Squared, the fourth moment that pairs along each of `roots` have at a total probability of 1."""
        return np.sqrt(len(self.axis) * ((roots * roots) ** 2).sum(axis=(-2, -1)) / (self.axis**4).sum())

    def slack(self, rng: np.random.Generator) -> float:
        """At least 1 where non-negative probabilities exist, with room for an unlucky rotation."""
        needed = 1.05 * self.pair_sizes(self.even_roots(rng, (4,))).mean() + np.sqrt(_MARGIN)
        return float((self.fourth - self.third**2) / needed**2)


def _split(covariance: Floats, third: float, fourth: float) -> _Split:
    """The first split that can meet the summed moments, or else the one that comes closest."""
    values, vectors = np.linalg.eigh(covariance)
    widest = covariance[np.diag(covariance).argmax()]
    leading = vectors[:, -1] * np.sqrt(values[-1]) * np.copysign(1, vectors[:, -1] @ widest)
    tried = []
    # If the leading component's cubes cancel it cannot carry skewness; the widest series' column may.
    for direction in (leading, widest / np.sqrt(widest.max()), *symmetric_root(covariance)[:3]):
        for axis in (share * direction for share in _SHARES if (direction**3).sum() != 0):
            root = symmetric_root(covariance - np.outer(axis, axis))
            split = _Split(root, axis, third / (axis**3).sum(), fourth / (axis**4).sum())
            # A fixed stream: the fit must not depend on the draw.
            tried.append((split.slack(np.random.default_rng(0)), split))
            if tried[-1][0] >= 1:
                return split
    return max(tried, key=lambda attempt: attempt[0])[1]


@dataclass(frozen=True, eq=False)
class SigmaPointSet(Process):
    names: tuple[str, ...]
    targets: Moments
    """Over the horizon."""
    split: _Split | None
    """Over the series that vary; None if none does."""
    notes: tuple[Note, ...]

    def children(self, rng: np.random.Generator, state: Floats, count: int, last: bool) -> Children:
        nodes, varies, split = len(state), self.targets.deviation > 0, self.split
        returns = np.tile(self.targets.mean, (nodes, count, 1))
        if split is None:
            return Children.of(returns)
        size = len(split.axis)
        groups = (count - 3) // (2 * size)
        roots = split.even_roots(rng, (nodes, groups))
        sizes = split.pair_sizes(roots) + 1e-9
        paired = sizes.mean(axis=1) ** 2
        # The pairs get the largest total probability m with (1 - m)(room - paired / m) >= the margin.
        room = np.maximum(split.fourth - split.third**2, (np.sqrt(paired) + np.sqrt(_MARGIN)) ** 2)
        middle = room + paired - _MARGIN
        mass = (middle + np.sqrt(np.maximum(middle**2 - 4 * room * paired, 0))) / (2 * room)
        chance = mass[:, None] * sizes / sizes.sum(axis=1, keepdims=True) / (2 * size)
        pairs = (roots.mT / np.sqrt(2 * groups * chance)[..., None, None]).reshape(nodes, -1, size)
        chance = np.repeat(chance, size, axis=1)

        rest = (1 - mass)[:, None]
        lean = split.third * np.sqrt(rest)
        reach = np.sqrt(lean**2 + 4 * _MARGIN)
        up, down = (reach + lean) / 2, (reach - lean) / 2
        # The paper prints the second of these with a plus sign (2.3.17).
        extremes = (np.hstack([up, -down]) / np.sqrt(rest))[..., None] * split.axis
        # The central point is repeated to fill the count.
        central = count - 2 * groups * size - 2
        centre = np.repeat(rest * (1 - 1 / _MARGIN) / central, central, axis=1)
        returns[:, :-central, varies] += np.concatenate([pairs, -pairs, extremes], axis=1)
        chances = np.hstack([chance, chance, rest / (up * reach), rest / (down * reach), centre])
        children = Children.of(returns, chances)
        fourth = np.vecdot(chances, (((returns - self.targets.mean) ** 2) ** 2).sum(axis=2))
        children.miss = np.abs(fourth / (split.fourth * (split.axis**4).sum()) - 1)
        return children

    def draw_notes(self, miss: Floats, count: int) -> tuple[Note, ...]:
        message = (
            f"The average fourth moment is off its target by up to {miss.max():.2%}: no sigma points "
            "were found with tails so light for their skewness. Kind moment_matching may reach it."
        )
        return (Note("moments_missed", message),) if miss.max() > 1e-8 else ()

    def parameters(self) -> dict[str, pd.DataFrame]:
        return {"Moments over the horizon": self.targets.table(self.names)}


class SigmaPoints(Drawn, Estimated):
    """Matches the mean, the covariance, and the third and fourth moments averaged over the series."""

    kind: Literal["sigma_points"]

    def check_history(self, history: History) -> None:
        super().check_history(history)
        series = int((history.returns().std(axis=0) > CONSTANT).sum())
        self.require_outcomes(2 * series + 3, series)

    def process(self, history: History) -> Process:
        once, notes = window_moments(self, history)
        targets = once.compounded(history.horizon)
        varies, split = targets.deviation > 0, None
        if varies.any():
            third, fourth = targets.skewness @ targets.deviation**3, targets.kurtosis @ targets.deviation**4
            split = _split(targets.covariance[np.ix_(varies, varies)], float(third), float(fourth))
        return SigmaPointSet(history.names, targets, split, notes)
