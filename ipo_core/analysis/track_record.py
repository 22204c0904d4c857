"""One strategy's backtest, as the tables that judge it need it."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ipo_core.analysis.metrics import Performance
from ipo_core.analysis.trading import Trading
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market


@dataclass(frozen=True, eq=False)
class TrackRecord:
    name: str
    market: Market
    record: BacktestRecord
    performance: Performance
    benchmark: str | None
    """The name of the strategy or index whose returns `performance` holds."""
    against: Performance | None
    """The benchmark's own."""

    @property
    def dates(self) -> NDArray[np.datetime64]:
        return self.market.dates[self.record.rows].astype("datetime64[ns]")

    @property
    def ends(self) -> NDArray[np.datetime64]:
        """(periods,): the date on which each period ends."""
        return self.dates[1:]

    @property
    def last_date(self) -> dt.date:
        return self.market.date_at(self.record.last_row)

    @cached_property
    def trading(self) -> Trading:
        return Trading.of(self.record, self.market)


def comparison_key(market: Market, rows: slice) -> tuple[str, bytes]:
    """Equal for backtests whose returns can be compared: one base currency and the same dates."""
    return market.universe.base, market.dates[rows].tobytes()


def comparable(tracks: Iterable[TrackRecord]) -> list[list[TrackRecord]]:
    groups: dict[tuple[str, bytes], list[TrackRecord]] = {}
    for track in tracks:
        groups.setdefault(comparison_key(track.market, track.record.rows), []).append(track)
    return list(groups.values())
