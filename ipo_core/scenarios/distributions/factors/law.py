"""The fitted factor model (Liu and Wei, section 2): a few sampled drivers, and normal residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import Note
from ipo_core.risk.covariance import Covariance
from ipo_core.scenarios.checks.diagnostics import factor_tests
from ipo_core.scenarios.distributions.copulas import Copula, Family, fit_copula
from ipo_core.scenarios.distributions.correlations import symmetric_root
from ipo_core.scenarios.distributions.factors.observed import Observed, observed_assets, observed_currencies
from ipo_core.scenarios.distributions.garch import Garch, Volatility, fit_garch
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
    """Of the returns, or with `garch`, of their standardised residuals."""
    copula: Copula
    volatility: Volatility | None = None
    garch: Garch | None = None

    @classmethod
    def fit(
        cls,
        names: Sequence[str],
        returns: Floats,
        family: Family,
        tails: Tails,
        volatility: Volatility | None = None,
    ) -> "Drivers":
        garch, values = fit_garch(returns, names, volatility) if volatility else (None, returns)
        margins = fit_student(values, names)
        if tails == "normal":
            margins = replace(margins, dof=np.full(len(names), np.inf), notes=())
        copula = fit_copula(values, family) if len(names) else Copula(np.eye(0))
        return cls(tuple(names), returns, family, tails, margins, copula, volatility, garch)

    @property
    def notes(self) -> tuple[Note, ...]:
        return (self.garch.notes if self.garch else ()) + self.margins.notes + self.copula.notes

    @property
    def variance(self) -> Floats:
        """(drivers,): the next period's under `garch`, and else empty."""
        return self.garch.variance if self.garch else np.empty(0)

    @property
    def deviation(self) -> Floats:
        """(drivers,): of the next period's returns."""
        return self.margins.deviation * (np.sqrt(self.variance) if self.garch else 1.0)

    def surprises(self, rng: np.random.Generator, variance: Floats) -> tuple[Floats, Floats]:
        """One period's (count, drivers) returns less their means, and each path's next `variance`."""
        values = self.margins.quantile(self.copula.sample(rng, len(variance))) - self.margins.mean
        if self.garch is None:
            return values, variance
        shocks = np.sqrt(variance) * values
        return shocks, self.garch.next_variance(variance, shocks)


@dataclass(frozen=True, eq=False)
class FactorLaw(Process):
    """In each period a series returns its mean plus its loadings times the drivers' surprises.

    Periods compound. An asset then adds one normal residual for the whole horizon, so that a portfolio is
    normal given the drivers. The state says whether a node is today's, then the drivers' `variance`.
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
            drivers=Drivers.fit((*old.names, *names), returns, old.family, old.tails, old.volatility),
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
        systematic = self.drivers.deviation[:, None] * self.loadings
        square = (1 + self.mean) ** 2 + (systematic * (self.drivers.copula.correlation @ systematic)).sum(0)
        return square**periods * np.expm1(periods * np.log1p(self.residual / square))

    def covariance(self) -> Covariance:
        """To first order in the returns. The copula's correlations stand for the drivers'."""
        periods = self.horizon + self.waiting
        root = symmetric_root(self.drivers.copula.correlation) * self.drivers.deviation @ self.loadings
        return Covariance(
            root * np.sqrt(periods) * (1 + self.mean) ** (periods - 1), self.residual_variance()
        )

    def conditional(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """(count, series) mean returns over the horizon given sampled drivers, and how many were floored."""
        return self._paths(rng, np.tile(self.drivers.variance, (count, 1)))[:2]

    def _paths(self, rng: np.random.Generator, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """The same from each path's own variances, and then those that it ends with."""
        total, floored = np.zeros((len(variance), len(self.names))), np.zeros(len(self.names))
        for period in range(-int(self.waiting.max(initial=0)), self.horizon):
            surprises, variance = self.drivers.surprises(rng, variance)
            returns = self.mean + surprises @ self.loadings
            returns[:, self.waiting < -period] = 0.0
            floored += raise_ruined(returns[None])[0]
            total += returns * (1 + total)
        return total, floored, variance

    def start(self) -> Floats:
        return np.r_[1.0, self.drivers.variance]

    def children(self, rng: np.random.Generator, state: Floats, count: int, last: bool) -> Children:
        law = self if state[:, 0].any() else replace(self, waiting=np.zeros_like(self.waiting))
        returns, floored, variance = law._paths(rng, state[:, 1:].repeat(count, axis=0))
        returns += np.sqrt(law.residual_variance()) * rng.standard_normal(returns.shape)
        children = Children.of(returns.reshape(len(state), count, -1))
        children.floored[0] += floored
        if not last:
            children.state = np.c_[np.zeros(len(variance)), variance].reshape(len(state), count, -1)
        return children

    def updated(self, history: History) -> Self:
        market, window = history.market, history.window
        foreign = list(range(1, len(market.universe.currencies)))
        parts = observed_assets(market, window), observed_currencies(market, window, foreign)
        return replace(self, waiting=np.concatenate([part.waiting for part in parts]))

    def diagnostics(self) -> dict[str, pd.DataFrame]:
        return factor_tests(self.drivers.names, self.drivers.returns) if self.drivers.names else {}

    def parameters(self) -> dict[str, pd.DataFrame]:
        drivers = self.drivers
        loadings = zip(drivers.names, np.where(self.loadings != 0, self.loadings, np.nan), strict=True)
        columns = {"mean": self.mean, "residual_deviation": np.sqrt(self.residual)}
        tables = {"Factor loadings": by_series(columns | {f"on {n}": row for n, row in loadings}, self.names)}
        if drivers.names:
            tables["Margins"] = by_series(drivers.margins.columns(), drivers.names)
            if drivers.garch:
                tables["Volatilities"] = by_series(drivers.garch.columns(), drivers.names)
            tables |= drivers.copula.parameters(drivers.names)
        return tables
