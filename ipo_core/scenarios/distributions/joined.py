"""Margins joined by a copula or a vine, with or without GARCH volatilities."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.garch import Garch, Volatility, fit_garch, returns_since
from ipo_core.scenarios.distributions.margins import (
    Margins,
    NormalMargins,
    by_series,
    fit_empirical,
    fit_student,
)
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import PathProcess, stateless

Innovations = Literal["normal", "t", "empirical"]


class Dependence(Protocol):
    @property
    def notes(self) -> tuple[Note, ...]: ...

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, variables): uniform levels."""

    def parameters(self, names: tuple[str, ...]) -> dict[str, pd.DataFrame]: ...


@dataclass(frozen=True, eq=False)
class Marginal:
    """Each series' own law. With `garch`, `margins` describes the standardised residuals."""

    margins: Margins
    garch: Garch | None = None
    dates: int = 0
    """How many of the market's dates `garch` has seen."""


def plain_margins(history: History, kind: str, weights: Floats) -> tuple[Marginal, Floats]:
    """Margins of kind `t` or `empirical`, and the (rows, variables) values to fit the dependence to."""
    returns = history.returns()
    margins = fit_student(returns, history.names, weights) if kind == "t" else fit_empirical(returns, weights)
    return Marginal(margins), returns


def garch_margins(history: History, innovations: Innovations, model: Volatility) -> tuple[Marginal, Floats]:
    """GARCH margins, and the (rows, variables) residuals to fit the dependence to."""
    garch, residuals = fit_garch(history.returns(), history.names, model)
    weights = np.full(len(residuals), 1 / len(residuals))
    standard = standardised(residuals, weights)[2]
    margins: Margins = NormalMargins()
    if innovations != "normal":
        margins = (
            fit_student(standard, history.names) if innovations == "t" else fit_empirical(standard, weights)
        )
    return Marginal(margins, garch, len(history.market.dates)), residuals


@dataclass(frozen=True, eq=False)
class Joined(PathProcess):
    """Its state is the next period's variances, if it has GARCH margins."""

    names: tuple[str, ...]
    horizon: int
    marginal: Marginal
    dependence: Dependence
    notes: tuple[Note, ...]

    @classmethod
    def of(cls, history: History, marginal: Marginal, dependence: Dependence) -> "Joined":
        notes = (marginal.garch.notes if marginal.garch else ()) + marginal.margins.notes + dependence.notes
        return cls(history.names, history.horizon, marginal, dependence, notes)

    def start(self) -> Floats:
        return np.empty(0) if self.marginal.garch is None else self.marginal.garch.variance

    def periods(self, rng: np.random.Generator, state: Floats, count: int) -> Iterator[tuple[Floats, Floats]]:
        garch, variance = self.marginal.garch, state[:, None]
        for _ in range(self.horizon):
            levels = self.dependence.sample(rng, len(state) * count)
            values = self.marginal.margins.quantile(levels).reshape(len(state), count, -1)
            if garch is None:
                yield stateless(values)
            else:
                shocks = np.sqrt(variance) * values
                variance = garch.next_variance(variance, shocks)
                yield garch.mean + shocks, variance

    def bounded(self) -> Self:
        garch = self.marginal.garch and replace(self.marginal.garch, is_bounded=True)
        return replace(self, marginal=replace(self.marginal, garch=garch))

    def updated(self, history: History) -> Self:
        if self.marginal.garch is None:
            return self
        garch, _ = self.marginal.garch.through(returns_since(history, self.marginal.dates))
        return replace(self, marginal=Marginal(self.marginal.margins, garch, len(history.market.dates)))

    def parameters(self) -> dict[str, pd.DataFrame]:
        columns = self.marginal.margins.columns()
        if self.marginal.garch is not None:
            shape = {key: values for key, values in columns.items() if key == "degrees_of_freedom"}
            columns = self.marginal.garch.columns() | shape
        margins = {"Margins": by_series(columns, self.names)} if columns else {}
        return margins | self.dependence.parameters(self.names)
