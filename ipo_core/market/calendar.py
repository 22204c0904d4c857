"""A market's dates: how often they come, how long each step lasts, and how they go on beyond the data."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ipo_core.arrays import Floats, Ints
from ipo_core.conventions.tenors import Tenor, month_end
from ipo_core.errors import InputError

Dates = NDArray[np.datetime64]
Frequency = Literal["daily", "weekly", "monthly", "quarterly"]
CalendarPeriod = Literal["week", "month", "quarter", "year"]

USUAL_YEAR: dict[Frequency, int] = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4}
"""Periods in a year, for default windows. No annual figure of a daily calendar uses the 252."""
PERIOD_NAMES: dict[Frequency, str] = {
    "daily": "day",
    "weekly": "week",
    "monthly": "month",
    "quarterly": "quarter",
}
LENGTHS = {
    "day": Tenor(1, "D"),
    "week": Tenor(1, "W"),
    "month": Tenor(1, "M"),
    "quarter": Tenor(3, "M"),
    "year": Tenor(12, "M"),
}
_USUAL_STEPS: dict[Frequency, tuple[int, int]] = {
    "daily": (1, 4),
    "weekly": (6, 8),
    "monthly": (27, 33),
    "quarterly": (85, 97),
}
_DAYS_A_YEAR = 365.25
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Calendar:
    """Rows may lie beyond the data, where dates follow its pattern.

    Time is counted in periods, but on a daily calendar in calendar days.
    """

    dates: Dates
    frequency: Frequency

    @property
    def period(self) -> Tenor:
        return LENGTHS[PERIOD_NAMES[self.frequency]]

    @property
    def time_a_year(self) -> int:
        """An annual rate over this is the interest for one unit of time."""
        return 365 if self.frequency == "daily" else USUAL_YEAR[self.frequency]

    @cached_property
    def times(self) -> Floats:
        """(dates + 1,): the time of each date, and of the one after the last."""
        if self.frequency != "daily":
            return np.arange(len(self.dates) + 1.0)
        return np.append(self.dates, self._following(1)).astype(float)

    def time(self, row: int) -> float:
        if self.frequency != "daily":
            return float(row)
        return float(self.times[row] if row < len(self.times) else self.through(row)[-1].astype(float))

    def date_of(self, time: float) -> np.datetime64:
        return np.datetime64(int(time), "D") if self.frequency == "daily" else self.through(int(time))[-1]

    def through(self, row: int) -> Dates:
        """The dates up to and including that of `row`."""
        missing = row + 1 - len(self.dates)
        return np.append(self.dates, self._following(missing)) if missing > 0 else self.dates[: row + 1]

    def beyond(self, row: int, years: float) -> Dates:
        """The dates up to that of `row`, and on for more than so many years."""
        return self.through(row + int(years * self.time_a_year) + 8)

    def _following(self, count: int) -> Dates:
        last, steps = self.dates[-1:], np.arange(1, count + 1)
        if self.frequency == "daily":
            return np.busday_offset(last, steps, "backward", self._trading_week)
        recent = self.dates[-12:]
        return self.period.after(last, steps, bool(np.median((month_end(recent) - recent) / _DAY) <= 3))

    @cached_property
    def _trading_week(self) -> list[bool]:
        return trading_week(self.dates)

    def years(self, rows: slice) -> Floats | None:
        """The length of each step between these rows on a daily calendar; None where all are equal."""
        return np.diff(self.times[rows]) / _DAYS_A_YEAR if self.frequency == "daily" else None

    def periods_per_year(self, first_row: int, last_row: int) -> float:
        """On a daily calendar, the steps between the rows over the years that really passed."""
        if self.frequency != "daily":
            return USUAL_YEAR[self.frequency]
        last_row = max(last_row, first_row + 1)
        return (last_row - first_row) * _DAYS_A_YEAR / (self.time(last_row) - self.time(first_row))

    def lengths(self, tenor: Tenor) -> Floats:
        """(dates,): the time that a tenor lasts from each date."""
        if self.frequency == "daily":
            return np.asarray((tenor.after(self.dates) - self.dates) / _DAY)
        return np.full(len(self.dates), tenor.years * self.time_a_year).round(12)

    def require_ends(self, period: CalendarPeriod) -> None:
        if LENGTHS[period].years < self.period.years:
            raise InputError(f"the market is {self.frequency}, so it has no date each {period}.")

    def period_ends(self, period: CalendarPeriod, first_row: int, last_row: int, years: float) -> Ints:
        """The last row of each calendar period after `first_row`, until `years` after `last_row` or later."""
        dates = self.beyond(last_row, years + LENGTHS[period].years)[first_row:]
        if period == "week":
            # Weeks end on Sunday, unless Sunday opens the trading week.
            opens_on_sunday = (
                self.frequency == "daily" and self._trading_week[6] and not self._trading_week[5]
            )
            labels = (dates.astype(int) + 3 + opens_on_sunday) // 7
        else:
            labels = dates.astype("datetime64[M]").astype(int) // LENGTHS[period].length
        ends = first_row + np.flatnonzero(np.diff(labels))
        return ends[ends > first_row]

    def anniversaries(self, row: int, years: int) -> Ints:
        """(years + 1,): the row itself, and those that are one, two and more whole years after it."""
        if self.frequency != "daily":
            return row + self.time_a_year * np.arange(years + 1)
        return np.r_[row, self.tenor_rows(LENGTHS["year"], row, row + 366 * years)[:years]]

    def tenor_rows(self, tenor: Tenor, first_row: int, last_row: int) -> Ints:
        """The last rows on or before one, two and more tenors after `first_row`, until past `last_row`.

        If the first date is the calendar's last of its month, the tenors lead to month ends.
        """
        dates = self.beyond(last_row, 3 * tenor.years + 0.1)
        if tenor.unit == "W" and self.frequency == "weekly":
            return np.arange(first_row + tenor.length, len(dates), tenor.length)
        start = dates[first_row : first_row + 1]
        count = int((dates[-1] - start[0]) / _DAY / (tenor.years * 360)) + 1
        days = tenor.after(start, np.arange(1, count + 1), bool(dates[first_row + 1] > month_end(start)[0]))
        rows = np.unique(np.searchsorted(dates, days[days <= dates[-1]], "right") - 1)
        return rows[rows > first_row]


def trading_week(dates: Dates) -> list[bool]:
    """Monday to Sunday: the weekdays that the last year of these daily dates mostly has."""
    recent = dates[dates > dates[-1] - 365 * _DAY]
    counts = np.bincount((recent.astype(int) + 3) % 7, minlength=7)
    too_short = recent[-1] - recent[0] < 7 * _DAY
    return [bool(2 * count >= counts.max() or (too_short and day < 5)) for day, count in enumerate(counts)]


def frequency_of(dates: Dates) -> Frequency:
    """From the usual distance between ascending dates."""
    if len(dates) < 2:
        raise InputError("there are fewer than two dates. Give a history of prices.")
    days = float(np.median(np.diff(dates).astype(int)))
    for frequency, (shortest, longest) in _USUAL_STEPS.items():
        if shortest <= days <= longest:
            return frequency
    raise InputError(
        f"the dates are usually {days:g} days apart. Give daily, weekly, monthly or quarterly prices."
    )


def row_of(dates: Dates, date: dt.date, *, forward: bool = False) -> int:
    """The last row on or before `date`, or with `forward` the first on or after it.

    A date more than a period outside the calendar is refused: it would be answered with other data
    than the user means.
    """
    day = np.datetime64(date, "D")
    grace = np.timedelta64(max(4, 365 // USUAL_YEAR[frequency_of(dates)] - 3), "D")
    row = int(np.searchsorted(dates, day, "left") if forward else np.searchsorted(dates, day, "right") - 1)
    if not 0 <= row < len(dates) or not dates[0] - grace <= day <= dates[-1] + grace:
        raise InputError(f"{date} is outside the market's dates. Choose one from {dates[0]} to {dates[-1]}.")
    return row
