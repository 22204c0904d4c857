"""The fitted factor model (Liu and Wei, section 2): a few sampled drivers, and normal residuals."""

from collections.abc import Mapping, Sequence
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
from ipo_core.scenarios.distributions.garch import Garch, Volatility, deviation_change, fit_garch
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

    Periods compound. An asset then has one residual for the whole horizon: normal over one period, and
    lognormal over more. The state says whether a node is today's, then the drivers' `variance`.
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

    def _with_risks(self, multiples: Floats) -> Self:
        """Each series' deviation times its entry of (series,) `multiples`."""
        return replace(self, loadings=self.loadings * multiples, residual=self.residual * multiples**2)

    def with_means(self, means: Mapping[int, float]) -> Self:
        """Each period's growth scaled, so that these series have these mean returns over the horizon."""
        scale, series = np.ones(len(self.names)), list(means)
        growth = (1 + np.array(list(means.values()))) ** (1 / (self.horizon + self.waiting[series]))
        scale[series] = growth / (1 + self.mean[series])
        return replace(self._with_risks(scale), mean=self.mean + (scale - 1) * (1 + self.mean))

    def _following(self, returns: Floats, row: int) -> Self:
        """The law on a later `row`, given each series' (rows, series) `returns` up to it.

        Unless volatilities are constant, each series' risk changes as its own `ewma` has since the fit.
        """
        if self.drivers.volatility is None or row == self.last_row:
            return self
        return self._with_risks(deviation_change(returns, row - self.last_row, self.drivers.volatility.decay))

    def brought_up_to(self, own: "FactorLaw", joined: Observed, row: int) -> Self:
        """This result of `joining` on a later `row`: `own` is its first series' law then."""
        count = len(own.names)
        later = self.select(np.arange(count, len(self.names)))._following(joined.returns, row)
        loadings = np.c_[np.pad(own.loadings, ((0, len(later.names)), (0, 0))), later.loadings]
        residual, waiting = np.r_[own.residual, later.residual], np.r_[own.waiting, joined.waiting]
        return replace(self, loadings=loadings, residual=residual, waiting=waiting)

    def expected(self) -> Floats:
        """(series,): the mean return over the horizon."""
        return (1 + self.mean) ** (self.horizon + self.waiting) - 1

    def _compounded_residual(self) -> tuple[Floats, Floats]:
        """(series,) each, over the horizon: the mean squared growth without the residual, and the variance
        of the logarithm of the factor, with a mean of 1, by which the residual multiplies growth."""
        periods = self.horizon + self.waiting
        systematic = self.drivers.deviation[:, None] * self.loadings
        square = (1 + self.mean) ** 2 + (systematic * (self.drivers.copula.correlation @ systematic)).sum(0)
        return square**periods, periods * np.log1p(self.residual / square)

    def residual_variance(self) -> Floats:
        """(series,) over the horizon: what compounding each period's residual would add."""
        square, log_variance = self._compounded_residual()
        return square * np.expm1(log_variance)

    def covariance(self, means: Mapping[int, float]) -> Covariance:
        """To first order in the returns. The copula's correlations stand for the drivers'."""
        law, periods = self.with_means(means), self.horizon + self.waiting
        root = symmetric_root(law.drivers.copula.correlation) * law.drivers.deviation @ law.loadings
        return Covariance(root * np.sqrt(periods) * (1 + law.mean) ** (periods - 1), law.residual_variance())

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
        scores = rng.standard_normal(returns.shape)
        if self.horizon == 1:
            returns += np.sqrt(law.residual_variance()) * scores
        else:  # Over years, a normal residual would often lose more than everything.
            log_variance = law._compounded_residual()[1]
            returns += (1 + returns) * np.expm1(np.sqrt(log_variance) * scores - log_variance / 2)
        children = Children.of(returns.reshape(len(state), count, -1))
        children.floored[0] += floored
        if not last:
            children.state = np.c_[np.zeros(len(variance)), variance].reshape(len(state), count, -1)
        return children

    def updated(self, history: History) -> Self:
        market, row = history.market, len(history.market.dates) - 1
        window = len(self.drivers.returns) + row - self.last_row
        foreign = list(range(1, len(market.universe.currencies)))
        observed = observed_assets(market, window).joined(observed_currencies(market, window, foreign))
        return replace(self._following(observed.returns, row), waiting=observed.waiting)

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
