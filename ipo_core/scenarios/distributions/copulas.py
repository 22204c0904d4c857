"""Gaussian and Student t copulas, fitted to ranks so that no margin's misfit reaches them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import (
    distinct_series,
    needed_shrinkage,
    symmetric_root,
    toward_identity,
    unit_diagonal,
)
from ipo_core.scenarios.distributions.margins import LEAST_DOF, MOST_DOF, matrix_table, student_log_density
from ipo_core.scenarios.estimates import CONSTANT, standardised

Family = Literal["gaussian", "t"]

# Levels stay this far from 0 and 1, where quantiles are infinite.
_EDGE = 1e-12
# Keeps the likelihood finite when one series is a combination of others.
_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Copula:
    correlation: Floats
    """(variables, variables)."""
    dof: float | None = None
    """Degrees of freedom; None for the Gaussian copula."""
    notes: tuple[Note, ...] = ()

    @cached_property
    def _root(self) -> Floats:
        return symmetric_root(self.correlation)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, variables): uniform levels, strictly between 0 and 1."""
        from scipy.special import ndtr, stdtr

        scores = rng.standard_normal((count, len(self.correlation))) @ self._root
        if self.dof is None:
            return inside(ndtr(scores))
        scores *= np.sqrt(self.dof / rng.chisquare(self.dof, (count, 1)))
        return inside(stdtr(self.dof, scores))

    def tail_dependence(self) -> Floats:
        """(variables, variables): the limiting chance that one crashes given that the other does.

        Demarta and McNeil's formula for the t copula, the same in both tails.
        """
        from scipy.special import stdtr

        if self.dof is None:
            return (self.correlation > 1 - 1e-12).astype(float)
        ratio = np.maximum(1 - self.correlation, 0) / np.maximum(1 + self.correlation, 1e-300)
        return 2 * stdtr(self.dof + 1, -np.sqrt((self.dof + 1) * ratio))

    def parameters(self, names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
        family = "gaussian" if self.dof is None else "t"
        tails = {"Copula tail dependence": matrix_table(self.tail_dependence(), names)} if self.dof else {}
        return {
            "Copula": pd.DataFrame({"family": [family], "degrees_of_freedom": [self.dof or np.nan]}),
            "Copula correlations": matrix_table(self.correlation, names),
            **tails,
        }


def inside(levels: Floats) -> Floats:
    return np.clip(levels, _EDGE, 1 - _EDGE)


def ranks(returns: Floats, weights: Floats | None = None) -> Floats:
    """Each value's level within its column: rank / (rows + 1) at equal weights. Ties share; NaN stays."""
    levels = np.full(returns.shape, np.nan)
    for column, values in enumerate(returns.T):
        seen = ~np.isnan(values)
        # Rounding must not rank the returns of a peg.
        _, tie = np.unique(np.round(values[seen] / (100 * CONSTANT)), return_inverse=True)
        shares = np.ones(len(tie)) if weights is None else weights[seen]
        mass = np.bincount(tie, shares) / shares.sum()
        rows = shares.sum() ** 2 / (shares @ shares) if len(tie) else 0
        levels[seen, column] = ((mass.cumsum() - mass / 2)[tie] * rows + 0.5) / (rows + 1)
    return levels


def normal_scores(levels: Floats, weights: Floats) -> Floats:
    """Standardised normal quantiles of (rows, variables) levels; 0 where missing or constant."""
    from scipy.special import ndtri

    return standardised(np.nan_to_num(ndtri(levels)), weights)[2]


def fit_copula(
    returns: Floats, family: Family, weights: Floats | None = None, *, shrink: bool = False
) -> Copula:
    """The copula of (rows, variables), by the likelihood of their ranks.

    A row with NaN counts for the series that it has. A constant series is uncorrelated, and copies
    of a series move as one. With no more rows than series, or with `shrink`, correlations are shrunk.
    """
    levels = ranks(returns, weights)
    weights = np.full(len(returns), 1 / len(returns)) if weights is None else weights / weights.sum()
    scores = normal_scores(levels, weights)
    distinct, copies = distinct_series(scores)
    intensity, notes = needed_shrinkage(scores[:, distinct], weights, shrink)
    fit = _Likelihood(levels[:, distinct], weights, max(intensity, _RIDGE))
    correlation, dof = np.eye(len(distinct)), None
    if len(distinct) > 1:
        correlation = fit.correlation(unit_diagonal(np.cov(scores[:, distinct].T, aweights=weights)), None)
        for _ in range(2 if family == "t" else 0):
            dof = fit.dof(correlation)
            correlation = fit.correlation(correlation, dof)
    if dof is not None and dof < LEAST_DOF + 0.02:
        dof = LEAST_DOF
        notes += (Note("heavy_tails", f"The copula's degrees of freedom were held at {LEAST_DOF}."),)
    whole = copies @ toward_identity(correlation, intensity) @ copies.T
    np.fill_diagonal(whole, 1.0)
    return Copula(whole, dof, notes)


class _Likelihood:
    """Levels grouped by which series a row has. Correlations come and go unshrunk."""

    def __init__(self, levels: Floats, weights: Floats, intensity: float) -> None:
        self.weights, self.intensity = weights, intensity
        self.seen = ~np.isnan(levels)
        # Ranks repeat from column to column, and a t quantile is slow.
        self.values, places = np.unique(np.where(self.seen, levels, 0.5).round(14), return_inverse=True)
        self.places = places.reshape(levels.shape)
        rows_of: dict[bytes, list[int]] = {}
        for row, pattern in enumerate(self.seen):
            rows_of.setdefault(pattern.tobytes(), []).append(row)
        self.groups: list[tuple[Ints, Bools]] = [
            (np.array(rows), self.seen[rows[0]]) for rows in rows_of.values() if self.seen[rows[0]].any()
        ]

    def _scores(self, dof: float | None) -> Floats:
        from scipy.special import ndtri, stdtrit

        return (ndtri(self.values) if dof is None else stdtrit(dof, self.values))[self.places]

    def _inverses(self, correlation: Floats) -> list[Floats]:
        """For each group, the inverse over the series that it has, padded with zeros."""
        shrunk = toward_identity(correlation, self.intensity)
        both = np.array([np.outer(has, has) for _, has in self.groups])
        return list(np.linalg.inv(np.where(both, shrunk, np.eye(len(shrunk)))) * both)

    def correlation(self, start: Floats, dof: float | None) -> Floats:
        """The EM iteration for a t distribution's scatter with missing values, rescaled each round."""
        scores, correlation = self._scores(dof), start
        for _ in range(50):
            scatter, shrunk = np.zeros_like(start), toward_identity(correlation, self.intensity)
            for (rows, has), inverse in zip(self.groups, self._inverses(correlation), strict=True):
                known, weights = scores[rows], self.weights[rows]
                solved = known @ inverse
                if not has.all():
                    scatter += weights.sum() * (shrunk - shrunk @ inverse @ shrunk)
                if dof is not None:
                    weights = weights * (dof + has.sum()) / (dof + (solved * known).sum(axis=1))
                filled = np.where(has, known, solved @ shrunk)
                scatter += filled.T @ (weights[:, None] * filled)
            previous, correlation = correlation, unit_diagonal(scatter)
            if np.abs(correlation - previous).max() < 2e-4:
                break
        return correlation

    def dof(self, correlation: Floats) -> float:
        from scipy.optimize import minimize_scalar

        inverses = self._inverses(correlation)
        dimensions = self.seen.sum(axis=1)

        def loss(reciprocal: float) -> float:
            scores, distances = self._scores(1 / reciprocal), np.zeros(len(self.weights))
            for (rows, _), inverse in zip(self.groups, inverses, strict=True):
                distances[rows] = ((scores[rows] @ inverse) * scores[rows]).sum(axis=1)
            alone = (student_log_density(scores**2, 1 / reciprocal) * self.seen).sum(axis=1)
            return float(self.weights @ (alone - student_log_density(distances, 1 / reciprocal, dimensions)))

        bounds = (1 / MOST_DOF, 1 / LEAST_DOF)
        return float(1 / minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 5e-4}).x)
