"""A total return from closes and dividends, since Yahoo's own adjustment often lacks or misreads them."""

import numpy as np
import pandas as pd

from ipo_core.importer.building.income import LEAST_YIELD

_CONVINCING = 3.0
"""A log-likelihood ratio of 20 to 1."""


def payout_ratios(closes: pd.Series, dividends: pd.Series) -> pd.Series:
    """Each dividend over the close before it, on the first date from its ex-date on that has a close."""
    rows = closes.index.searchsorted(dividends.index)
    inside = (rows > 0) & (rows < len(closes))
    amounts = dividends[inside].groupby(closes.index[rows[inside]]).sum()
    return amounts / closes.shift()[amounts.index]


def too_large(closes: pd.Series, ratios: pd.Series) -> pd.Series:
    """Which are a hundred times too large: far beyond a day's usual move, while the price hardly fell."""
    returns = closes.pct_change()
    is_large = ratios > max(0.05, 8 * returns.abs().median())
    return (ratios >= 1) | (is_large & (returns[ratios.index] > -ratios / 4))


def too_small(ratios: pd.Series) -> pd.Series:
    """Which would give next to no yield in a year, as pounds do against a price in pence."""
    days = np.median(np.diff(ratios.index) / np.timedelta64(1, "D")) if len(ratios) > 1 else 365
    return ratios * np.clip(365 / days, 1, 12) < LEAST_YIELD


def prices_deny(closes: pd.Series, ratios: pd.Series) -> bool:
    """Whether the returns on the ex-dates fit these ratios far better than a hundred times them.

    A return is taken as minus the ratio plus normal noise.
    """
    returns = closes.pct_change()
    moves = returns[ratios.index]
    misfit = ((moves + 100 * ratios) ** 2 - (moves + ratios) ** 2).sum()
    return bool(misfit > 2 * _CONVINCING * returns.var())


def adjusted(closes: pd.Series, ratios: pd.Series) -> pd.Series:
    """Each close times the product of 1 - ratio over all later dividends, which is Yahoo's own definition."""
    kept = (1 - ratios).reindex(closes.index, fill_value=1.0).cumprod()
    return closes * kept.iloc[-1] / kept
