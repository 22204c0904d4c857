"""Turns forward points and outrights into outright rates on the market's own spot rates."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ipo_core.conventions.currencies import pip_of
from ipo_core.errors import InputError, within
from ipo_core.importer.building.resampling import closes, sampled
from ipo_core.importer.building.source_files import SourceFiles
from ipo_core.importer.building.source_series import SourceSeries
from ipo_core.importer.description import Forward
from ipo_core.market.currencies import Quote, prices_in


def outrights(
    sources: Sequence[Forward], files: SourceFiles, pairs: Mapping[str, SourceSeries], spots: pd.DataFrame
) -> tuple[dict[str, SourceSeries], pd.DataFrame]:
    """Each source's record, and the table. `spots` are each currency's price on the market's dates.

    A quote goes to a market date as its ratio to the spot of its own day. The outright itself would pass off
    the spot's move in between as a premium.
    """
    found, columns = {}, {}
    for at, source in enumerate(sources):
        name, first, second = f"{source.pair} {source.tenor}", source.pair[:3], source.pair[3:]
        with within("forwards", at):
            if name in found:
                raise InputError(f"{name} is already given. Keep one.")
            for code in {first, second} - set(spots.columns):
                raise InputError(f"the market has no exchange rate or interest rate for {code}. Add both.")
            item = found[name] = _ratios(source, name, files, pairs)
        ratios = sampled(item, pd.DatetimeIndex(spots.index), carry=False)
        columns[name] = ratios * spots[first] / spots[second]
    return found, pd.DataFrame(columns)


def _ratios(
    source: Forward, name: str, files: SourceFiles, pairs: Mapping[str, SourceSeries]
) -> SourceSeries:
    """Forward over spot, on the file's own dates."""
    item = files.column(source, name)
    quotes = item.series
    if source.spot:
        with within("spot"):
            own = files.companion(source, item, source.spot)
        files.require_positive(own, "Name the column of spot rates.")
        spot = own.series.reindex(quotes.index)
    else:
        spot = _spot(source, quotes.index, pairs)
    if source.values == "points" and (pip := source.pip or pip_of(source.pair)):
        item.series = spot + quotes * pip
        item.log(f"points of {pip:g} added to the spot rate")
        files.require_positive(item, "The points take the rate below zero. Check `pip`.")
    else:
        files.require_positive(item, "If these are points, set `values: points`.")
    item.series = (item.series / spot).dropna()
    if item.series.empty:
        raise InputError(
            f"{source.file}: no quote has a spot rate of its own date. Name the file's own as `spot`, or "
            "give daily rates in `fx`."
        )
    if missing := len(quotes) - len(item.series):
        item.log(f"{missing} quotes without a spot rate of their own date left out")
    return item


def _spot(source: Forward, dates: pd.Index, pairs: Mapping[str, SourceSeries]) -> pd.Series:
    """Points hardly depend on the spot, so they take the last known. A weekend's outright takes Friday's."""
    days = dates.to_numpy().astype("datetime64[D]")
    oldest = (
        np.busday_offset(days, 0, "backward")
        if source.values == "outright"
        else days - np.timedelta64(35, "D")
    )
    quotes = []
    for pair, item in pairs.items():
        spot = closes(item, dates)
        rows = spot.index.searchsorted(dates, "right") - 1
        fresh = (rows >= 0) & (spot.index[rows] >= oldest)
        quotes.append(Quote(pair, pair[:3], pair[3:], np.where(fresh, spot.to_numpy()[rows], np.nan)))
    return pd.Series(prices_in(source.pair[3:], quotes, len(dates))[source.pair[:3]], dates)
