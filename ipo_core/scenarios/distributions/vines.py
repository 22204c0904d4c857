"""Regular vine copulas. Only this module touches pyvinecopulib, whose interface often changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note
from ipo_core.scenarios.distributions.copulas import inside, normal_scores, ranks
from ipo_core.scenarios.distributions.correlations import distinct_series

PairFamily = Literal["independent", "gaussian", "t", "clayton", "gumbel", "frank", "joe", "bb1", "bb7"]
_LIBRARY_NAMES = {"independent": "indep", "t": "student"}
# Below this many rows pyvinecopulib makes every pair independent.
_LEAST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Vine:
    model: Any
    """A `pyvinecopulib.Vinecop` of the distinct series; None if there are fewer than two."""
    distinct: list[int]
    copies: Floats
    """(variables, distinct), as from `distinct_series`."""
    notes: tuple[Note, ...] = ()

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, variables): uniform levels. The randomness is ours, so that the seed rules it."""
        levels = inside(rng.random((count, len(self.distinct))))
        if self.model is not None:
            levels = self.model.inverse_rosenblatt(np.asfortranarray(levels))
        return inside(0.5 + (levels - 0.5) @ self.copies.T)

    def parameters(self, names: tuple[str, ...]) -> dict[str, pd.DataFrame]:
        """Every pair that is not independent, tree by tree."""
        if self.model is None:
            return {}
        ours = {theirs: name for name, theirs in _LIBRARY_NAMES.items()}
        # The structure matrix numbers series from 1: a column's own is on the antidiagonal.
        series = np.array(["", *(names[i] for i in self.distinct)])[self.model.matrix]
        rows = [
            {
                "tree": tree + 1,
                "first": str(series[-1 - edge, edge]),
                "second": str(series[tree, edge]),
                "given": ", ".join(series[:tree, edge]),
                "family": ours.get(pair.family.name, pair.family.name),
                "rotation": pair.rotation,
                "parameters": ", ".join(f"{value:.4g}" for value in pair.parameters.ravel()),
                "kendall_tau": pair.tau,
                "lower_tail": pair.taildep[0, 0],
                "upper_tail": pair.taildep[1, 1],
            }
            for tree, pairs in enumerate(self.model.pair_copulas)
            for edge, pair in enumerate(pairs)
            if pair.family.name != "indep"
        ]
        return {"Vine": pd.DataFrame(rows)} if rows else {}


def fit_vine(values: Floats, weights: Floats, families: Sequence[PairFamily], truncation: int | None) -> Vine:
    """The vine of (rows, variables) by Dissmann's method, each pair's family and rotation chosen by AIC.

    Parameters come from Kendall's tau where every family allows it, and otherwise from the likelihood.
    """
    import pyvinecopulib as pv

    if len(values) < _LEAST_ROWS:
        raise InputError(f"window: a vine needs {_LEAST_ROWS} returns, and has {len(values)}. Lengthen it.")
    levels = ranks(values, weights)
    distinct, copies = distinct_series(normal_scores(levels, weights))
    if len(distinct) < 2:
        return Vine(None, distinct, copies)
    trees, notes = min(truncation or len(distinct), len(distinct) - 1), list[Note]()
    if len(values) <= len(distinct) and trees > len(values) // 4:
        trees = len(values) // 4
        message = (
            f"{len(values)} observations cannot give the dependence of {len(distinct)} series. "
            f"The vine was truncated after {trees} trees."
        )
        notes.append(Note("vine_truncated", message))
    chosen = [getattr(pv.BicopFamily, _LIBRARY_NAMES.get(family, family)) for family in families]
    controls = pv.FitControlsVinecop(
        family_set=chosen,
        parametric_method="itau" if set(chosen) <= set(pv.families.itau) else "mle",
        trunc_lvl=trees,
        selection_criterion="aic",
        weights=weights * len(weights) if np.ptp(weights) else np.empty(0),
    )
    model = pv.Vinecop.from_data(np.asfortranarray(levels[:, distinct]), controls)
    return Vine(model, distinct, copies, tuple(notes))
