"""Dates: how often they come, and which row a user's date means."""

import datetime as dt

import numpy as np
from numpy.typing import NDArray

from ipo_core.errors import InputError

Dates = NDArray[np.datetime64]
FREQUENCIES = {12: "monthly", 52: "weekly", 252: "daily"}


def periods_per_year(dates: Dates) -> int:
    """12, 52 or 252, from the usual distance between ascending dates."""
    if len(dates) < 2:
        raise InputError("there are fewer than two dates. Give a history of prices.")
    days = float(np.median(np.diff(dates).astype(int)))
    for periods, shortest, longest in ((252, 1, 3), (52, 6, 8), (12, 27, 33)):
        if shortest <= days <= longest:
            return periods
    raise InputError(f"the dates are usually {days:g} days apart. Give daily, weekly or monthly prices.")


def row_of(dates: Dates, date: dt.date, *, forward: bool = False) -> int:
    """The last row on or before `date`, or with `forward` the first on or after it.

    A date more than a period outside the calendar is refused: it would be answered with other data
    than the user means.
    """
    day = np.datetime64(date, "D")
    grace = np.timedelta64(max(4, 365 // periods_per_year(dates) - 3), "D")
    row = int(np.searchsorted(dates, day, "left") if forward else np.searchsorted(dates, day, "right") - 1)
    if not 0 <= row < len(dates) or not dates[0] - grace <= day <= dates[-1] + grace:
        raise InputError(f"{date} is outside the market's dates. Choose one from {dates[0]} to {dates[-1]}.")
    return row
