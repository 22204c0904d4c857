"""Fits a table to the market's calendar, and reports where the two do not fit."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.conventions.tenors import month_end
from ipo_core.errors import Note
from ipo_core.market.calendar import Dates
from ipo_core.market.extent import Extent, extent_of, stretches
from ipo_core.market.frames import Series, listed

_DAY = np.timedelta64(1, "D")
_LONGEST_CARRY = 366 * _DAY


def closing_dates(own: Dates, calendar: Dates) -> Dates:
    """One series' dates, with each month end that falls on a weekend moved to the calendar's Friday.

    Only a monthly or rarer series is moved, and only where the calendar skips that weekend. A series or a
    calendar with dates of its own on weekends may hold what nobody knew on Friday.
    """
    if not len(own) or (len(own) > 1 and np.median(np.diff(own)) < 27 * _DAY):
        return own
    fridays = np.busday_offset(own, 0, "backward")
    skipped = calendar.searchsorted(own, "right") == calendar.searchsorted(fridays, "right")
    alone = np.r_[True, own[:-1] < fridays[1:]]
    return np.where((own == month_end(own)) & np.isin(fridays, calendar) & skipped & alone, fridays, own)


def on_closing_dates(series: Series, calendar: Dates, file: str) -> tuple[Series, list[Note]]:
    """The table with each column on its `closing_dates`."""
    filled = ~np.isnan(series.values)
    columns = [closing_dates(series.dates[own], calendar) for own in filled.T]
    moved = [at for at, own in enumerate(filled.T) if (columns[at] != series.dates[own]).any()]
    if not moved:
        return series, []
    dates = np.unique(np.concatenate(columns))
    values = np.full((len(dates), len(columns)), np.nan)
    for at, own in enumerate(columns):
        values[dates.searchsorted(own), at] = series.values[filled[:, at], at]
    names = listed([series.names[at] for at in moved])
    note = Note("weekend_month_end", f"{file}: a month end on a weekend counts as Friday's close: {names}.")
    return replace(series, dates=dates, values=values), [note]


def carried_notes(series: Series, columns: Iterable[int], dates: Dates, file: str) -> list[Note]:
    """What it means for these columns that each date takes the last known value."""
    period = np.median(np.diff(dates))
    gaps, ended = [], []
    for column in columns:
        rows, name = series.last_rows(column, dates), series.names[column]
        on = series.dates[rows]
        old = (rows >= 0) & (np.r_[False, on[1:] <= dates[:-1]] | _just_missed(series, column, dates))
        if old.any():
            gaps.append(f"{name} on {old.sum()} dates, first {dates[old][0]}")
        if rows[-1] >= 0 and dates[-1] - on[-1] > max(2 * period, 35 * _DAY):
            ended.append(f"{name} from {on[-1]}")
    texts = {
        "gaps_filled": (gaps, "the last known value is carried over gaps: {}."),
        "series_ended": (ended, "one value is carried to the end of the prices: {}. Add the later values."),
    }
    return [
        Note(kind, f"{file}: {text.format(listed(items))}") for kind, (items, text) in texts.items() if items
    ]


def misaligned(series: Series, columns: Mapping[int, Extent], dates: Dates, file: str) -> dict[Note, Extent]:
    """Levels that would lag the prices by a whole period, which ruins tracking errors and hedges."""
    found = {}
    for column, extent in columns.items():
        if len(rows := np.flatnonzero(_just_missed(series, column, dates))):
            message = (
                f"{file}: {series.names[column]} is dated a few days after the prices on {len(rows)} dates, "
                f"first {dates[rows[0]]}, so its value of the period before would be used. Give the files "
                "the same dates."
            )
            found[Note("dates_misaligned", message)] = extent.between(rows[0], rows[-1])
    return found


def carried_rates(series: Series, column: int, dates: Dates, quoted: Bools, file: str) -> dict[Note, Extent]:
    """Where an interest rate is over a year old, on dates when its currency is `quoted`."""
    rows, code = series.last_rows(column, dates), series.names[column].upper()
    found = {}
    for first, last in stretches((rows >= 0) & (dates - series.dates[rows] > _LONGEST_CARRY)):
        if quoted[first : last + 1].any():
            message = (
                f"{file}: the rate of {code}, {series.values[rows[first], column]:g}% on "
                f"{series.dates[rows[first]]}, would be carried until {dates[last]}. Add the later rates."
            )
            found[Note("rate_carried", message)] = extent_of(rates=[code]).between(first, last)
    return found


def carried_index(series: Series, column: int, dates: Dates, file: str) -> dict[Note, Extent]:
    """Where an index would stand still for over a month, and for well over two of its own usual steps."""
    own, name = series.dates[~np.isnan(series.values[:, column])], series.names[column]
    if len(own) < 2:
        return {}
    rows, longest = series.last_rows(column, dates), max(35 * _DAY, 2.5 * np.median(np.diff(own)))
    found = {}
    for first, last in stretches((rows >= 0) & (dates - series.dates[rows] > longest)):
        message = (
            f"{file}: {name} has no value after {series.dates[rows[first]]}, and would stand still until "
            f"{dates[last]}. Add its values."
        )
        found[Note("index_carried", message)] = extent_of(benchmark=[name]).between(first, last)
    return found


def _just_missed(series: Series, column: int, dates: Dates) -> Bools:
    """(dates,): the last known value is most of a period old, and the next comes within three days."""
    period, own = np.median(np.diff(dates)), series.dates[~np.isnan(series.values[:, column])]
    if period < 6 * _DAY or len(own) < 2 or not 6 * _DAY <= np.median(np.diff(own)) <= period + 3 * _DAY:
        return np.zeros(len(dates), dtype=bool)
    known, soon = (own.searchsorted(days, "right") for days in (dates, dates + 3 * _DAY))
    return (known > 0) & (soon > known) & (dates - own[known - 1] > min(20 * _DAY, period / 2))
