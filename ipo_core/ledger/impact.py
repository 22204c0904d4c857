"""Square-root market impact, in linear pieces so that the optimiser and the ledger charge the same.

A trade of Q in an asset of which V trades on a day moves its price by Y sigma sqrt(Q / V), with sigma a day's
volatility and Y the key `costs.impact`. In a book worth C, trading the share q so costs the share

    k q^1.5,    k = Y sigma sqrt(C / V).
"""

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note, some
from ipo_core.market.market import Market
from ipo_core.pathwise import per_date

KNOTS = np.r_[0.0, 2.0 ** np.arange(-12, 2)]
"""Shares of wealth. Each piece is twice as long as the last, which keeps them within 2.3% of q^1.5."""

# Chords lie up to 4.6% above the curve, so they are lowered to lie as far below it.
_HEIGHTS = 0.9778 * KNOTS**1.5
SLOPES = np.diff(_HEIGHTS) / np.diff(KNOTS)
INTERCEPTS = _HEIGHTS[:-1] - SLOPES * KNOTS[:-1]

_VOLATILITY_WINDOWS = {"daily": 63, "weekly": 52, "monthly": 36, "quarterly": 20}
_TRADING_DAYS = {"daily": 1, "weekly": 5, "monthly": 21, "quarterly": 63}
_FEWEST_RETURNS = 5


def impact_shape(shares: Floats) -> Floats:
    """q^1.5 as the highest of the lines SLOPES x q + INTERCEPTS."""
    return np.asarray((shares[..., None] * SLOPES + INTERCEPTS).max(axis=-1))


def impact_slopes(market: Market, factors: Floats, used: Bools, rows: slice) -> tuple[Floats, list[Note]]:
    """(dates, ..., assets): Y sigma / sqrt(V), each from what was known on its date, with V in the base.

    Raises InputError unless every `used` asset has it on each of the `rows` on which it has a price.
    """
    universe, names = market.universe, np.array(market.universe.assets)
    if market.traded_values is None:
        raise InputError(
            f"{market.source} has no traded_values.csv. Add it, with a column of dates and the value of each "
            "asset that trades on a day."
        )
    fx = market.fx[..., universe.currency_of]
    needed = used & (factors > 0) & ~np.isnan(market.prices[rows] * fx[rows])
    traded = per_date(market.traded_values, fx) * fx
    for row, *_, asset in np.argwhere(needed & np.isnan(traded[rows]))[:1]:
        raise InputError(
            f"traded_values.csv has no value for {names[asset]} on or before {market.dates[rows][row]}, "
            "and a later value is never used. Add it, or give that asset an impact of 0."
        )
    changes = np.diff(np.log(market.prices), axis=0, prepend=np.nan)
    returns = pd.DataFrame(np.where(per_date(market.quoted, fx), changes, np.nan).reshape(len(fx), -1))
    window = returns.rolling(_VOLATILITY_WINDOWS[market.frequency], _FEWEST_RETURNS)
    volatility = window.std().to_numpy().reshape(fx.shape)
    young, notes = needed & np.isnan(volatility[rows]), []
    usual = pd.DataFrame(volatility[..., used].reshape(-1, used.sum())).median(axis=1).to_numpy()
    volatility = np.where(np.isnan(volatility), usual.reshape(*fx.shape[:-1], 1), volatility)
    if (young & ~(volatility[rows] > 0)).any():
        raise InputError(f"it needs {_FEWEST_RETURNS} returns before the first date. Start later.")
    if young.any():
        message = (
            f"With fewer than {_FEWEST_RETURNS} recent returns, these took the median volatility of the "
            f"other assets for their market impact: {some(names[young.reshape(-1, len(names)).any(axis=0)])}."
        )
        notes.append(Note("impact_volatility", message))
    return np.nan_to_num(factors * volatility / np.sqrt(_TRADING_DAYS[market.frequency] * traded)), notes
