"""One strategy's metrics and attribution, laid out as tables."""

from operator import itemgetter

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ipo_core.analysis import cash_calls
from ipo_core.analysis.attribution import SOURCES, Attribution, attribute, linking
from ipo_core.analysis.metrics import return_metrics
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats

ROLLING_WINDOWS = {"quarterly": 12, "monthly": 36, "weekly": 52, "daily": 252}
_ROLLED = (
    *("annual_return", "annual_volatility", "sharpe", "sortino", "cvar", "max_drawdown"),
    *("value_at_risk", "normal_value_at_risk", "tracking_error", "information_ratio"),
)


def metrics(track: TrackRecord, alpha: float) -> dict[str, float]:
    found: dict[str, Floats | float] = {**return_metrics(track.performance, alpha)}
    found |= {
        "total_return": track.record.wealth[-1] - 1,
        **track.trading.metrics(track.performance.periods_per_year),
    }
    hedged = zip(track.market.universe.currencies[1:], track.trading.hedge_ratios(), strict=True)
    found |= {f"hedge_ratio_{currency}": ratio for currency, ratio in hedged if not np.isnan(ratio)}
    found |= cash_calls.metrics(track)
    return {name: float(value) for name, value in found.items()}


def yearly(track: TrackRecord, alpha: float) -> pd.DataFrame:
    """A period belongs to the year in which it ends."""
    years, rows = track.ends.astype("datetime64[Y]").astype(int) + 1970, []
    for year in np.unique(years):
        own = track.performance.cut(itemgetter(years == year))
        row = {"year": year, "periods": own.periods, "total_return": np.prod(1 + own.returns) - 1}
        row |= {name: float(value) for name, value in return_metrics(own, alpha).items()}
        rows.append(row | track.trading.metrics(own.periods_per_year, years == year))
    return pd.DataFrame(rows)


def rolling(track: TrackRecord, alpha: float, window: int | None) -> pd.DataFrame:
    """Over the window that ends at each date; on a daily calendar, at every fifth back from the last."""
    performance = track.performance
    size = window or ROLLING_WINDOWS[track.market.frequency]
    if size > performance.periods:
        return pd.DataFrame({"date": track.ends[:0], **dict.fromkeys(_ROLLED[:-2], np.zeros(0))})
    step = 5 if track.market.frequency == "daily" else 1
    chosen = slice((performance.periods - size) % step, None, step)
    found = return_metrics(performance.cut(lambda series: sliding_window_view(series, size)[chosen]), alpha)
    columns = {name: found[name] for name in _ROLLED if name in found}
    return pd.DataFrame({"date": track.ends[size - 1 :][chosen], **columns})


def attribution(track: TrackRecord) -> pd.DataFrame:
    table = pd.DataFrame(_attributed(track).by_source, columns=SOURCES)
    table.insert(0, "date", track.ends)
    return table.assign(total=track.record.returns)


def attribution_by_source(track: TrackRecord) -> pd.DataFrame:
    parts, returns = _attributed(track).by_source, track.record.returns
    whole = linking(returns, len(returns)) @ parts
    return pd.DataFrame({"source": SOURCES, "annual": _annual(track, parts), "whole_period": whole})


def attribution_by_asset(track: TrackRecord) -> pd.DataFrame:
    """Assets that were never held are left out."""
    universe, record = track.market.universe, track.record
    weights = (record.assets / record.after_trades[:, None])[:-1].mean(axis=0)
    labels = {"asset": universe.assets, "currency": np.array(universe.currencies)[universe.currency_of]}
    table = pd.DataFrame({**labels, "mean_weight": weights, **_linked(track, _attributed(track).by_asset)})
    return table[weights != 0]


def attribution_by_currency(track: TrackRecord) -> pd.DataFrame:
    linked = _linked(track, _attributed(track).by_currency)
    return pd.DataFrame({"currency": track.market.universe.currencies, **linked})


def _attributed(track: TrackRecord) -> Attribution:
    return attribute(track.record, track.market)


def _annual(track: TrackRecord, parts: Floats) -> Floats:
    return linking(track.record.returns, float(track.performance.periods_per_year)) @ parts + 0.0


def _linked(track: TrackRecord, parts: dict[str, Floats]) -> dict[str, Floats]:
    linked = {name: _annual(track, part) for name, part in parts.items()}
    return linked | {"total": np.sum(list(linked.values()), axis=0)}
