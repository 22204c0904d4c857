"""The `stress` list of past episodes and the user's shocks, and a backtest's record in each episode."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ipo_core.analysis.cash_calls import by_date
from ipo_core.analysis.metrics import drawdown
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.settings import Currency, Date, Number, Settings, normalise_key

# Month ends around each fall, so that monthly and daily markets replay the same span.
EPISODES = {
    "erm_1992": ("1992-08-31", "1992-10-31"),
    "bond_rout_1994": ("1994-01-31", "1994-11-30"),
    "russia_1998": ("1998-07-31", "1998-09-30"),
    "dot_com_2000": ("2000-08-31", "2002-09-30"),
    "financial_crisis_2007": ("2007-10-31", "2009-02-28"),
    "lehman_2008": ("2008-08-31", "2008-11-30"),
    "euro_crisis_2011": ("2011-04-30", "2011-09-30"),
    "taper_tantrum_2013": ("2013-04-30", "2013-06-30"),
    "swiss_franc_2015": ("2014-12-31", "2015-01-31"),
    "brexit_2016": ("2016-05-31", "2016-06-30"),
    "late_2018": ("2018-09-30", "2018-12-31"),
    "covid_2020": ("2020-01-31", "2020-03-31"),
    "inflation_2022": ("2021-12-31", "2022-09-30"),
}
_Shift = Annotated[Number, Field(ge=-0.2, le=0.2)]
_Points = Annotated[Number, Field(ge=-0.5, le=0.5)]
_NEAR = dt.timedelta(days=7)


class StressTest(Settings):
    """A built-in episode by its name, your own with `start` and `end`, or `shocks`."""

    shorthand: ClassVar[str] = "name"

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """A built-in episode, or any name for your own test."""
    start: Date | None = None
    """The first date of your own episode."""
    end: Date | None = None
    """Its last date."""
    shocks: Annotated[dict[str, Annotated[Number, Field(ge=-1, le=3)]], Field(min_length=1)] | None = None
    """Returns by asset, class, tag or currency. The rest move as the scenarios imply."""
    yields: _Shift | dict[Currency, _Shift] | None = None
    """A shock too: all yields shift by this much, such as -1%, or those of some currencies. It moves the
    assets that have a `duration`, and liabilities that are cash flows."""
    volatility: _Points | dict[Currency, _Points] | None = None
    """A shock too: the volatility of options moves by this much, such as 5% for five points, or that of some
    currencies. Each smile keeps its shape."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.is_shock and (self.start or self.end):
            raise ValueError("Give either shocks, or start and end")
        if (self.start or self.end) and not (self.start and self.end and self.start < self.end):
            raise ValueError("Give both start and end, the earlier first")
        if not (self.is_shock or self.start or normalise_key(self.name) in EPISODES):
            raise InputError(
                f"'{self.name}' is no built-in episode. {nearest(normalise_key(self.name), EPISODES)} "
                "For your own, give start and end, or shocks."
            )
        return self

    @property
    def is_shock(self) -> bool:
        return bool(self.shocks) or self.yields is not None or self.volatility is not None

    def shifts(self, currencies: Iterable[str]) -> dict[str, float]:
        """Of yields, by currency."""
        return _by_currency(self.yields, currencies)

    def volatility_shifts(self, universe: Universe) -> Floats:
        """(foreign currencies,)"""
        shifts = np.zeros(len(universe.currencies))
        with within("volatility"):
            for code, shift in _by_currency(self.volatility, universe.currencies[1:]).items():
                if code == universe.base:
                    raise InputError(f"{code} is the base. Name the foreign currencies.")
                shifts[universe.currency_index(code)] = shift
        return shifts[1:]

    @property
    def span(self) -> tuple[dt.date, dt.date]:
        if self.start and self.end:
            return self.start, self.end
        start, end = EPISODES[normalise_key(self.name)]
        return dt.date.fromisoformat(start), dt.date.fromisoformat(end)


def _by_currency(given: float | dict[str, float] | None, currencies: Iterable[str]) -> dict[str, float]:
    return dict.fromkeys(currencies, given) if isinstance(given, float) else given or {}


class Episode(NamedTuple):
    name: str
    first_row: int
    last_row: int


def episodes(
    tests: Sequence[StressTest] | None, market: Market, first_row: int, last_row: int
) -> tuple[list[Episode], list[Note]]:
    """Those that lie wholly between two rows, and a note for each other one that was asked for.

    Without `tests`, a real market gets the built-in ones whose ends are within a week of dates of its own.
    """
    found, notes = [], []
    spans = [(each.name, each.span) for each in tests or () if not each.is_shock]
    if tests is None and not market.synthetic:
        spans = [(name, StressTest(name=name).span) for name in EPISODES]
    dates = market.dates[: last_row + 1]
    for name, span in spans:
        start, end = (int(np.searchsorted(dates, np.datetime64(day), "right")) - 1 for day in span)
        gaps = [day - market.date_at(row) for day, row in zip(span, (start, end), strict=True)]
        is_over = end < last_row or gaps[1] <= dt.timedelta(days=3)  # it may end on a weekend
        if first_row <= start < end and is_over and (tests is not None or max(gaps) <= _NEAR):
            found.append(Episode(name, start, end))
        elif tests is not None:
            message = (
                f"'{name}' runs from {span[0]} to {span[1]}, which is no whole period between "
                f"{market.date_at(first_row)} and {market.date_at(last_row)}. It was left out."
            )
            notes.append(Note("episode_left_out", message))
    return found, notes


def _rows(track: TrackRecord, tests: Sequence[StressTest] | None) -> Iterator[tuple[Any, ...]]:
    record, calls = track.record, by_date(track)
    for name, first, last in episodes(tests, track.market, record.first_row, record.last_row)[0]:
        start, end = first - record.first_row, last - record.first_row
        growth = record.wealth[start : end + 1] / record.wealth[start]
        against = np.prod(1 + track.against.returns[start:end]) - 1 if track.against else np.nan
        inside = calls[(calls["date"] > track.dates[start]) & (calls["date"] <= track.dates[end])]
        settled = inside["settled"].to_numpy() @ growth[np.searchsorted(track.dates, inside["date"]) - start]
        yield (
            name,
            track.dates[start],
            track.dates[end],
            growth[-1] - 1,
            against,
            drawdown(np.log(growth)).max(),
            settled,
        )


def by_episode(track: TrackRecord, tests: Sequence[StressTest] | None) -> pd.DataFrame:
    """`settled` is what contracts and futures paid in, as a share of the wealth at the episode's start."""
    figures = dict.fromkeys(("total_return", "benchmark_return", "max_drawdown", "settled"), float)
    types: dict[str, Any] = {"episode": str, "start": "datetime64[ns]", "end": "datetime64[ns]", **figures}
    return pd.DataFrame(_rows(track, tests), columns=list(types)).astype(types)
