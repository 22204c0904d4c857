"""Indicative value dates. They skip weekends, and know no bank holidays."""

import datetime as dt

import numpy as np
import pandas as pd

_SPOT_LAG = 2


def spot_date(today: dt.date) -> dt.date:
    return _day(np.busday_offset(today, _SPOT_LAG, roll="forward"))


def forward_date(today: dt.date, periods: int, periods_per_year: int) -> dt.date:
    """The spot date plus the horizon, rolled by the modified following rule."""
    spot = spot_date(today)
    if periods_per_year == 252:
        return _day(np.busday_offset(spot, periods))
    later = pd.DateOffset(months=periods) if periods_per_year == 12 else pd.DateOffset(weeks=periods)
    return _day(np.busday_offset((pd.Timestamp(spot) + later).date(), 0, roll="modifiedfollowing"))


def periods_to(value_date: dt.date, today: dt.date, periods_per_year: int) -> float:
    """Periods from the spot date to a value date; 0 for a forward that is due by then."""
    return max(0, (value_date - spot_date(today)).days) / 365.25 * periods_per_year


def _day(day: np.datetime64) -> dt.date:
    return pd.Timestamp(day).date()
