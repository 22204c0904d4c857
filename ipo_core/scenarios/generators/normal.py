"""Multivariate normal returns, from pseudo-random or Sobol points."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.scenarios.distributions.correlations import symmetric_root
from ipo_core.scenarios.distributions.margins import by_series, matrix_table
from ipo_core.scenarios.distributions.moments import Moments, window_moments
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import Estimated
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import PathProcess, Process, stateless


@dataclass(frozen=True, eq=False)
class NormalPaths(PathProcess):
    names: tuple[str, ...]
    horizon: int
    moments: Moments
    """Over one period."""
    sobol: bool
    notes: tuple[Note, ...]

    def periods(self, rng: np.random.Generator, state: Floats, count: int) -> Iterator[tuple[Floats, Floats]]:
        shape = (len(state), count, len(self.names))
        loadings = symmetric_root(self.moments.correlation) * self.moments.deviation
        # A Brownian bridge: the path's sum comes first, so Sobol points spread what matters most.
        remaining = np.sqrt(self.horizon) * (
            _sobol(rng, *shape) if self.sobol else rng.standard_normal(shape)
        )
        for left in range(self.horizon, 0, -1):
            shocks = remaining / left
            if left > 1:
                shocks += np.sqrt(1 - 1 / left) * rng.standard_normal(shape)
            remaining -= shocks
            yield stateless(self.moments.mean + shocks @ loadings)

    def parameters(self) -> dict[str, pd.DataFrame]:
        return {
            "Margins": by_series(
                {"mean": self.moments.mean, "deviation": self.moments.deviation}, self.names
            ),
            "Correlations": matrix_table(self.moments.correlation, self.names),
        }


def _sobol(rng: np.random.Generator, nodes: int, count: int, variables: int) -> Floats:
    """Standard normal points: one scrambled Sobol sequence, under its own digital shift for each node."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    bits = 30
    engine = qmc.Sobol(variables, bits=bits, rng=int(rng.integers(2**62)))
    digits = (engine.random_base2((count - 1).bit_length())[:count] * 2**bits).astype(np.int64)
    return ndtri(((digits ^ rng.integers(2**bits, size=(nodes, 1, variables))) + 0.5) / 2**bits)


class Normal(Drawn, Estimated):
    """Each period's returns are normal, with the window's mean and covariance."""

    quick: ClassVar[bool] = True
    draws_paths: ClassVar[bool] = True

    kind: Literal["normal"]
    sobol: bool = False
    """Use scrambled Sobol points, which cover the distribution more evenly than random ones."""

    def process(self, history: History) -> Process:
        moments, notes = window_moments(self, history)
        return NormalPaths(history.names, history.horizon, moments, self.sobol, notes)
