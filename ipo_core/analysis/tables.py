"""One strategy's metrics and attribution, laid out as tables."""

from operator import itemgetter

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ipo_core.analysis import cash_calls
from ipo_core.analysis.attribution import SOURCES, Attribution, attribute, linking
from ipo_core.analysis.entry import Entry
from ipo_core.analysis.metrics import return_metrics
from ipo_core.arrays import Floats

ROLLING_WINDOWS = {"quarterly": 12, "monthly": 36, "weekly": 52, "daily": 252}
_ROLLED = (
    *("annual_return", "annual_volatility", "sharpe", "sortino", "cvar", "max_drawdown"),
    *("value_at_risk", "normal_value_at_risk", "tracking_error", "information_ratio"),
)


def metrics(entry: Entry, alpha: float) -> dict[str, float]:
    found: dict[str, Floats | float] = {**return_metrics(entry.performance, alpha)}
    found |= {
        "total_return": entry.record.wealth[-1] - 1,
        **entry.trading.metrics(entry.performance.periods_per_year),
    }
    hedged = zip(entry.market.universe.currencies[1:], entry.trading.hedge_ratios(), strict=True)
    found |= {f"hedge_ratio_{currency}": ratio for currency, ratio in hedged if not np.isnan(ratio)}
    found |= cash_calls.metrics(entry)
    return {name: float(value) for name, value in found.items()}


def yearly(entry: Entry, alpha: float) -> pd.DataFrame:
    """A period belongs to the year in which it ends."""
    years, rows = entry.ends.astype("datetime64[Y]").astype(int) + 1970, []
    for year in np.unique(years):
        own = entry.performance.cut(itemgetter(years == year))
        row = {"year": year, "periods": own.periods, "total_return": np.prod(1 + own.returns) - 1}
        row |= {name: float(value) for name, value in return_metrics(own, alpha).items()}
        rows.append(row | entry.trading.metrics(own.periods_per_year, years == year))
    return pd.DataFrame(rows)


def rolling(entry: Entry, alpha: float, window: int | None) -> pd.DataFrame:
    """Over the window that ends at each date; on a daily calendar, at every fifth back from the last."""
    performance = entry.performance
    size = window or ROLLING_WINDOWS[entry.market.frequency]
    if size > performance.periods:
        return pd.DataFrame({"date": entry.ends[:0], **dict.fromkeys(_ROLLED[:-2], np.zeros(0))})
    step = 5 if entry.market.frequency == "daily" else 1
    chosen = slice((performance.periods - size) % step, None, step)
    found = return_metrics(performance.cut(lambda series: sliding_window_view(series, size)[chosen]), alpha)
    columns = {name: found[name] for name in _ROLLED if name in found}
    return pd.DataFrame({"date": entry.ends[size - 1 :][chosen], **columns})


def attribution(entry: Entry) -> pd.DataFrame:
    table = pd.DataFrame(_attributed(entry).by_source, columns=SOURCES)
    table.insert(0, "date", entry.ends)
    return table.assign(total=entry.record.returns)


def attribution_by_source(entry: Entry) -> pd.DataFrame:
    parts, returns = _attributed(entry).by_source, entry.record.returns
    whole = linking(returns, len(returns)) @ parts
    return pd.DataFrame({"source": SOURCES, "annual": _annual(entry, parts), "whole_period": whole})


def attribution_by_asset(entry: Entry) -> pd.DataFrame:
    """Assets that were never held are left out."""
    universe, record = entry.market.universe, entry.record
    weights = (record.assets / record.after_trades[:, None])[:-1].mean(axis=0)
    labels = {"asset": universe.assets, "currency": np.array(universe.currencies)[universe.currency_of]}
    table = pd.DataFrame({**labels, "mean_weight": weights, **_linked(entry, _attributed(entry).by_asset)})
    return table[weights != 0]


def attribution_by_currency(entry: Entry) -> pd.DataFrame:
    linked = _linked(entry, _attributed(entry).by_currency)
    return pd.DataFrame({"currency": entry.market.universe.currencies, **linked})


def _attributed(entry: Entry) -> Attribution:
    return attribute(entry.record, entry.market)


def _annual(entry: Entry, parts: Floats) -> Floats:
    return linking(entry.record.returns, float(entry.performance.periods_per_year)) @ parts + 0.0


def _linked(entry: Entry, parts: dict[str, Floats]) -> dict[str, Floats]:
    linked = {name: _annual(entry, part) for name, part in parts.items()}
    return linked | {"total": np.sum(list(linked.values()), axis=0)}
