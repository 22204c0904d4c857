"""The tables that judge a backtest's tracks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ipo_core.backtest.track import Track
from ipo_core.runs.study import Case, Study


def judge(study: Study, done: Sequence[tuple[Case, Track]]) -> dict[str, pd.DataFrame]:
    rows = []
    for case, track in done:
        year, returns = case.market.periods_per_year, track.returns
        excess = returns - case.market.rates[track.rows][:-1, 0]
        metrics = {
            "annual_return": track.wealth[-1] ** (year / len(returns)) - 1,
            "annual_volatility": returns.std(ddof=1) * np.sqrt(year),
            "sharpe": excess.mean() / excess.std(ddof=1) * np.sqrt(year),
            "max_drawdown": (1 - track.wealth / np.maximum.accumulate(track.wealth)).max(),
        }
        rows += [(case.name, *metric) for metric in metrics.items()]
    return {"metrics": pd.DataFrame(rows, columns=["strategy", "metric", "value"])}
