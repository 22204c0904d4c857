"""GARCH(1,1) margins with dynamic conditional correlations (Engle, 2002)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import distinct_series, unit_diagonal
from ipo_core.scenarios.distributions.dcc import Dcc, fit_dcc
from ipo_core.scenarios.distributions.garch import Garch, VolatilityKeys, fit_garch, returns_since
from ipo_core.scenarios.distributions.margins import by_series, matrix_table
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import PathProcess, Process


@dataclass(frozen=True, eq=False)
class DccPaths(PathProcess):
    """Its state is the next period's variances, then the distinct series' scatter matrix."""

    names: tuple[str, ...]
    horizon: int
    garch: Garch
    dcc: Dcc
    distinct: list[int]
    copies: Floats
    """(variables, distinct), as from `distinct_series`."""
    dates: int
    """How many of the market's dates the state has seen."""
    notes: tuple[Note, ...]

    def start(self) -> Floats:
        return np.concatenate([self.garch.variance, self.dcc.q.ravel()])

    def periods(self, rng: np.random.Generator, state: Floats, count: int) -> Iterator[tuple[Floats, Floats]]:
        variance, flat = np.split(state[:, None], [len(self.names)], axis=2)
        q = flat.reshape(len(state), 1, *self.dcc.q.shape)
        for _ in range(self.horizon):
            residuals = self.dcc.residuals(rng, q, count)
            shocks = np.sqrt(variance) * (residuals @ self.copies.T)
            variance = self.garch.next_variance(variance, shocks)
            q = self.dcc.next_q(q, residuals)
            flat = q.reshape(len(state), count, self.dcc.q.size)
            yield self.garch.mean + shocks, np.concatenate([variance, flat], axis=2)

    def bounded(self) -> Self:
        return replace(self, garch=replace(self.garch, is_bounded=True))

    def updated(self, history: History) -> Self:
        garch, residuals = self.garch.through(returns_since(history, self.dates))
        dcc = self.dcc.through(residuals[:, self.distinct])
        return replace(self, garch=garch, dcc=dcc, dates=len(history.market.dates))

    def parameters(self) -> dict[str, pd.DataFrame]:
        dynamics = {"a": [self.dcc.a], "b": [self.dcc.b], "degrees_of_freedom": [self.dcc.dof or np.nan]}
        correlation = self.copies @ unit_diagonal(self.dcc.q) @ self.copies.T
        np.fill_diagonal(correlation, 1.0)
        return {
            "Margins": by_series(self.garch.columns(), self.names),
            "Correlation dynamics": pd.DataFrame(dynamics),
            "Next period's correlations": matrix_table(correlation, self.names),
        }


class DccGarch(Drawn, VolatilityKeys):
    """Volatilities and correlations both follow the newest returns."""

    refinements: ClassVar[tuple[str, ...]] = ("garch_mean",)
    draws_paths: ClassVar[bool] = True

    kind: Literal["dcc_garch"]
    innovations: Literal["normal", "t"] = "normal"
    """The joint distribution of the standardised residuals."""

    def process(self, history: History) -> Process:
        garch, residuals = fit_garch(history.returns(), history.names, self.volatility_model)
        distinct, copies = distinct_series(residuals)
        dcc = fit_dcc(residuals[:, distinct], student=self.innovations == "t")
        dates, notes = len(history.market.dates), garch.notes + dcc.notes
        return DccPaths(history.names, history.horizon, garch, dcc, distinct, copies, dates, notes)
