"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import riskless_notes
from ipo_core.scenarios.distributions.garch import Garch, VolatilityKeys, fit_garch, returns_since
from ipo_core.scenarios.distributions.margins import by_series
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import PathProcess, Process


@dataclass(frozen=True, eq=False)
class FilteredPaths(PathProcess):
    """Its state is the next period's variances."""

    names: tuple[str, ...]
    horizon: int
    garch: Garch
    residuals: Floats
    """(window, variables): each return less the mean, over the deviation that was forecast for it."""
    dates: int
    """How many of the market's dates it has seen."""
    notes: tuple[Note, ...]

    def start(self) -> Floats:
        return self.garch.variance

    def periods(self, rng: np.random.Generator, state: Floats, count: int) -> Iterator[tuple[Floats, Floats]]:
        centred, variance = self.residuals - self.residuals.mean(axis=0), state[:, None]
        dates = np.tile(np.arange(len(centred)), (len(state), 1))
        for _ in range(self.horizon):
            # No date is drawn again before all have been, so the tail is history's and not a draw's luck.
            drawn = rng.permuted(rng.permuted(dates, axis=1)[:, np.arange(count) % len(centred)], axis=1)
            shocks = np.sqrt(variance) * centred[drawn]
            variance = self.garch.next_variance(variance, shocks)
            yield self.garch.mean + shocks, variance

    def bounded(self) -> Self:
        return replace(self, garch=replace(self.garch, is_bounded=True))

    def updated(self, history: History) -> Self:
        garch, newer = self.garch.through(returns_since(history, self.dates))
        residuals = np.vstack([self.residuals, newer])[len(newer) :]
        return replace(self, garch=garch, residuals=residuals, dates=len(history.market.dates))

    def parameters(self) -> dict[str, pd.DataFrame]:
        return {"Margins": by_series(self.garch.columns(), self.names)}


class FilteredHistorical(Drawn, VolatilityKeys):
    """Whole dates are drawn, with each series' return rescaled from its volatility then to today's."""

    draws_paths: ClassVar[bool] = True

    kind: Literal["filtered_historical"]

    def process(self, history: History) -> Process:
        garch, residuals = fit_garch(history.returns(), history.names, self.volatility_model)
        notes = garch.notes + riskless_notes(residuals, "Lengthen the window.")
        return FilteredPaths(
            history.names, history.horizon, garch, residuals, len(history.market.dates), notes
        )
