"""One market's factors, on the market's calendar and in its currency: from factors.csv, or its own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError
from ipo_core.market.calendar import Frequency, frequency_of
from ipo_core.market.market import Market
from ipo_core.scenarios.estimates import CONSTANT

_MOST_RESIDUAL_COMPONENTS = 5


def trading(returns: Floats) -> Bools:
    """(window,) from one market's (window, assets) returns: it was open at both ends of the period."""
    seen = (~np.isnan(returns)).sum(axis=1)
    return np.asarray(2 * seen >= max(seen.max(), 1))


def factor_frequency(market: Market) -> Frequency:
    assert market.factors is not None
    try:
        return frequency_of(market.factors.index.to_numpy().astype("datetime64[D]"))
    except InputError as error:
        raise InputError(f"factors.csv: {error}") from error


def listed_factors(market: Market, window: int, names: Sequence[str]) -> Floats:
    """(window, factors): the file's returns compounded over each period; NaN where it has none.

    A return that follows a period without one covers both, and is left out too.
    """
    assert market.factors is not None
    dates: np.ndarray = market.dates[-window - 2 :]
    dated: np.ndarray = market.factors.index.to_numpy().astype("datetime64[D]")
    if market.frequency != "daily" and len(dated) > 1 and factor_frequency(market) == market.frequency:
        # Two files may date one month by its last day and by its last business day.
        unit = "W" if market.frequency == "weekly" else "M"
        dates, dated = (pd.DatetimeIndex(days).to_period(unit).asi8 for days in (dates, dated))
    values = market.factors[list(names)].to_numpy(dtype=float)
    upto = np.searchsorted(dated, dates, side="right")
    values, upto = values[upto[0] :], upto - upto[0]
    start = np.zeros((1, len(names)))
    logs = np.vstack([start, np.log1p(np.nan_to_num(values)).cumsum(axis=0)])[upto]
    has = np.diff(np.vstack([start, (~np.isnan(values)).cumsum(axis=0)])[upto], axis=0) > 0
    has[1:] &= has[:-1].copy()
    return np.where(has, np.expm1(np.diff(logs, axis=0)), np.nan)[-window:]


def converted(factors: Floats, move: Floats) -> Floats:
    """(window, factors) in a currency that rose by `move` (window,) against the one they were quoted in.

    The first is the market's return, which bears the whole move. The others are long one portfolio and
    short another, as Fama and French's are, so the move cancels but for its product with the return.
    """
    funded = np.arange(factors.shape[1]) == 0
    return (funded + factors) / (1 + move[:, None]) - funded


def principal_components(returns: Floats, count: int, least: float = 0.0) -> Floats:
    """(window, at most `count`): the leading components of the correlations of (window, assets) returns.

    Each period's are estimated from the assets that have a return in it. They are scaled to read like
    the return of an average asset. Only those with an eigenvalue above `least` are given.
    """
    from scipy.linalg import eigh

    seen = ~np.isnan(returns)
    rows = np.maximum(seen.sum(axis=0), 1)
    centred = np.where(seen, returns - np.nansum(returns, axis=0) / rows, 0.0)
    deviation = np.sqrt((centred**2).sum(axis=0) / rows)
    varies = deviation > CONSTANT
    assets = int(varies.sum())
    if not assets:
        return np.empty((len(returns), 0))
    standard, seen = centred[:, varies] / deviation[varies], seen[:, varies]
    sizes, vectors = eigh(standard.T @ standard, subset_by_index=(max(0, assets - count), assets - 1))
    vectors = vectors[:, sizes > max(1e-10 * sizes[-1], least * rows[varies].mean())][:, ::-1]
    if not vectors.size:
        return np.empty((len(returns), 0))
    # Loadings sum to more than 0. Those of two assets can cancel, and rounding must not then pick the sign.
    total, first = (
        vectors.sum(axis=0),
        vectors[(np.abs(vectors) > 1e-9).argmax(axis=0), range(vectors.shape[1])],
    )
    vectors = vectors * np.sign(np.where(np.abs(total) > 1e-9, total, first))
    covered = np.einsum("ra,ai,aj->rij", seen, vectors, vectors, optimize=True)
    # A component that the period's assets hardly span cannot be told from noise.
    known = np.linalg.eigvalsh(covered)[:, 0] > 0.1
    scores = np.full((len(returns), vectors.shape[1]), np.nan)
    scores[known] = np.linalg.solve(covered[known], (standard @ vectors)[known, :, None])[..., 0]
    return scores * deviation[varies].mean() / np.sqrt(assets)


def residual_components(errors: Floats, removed: int) -> Floats:
    """(window, at most 5): what a market's (window, assets) residuals share beyond chance, as sectors do.

    The correlations of N independent series over T periods have no eigenvalue much above (1 + sqrt(N / T))^2
    (Marchenko and Pastur, 1967). If `removed` principal components were the factors, the residuals have so
    many dimensions fewer, and each eigenvalue is larger in proportion.
    """
    errors = errors[:, np.nansum(errors**2, axis=0) > len(errors) * CONSTANT**2]
    if (assets := errors.shape[1]) < removed + 2:
        return np.empty((len(errors), 0))
    # A few rough periods decide the correlations, so T is Kish's effective number of them.
    sizes = np.nansum(errors**2 / np.nanmean(errors**2, axis=0), axis=1)
    periods = sizes.sum() ** 2 / (sizes @ sizes)
    edge = (1 + np.sqrt(assets / periods)) ** 2 * assets / (assets - removed)
    return principal_components(errors, _MOST_RESIDUAL_COMPONENTS, edge)
