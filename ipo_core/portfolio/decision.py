"""A model's answer, with how it was reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from ipo_core.errors import Note
from ipo_core.portfolio.weights import Weights
from ipo_core.solvers.shadow import ConstraintState


@dataclass(frozen=True, eq=False)
class Decision:
    status: Literal["optimal", "feasible", "infeasible", "kept"]
    """`kept` is a backtest's fallback to the last decision."""
    weights: Weights | None = None
    expected_return: float = np.nan
    """After costs, over the model's horizon."""
    risk: float = np.nan
    constraints: tuple[ConstraintState, ...] = ()
    notes: tuple[Note, ...] = ()
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    """Further columns for the decision's row in the results, such as `solver` and `gap`."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Further result tables by name. Runs add the strategy and the point or date."""

    def noting(self, *notes: Note) -> "Decision":
        return replace(self, notes=(*self.notes, *notes)) if notes else self
