"""Whether each currency signal has predicted anything."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Bools
from ipo_core.market.signals import excess_returns, scores

_LEAST_PERIODS = 24


def factor_returns(track: TrackRecord, names: Iterable[str], among: Bools) -> pd.DataFrame:
    """By period and signal: the return of forwards that are weighted by rank, 1 long and 1 short."""
    market, record, rows = track.market, track.record, []
    returns = excess_returns(market, record.first_row, record.last_row)
    for name in names:
        for at, (date, moves) in enumerate(zip(track.ends, returns, strict=True)):
            if (own := scores(name, market, record.first_row + at, among)).any():
                rows.append((date, name, own @ moves / own.clip(0).sum()))
    types = {"date": "datetime64[ns]", "signal": "str", "factor_return": "float"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def tested(returns: pd.DataFrame, periods_per_year: float, level: float) -> pd.DataFrame:
    """A row a signal: its factor's mean return a year, with Student's interval and p-value."""
    from scipy.stats import ttest_1samp

    rows = []
    for name, own in returns.groupby("signal", sort=False)["factor_return"]:
        low = high = p_value = np.nan
        if len(own) >= _LEAST_PERIODS:
            test = ttest_1samp(periods_per_year * own, 0.0)
            (low, high), p_value = test.confidence_interval(level), test.pvalue
        figures = periods_per_year * own.mean(), low, high, np.sqrt(periods_per_year) * own.std()
        rows.append((name, len(own), *figures, (own > 0).mean(), p_value))
    columns = [
        "signal",
        "periods",
        "annual_mean_return",
        "low",
        "high",
        "annual_volatility",
        "hit_rate",
        "p_value",
    ]
    return pd.DataFrame(rows, columns=columns)
