"""The distribution of each series on its own: Student t or empirical."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note
from ipo_core.scenarios.estimates import CONSTANT

LEAST_DOF = 2.1
MOST_DOF = 200.0


class Margins(ABC):
    notes: tuple[Note, ...] = ()

    @abstractmethod
    def quantile(self, levels: Floats) -> Floats:
        """The values at probabilities `levels`, both (..., variables)."""

    def columns(self) -> dict[str, Floats]:
        """Fitted parameters by name, each (variables,)."""
        return {}


class NormalMargins(Margins):
    """Standard normal."""

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return ndtri(levels)


@dataclass(frozen=True, eq=False)
class StudentMargins(Margins):
    """Each (variables,). A constant series has a deviation of zero."""

    mean: Floats
    deviation: Floats
    dof: Floats
    notes: tuple[Note, ...] = ()

    @property
    def scale(self) -> Floats:
        return self.deviation * np.sqrt(1 - 2 / self.dof)

    def quantile(self, levels: Floats) -> Floats:
        from scipy.special import stdtrit

        return self.mean + self.scale * stdtrit(self.dof, levels)

    def columns(self) -> dict[str, Floats]:
        dof = np.where(self.deviation > 0, self.dof, np.nan)
        return {"mean": self.mean, "deviation": self.deviation, "degrees_of_freedom": dof}


@dataclass(frozen=True, eq=False)
class EmpiricalMargins(Margins):
    """The observed values with their weights, so every moment is history's."""

    ordered: Floats
    """(rows, variables): each column ascending."""
    cumulative: Floats
    """(rows, variables): the weight at or below each value."""

    def quantile(self, levels: Floats) -> Floats:
        values = np.empty_like(levels)
        for column, (ordered, cumulative) in enumerate(zip(self.ordered.T, self.cumulative.T, strict=True)):
            values[..., column] = ordered[np.searchsorted(cumulative[:-1], levels[..., column])]
        return values


def fit_empirical(returns: Floats, weights: Floats) -> EmpiricalMargins:
    order = np.argsort(returns, axis=0, kind="stable")
    return EmpiricalMargins(np.take_along_axis(returns, order, axis=0), weights[order].cumsum(axis=0))


def fit_student(returns: Floats, names: Sequence[str], weights: Floats | None = None) -> StudentMargins:
    """Student t margins for (rows, variables); NaN is left out, series by series.

    Each keeps its series' mean and variance, and takes the likeliest degrees of freedom given them.
    A free location would sit near the median, and so overstate the return of whatever crashes.
    """
    seen = ~np.isnan(returns)
    for column in np.flatnonzero(~seen.any(axis=0)).tolist():
        raise InputError(f"window: {names[column]} has no return in the window. Lengthen it.")
    shares = seen * (1.0 if weights is None else weights[:, None])
    shares /= shares.sum(axis=0)
    mean = (shares * np.nan_to_num(returns)).sum(axis=0)
    squares = np.nan_to_num(returns - mean) ** 2
    variance = (shares * squares).sum(axis=0)
    varies = variance > CONSTANT**2
    dof = _likeliest_dof(squares / np.where(varies, variance, 1.0), shares)
    notes = []
    if bounded := list(compress(names, varies & (dof < LEAST_DOF + 1e-3))):
        message = (
            f"{', '.join(bounded)}: the tails are too heavy for a Student t with a variance, as with a peg. "
            f"The degrees of freedom were held at {LEAST_DOF}."
        )
        notes.append(Note("heavy_tails", message))
    return StudentMargins(mean, np.sqrt(variance) * varies, dof, tuple(notes))


def student_log_density(squares: Floats, dof: Floats | float, dimension: Ints | int = 1) -> Floats:
    """Of a Student t with unit scale, at squared (Mahalanobis) distances `squares`."""
    from scipy.special import gammaln

    half = (dof + dimension) / 2
    constant = gammaln(half) - gammaln(dof / 2) - dimension / 2 * np.log(np.pi * dof)
    return constant - half * np.log1p(squares / dof)


def _likeliest_dof(squares: Floats, shares: Floats) -> Floats:
    """Bisection on the slope of every column's likelihood at once, in the logarithm of freedom less 2."""

    def likelihood(position: Floats) -> Floats:
        dof = 2 + np.exp(position)
        stretch = dof / (dof - 2)
        return (shares * student_log_density(squares * stretch, dof)).sum(axis=0) + np.log(stretch) / 2

    low, high = (np.full(squares.shape[1], np.log(bound - 2)) for bound in (LEAST_DOF, MOST_DOF))
    for _ in range(16):
        middle = (low + high) / 2
        rising = likelihood(middle + 1e-4) > likelihood(middle - 1e-4)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return 2 + np.exp((low + high) / 2)


def constant_notes(returns: Floats, names: Sequence[str]) -> tuple[Note, ...]:
    """Names the series of (rows, variables) that never vary."""
    constant = list(compress(names, np.nanstd(returns, axis=0) <= CONSTANT))
    message = f"{', '.join(constant)}: the return never varies in the window, so every scenario repeats it."
    return (Note("constant_series", message),) if constant else ()


def by_series(columns: dict[str, Floats], names: Sequence[str]) -> pd.DataFrame:
    """A table with a row a series."""
    return pd.DataFrame({"series": list(names), **columns})


def matrix_table(matrix: Floats, names: Sequence[str]) -> pd.DataFrame:
    """A table with a row and a column a series."""
    return pd.concat([by_series({}, names), pd.DataFrame(matrix, columns=list(names))], axis=1)
