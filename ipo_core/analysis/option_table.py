"""Each option with its terms and its Greeks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.analysis.track_record import TrackRecord
from ipo_core.instruments.option_weights import OptionWeights
from ipo_core.market.market import Market

_TYPES = {
    **dict.fromkeys(("name", "currency", "kind"), "str"),
    "expiry": "datetime64[ns]",
    **dict.fromkeys(("strike", "size", "volatility", "weight", "delta", "gamma", "vega", "theta"), "float"),
    "modelled": "bool",
}
_POINT = 0.01


def option_rows(options: Iterable[OptionWeights], market: Market, row: int) -> Iterator[tuple[Any, ...]]:
    """As shares of wealth: gamma for a 1% rise in the currency, vega for one point, and theta for a day."""
    calendar, surface = market.calendar, market.surface(row)
    for each in options:
        greeks = each.greeks.times(each.sizes)
        terms = [(unit.due, unit.expiry, strike) for unit in each.units for strike in unit.strikes.tolist()]
        for at in np.flatnonzero(each.sizes).tolist():
            (due, expiry, strike), currency, volatility = (
                terms[at],
                each.currencies[at],
                greeks.volatility[at],
            )
            years, vega = (due - calendar.time(row)) / calendar.time_a_year, greeks.vega[at]
            gamma, theta = (
                (vega / (volatility * years), -vega * volatility / (2 * years)) if years > 0 else (0, 0)
            )
            yield (
                *(each.names[at], market.currencies[currency], "call" if each.signs[at] > 0 else "put"),
                *(expiry or calendar.date_of(due), strike, each.sizes[at], volatility),
                *(greeks.value[at], greeks.delta[at], gamma * _POINT, vega * _POINT, theta / 365),
                bool(surface and surface.modelled[currency - 1]),
            )


def option_table(rows: Iterable[tuple[Any, ...]], keys: Iterable[str]) -> pd.DataFrame:
    """From rows that start with these keys."""
    return pd.DataFrame(list(rows), columns=[*keys, *_TYPES]).astype(_TYPES)


def through_time(track: TrackRecord) -> pd.DataFrame:
    """The open options after each trade, and at the end."""
    record, rows = track.record, list[tuple[Any, ...]]()
    for row in dict.fromkeys([*record.trades, record.last_row]):
        if held := record.book_on(track.market, row).open_options:
            rows += [(track.market.dates[row], *cells) for cells in option_rows([held], track.market, row)]
    return option_table(rows, ["date"]).astype({"date": "datetime64[ns]"})
