"""The fitted factor model (Liu and Wei, section 2): a few sampled drivers, and normal residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.copulas import Copula, Family, fit_copula
from ipo_core.scenarios.distributions.factors.observed import Observed, observed_assets, observed_currencies
from ipo_core.scenarios.distributions.margins import StudentMargins, by_series, fit_student
from ipo_core.scenarios.floors import raise_ruined
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import Children, Process

Tails = Literal["t", "normal"]


@dataclass(frozen=True, eq=False)
class Drivers:
    """The series that are sampled: factors, currency moves and, for the chance model, its benchmark."""

    names: tuple[str, ...]
    returns: Floats
    """(window, drivers): what they were fitted to; NaN where not observed."""
    family: Family
    tails: Tails
    margins: StudentMargins
    copula: Copula

    @classmethod
    def fit(cls, names: Sequence[str], returns: Floats, family: Family, tails: Tails) -> "Drivers":
        margins = fit_student(returns, names)
        if tails == "normal":
            margins = replace(margins, dof=np.full(len(names), np.inf), notes=())
        copula = fit_copula(returns, family) if len(names) else Copula(np.eye(0))
        return cls(tuple(names), returns, family, tails, margins, copula)

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.margins.notes + self.copula.notes

    def surprises(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, drivers): one period's returns less their means."""
        return self.margins.quantile(self.copula.sample(rng, count)) - self.margins.mean


@dataclass(frozen=True, eq=False)
class FactorLaw(Process):
    """In each period a series returns its mean plus its loadings times the drivers' surprises.

    Periods are independent and compound. An asset then adds one normal residual for the whole horizon,
    so that a portfolio is normal given the drivers. The state says whether a node is today's.
    """

    names: tuple[str, ...]
    """The series: assets, foreign currencies, and any that were joined later."""
    mean: Floats
    """(series,) for one period, as is `residual`."""
    loadings: Floats
    """(drivers, series)"""
    residual: Floats
    """(series,): a variance."""
    waiting: Ints
    """(series,): periods for which it has had no price. Its next return covers those too."""
    drivers: Drivers
    horizon: int
    last_row: int
    """The market's row on which the window ends."""
    notes: tuple[Note, ...] = ()

    def joining(self, names: Sequence[str], observed: Observed) -> Self:
        """The law with further series of the same window, each a driver itself, in one copula."""
        from scipy.linalg import block_diag

        old, count = self.drivers, len(names)
        returns = np.hstack([old.returns, observed.returns])
        return replace(
            self,
            names=(*self.names, *names),
            mean=np.r_[self.mean, observed.mean],
            loadings=block_diag(self.loadings, np.eye(count)),
            residual=np.r_[self.residual, np.zeros(count)],
            waiting=np.r_[self.waiting, observed.waiting],
            drivers=Drivers.fit((*old.names, *names), returns, old.family, old.tails),
        )

    def select(self, series: Ints) -> Self:
        return replace(
            self,
            names=tuple(self.names[i] for i in series),
            mean=self.mean[series],
            loadings=self.loadings[:, series],
            residual=self.residual[series],
            waiting=self.waiting[series],
        )

    def expected(self) -> Floats:
        """(series,): the mean return over the horizon."""
        return (1 + self.mean) ** (self.horizon + self.waiting) - 1

    def residual_variance(self) -> Floats:
        """(series,) over the horizon: what compounding each period's residual would add."""
        periods = self.horizon + self.waiting
        systematic = self.drivers.margins.deviation[:, None] * self.loadings
        square = (1 + self.mean) ** 2 + (systematic * (self.drivers.copula.correlation @ systematic)).sum(0)
        return square**periods * np.expm1(periods * np.log1p(self.residual / square))

    def conditional(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """(count, series) mean returns over the horizon given sampled drivers, and how many were floored."""
        total, floored = np.zeros((count, len(self.names))), np.zeros(len(self.names))
        for period in range(-int(self.waiting.max(initial=0)), self.horizon):
            returns = self.mean + self.drivers.surprises(rng, count) @ self.loadings
            returns[:, self.waiting < -period] = 0.0
            floored += raise_ruined(returns[None])[0]
            total += returns * (1 + total)
        return total, floored

    def start(self) -> Floats:
        return np.ones(1)

    def children(self, rng: np.random.Generator, state: Floats, count: int, last: bool) -> Children:
        law = self if state.any() else replace(self, waiting=np.zeros_like(self.waiting))
        returns, floored = law.conditional(rng, len(state) * count)
        returns += np.sqrt(law.residual_variance()) * rng.standard_normal(returns.shape)
        children = Children.of(returns.reshape(len(state), count, -1))
        children.floored[0] += floored
        children.state = np.zeros((len(state), count, 0 if last else 1))
        return children

    def updated(self, history: History) -> Self:
        market, window = history.market, history.window
        foreign = list(range(1, len(market.universe.currencies)))
        parts = observed_assets(market, window), observed_currencies(market, window, foreign)
        return replace(self, waiting=np.concatenate([part.waiting for part in parts]))

    def parameters(self) -> dict[str, pd.DataFrame]:
        drivers = self.drivers
        loadings = zip(drivers.names, np.where(self.loadings != 0, self.loadings, np.nan), strict=True)
        columns = {"mean": self.mean, "residual_deviation": np.sqrt(self.residual)}
        tables = {"Factor loadings": by_series(columns | {f"on {n}": row for n, row in loadings}, self.names)}
        if drivers.names:
            tables["Margins"] = by_series(drivers.margins.columns(), drivers.names)
            tables |= drivers.copula.parameters(drivers.names)
        return tables
