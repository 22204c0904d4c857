"""Each asset's least squares on its market's factors, over the periods that both have."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.scenarios.estimates import CONSTANT


class Regression(NamedTuple):
    loadings: Floats
    """(factors, assets)"""
    residual: Floats
    """(assets,): the residual's variance; NaN, with no loadings, if there are too few periods."""
    periods: Ints
    """(assets,): how many were used."""
    errors: Floats
    """(window, assets): the residuals; NaN where not used."""


def regress(returns: Floats, factors: Floats) -> Regression:
    """(window, assets) on (window, factors) and a constant. NaN marks what was not observed."""
    seen = ~np.isnan(returns) & ~np.isnan(factors).any(axis=1, keepdims=True)
    loadings, residual = np.zeros((factors.shape[1], returns.shape[1])), np.full(returns.shape[1], np.nan)
    errors = np.full(returns.shape, np.nan)
    alike: dict[bytes, list[int]] = {}
    for asset, rows in enumerate(seen.T):
        alike.setdefault(rows.tobytes(), []).append(asset)
    for assets in alike.values():
        rows = seen[:, assets[0]]
        if rows.sum() < factors.shape[1] + 2:
            continue
        inputs, outputs = (part - part.mean(axis=0) for part in (factors[rows], returns[rows][:, assets]))
        inputs = inputs * (inputs.std(axis=0) > CONSTANT)
        loadings[:, assets], _, rank, _ = np.linalg.lstsq(inputs, outputs, rcond=1e-6)
        errors[np.flatnonzero(rows)[:, None], assets] = misses = outputs - inputs @ loadings[:, assets]
        residual[assets] = (misses**2).sum(axis=0) / (rows.sum() - rank - 1)
    return Regression(loadings, np.where(residual < CONSTANT**2, 0.0, residual), seen.sum(axis=0), errors)
