"""One series on its way into a market, with the record of what was done to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, within
from ipo_core.importer.description import Levels, Source
from ipo_core.importer.reader import Span
from ipo_core.market.calendar import Frequency, trading_week

PERIOD_ENDS: dict[Frequency, pd.offsets.BaseOffset] = {
    "daily": pd.offsets.BDay(),
    "weekly": pd.offsets.Week(weekday=4),
    "monthly": pd.offsets.MonthEnd(),
    "quarterly": pd.offsets.QuarterEnd(startingMonth=3),
}
_LONGEST_GAPS = {"daily": 14, "weekly": 12, "monthly": 45, "quarterly": 135}
_LONGEST_STEPS: dict[Frequency, int] = {"daily": 4, "weekly": 10, "monthly": 35, "quarterly": 97}


def trading_day(dates: pd.Index) -> pd.offsets.BaseOffset:
    """The step to the next day of the trading week that these daily dates show."""
    week = trading_week(dates.to_numpy().astype("datetime64[D]"))
    return pd.offsets.CustomBusinessDay(weekmask="".join(str(int(day)) for day in week))


@dataclass(eq=False)
class SourceSeries:
    """A series without missing values, and its record."""

    series: pd.Series
    record: dict[str, Any]

    def log(self, treatment: str) -> None:
        self.record["treatment"].append(treatment)

    @property
    def frequency(self) -> Frequency | None:
        """None for a single date, and for dates further apart than quarters."""
        days = (
            np.median(np.diff(self.series.index) / np.timedelta64(1, "D")) if len(self.series) > 1 else np.inf
        )
        return next((frequency for frequency, longest in _LONGEST_STEPS.items() if days <= longest), None)


def move_to_period_end(item: SourceSeries, source: Source) -> None:
    """Yahoo, Investing.com and FRED date a month's close or average on its first day, when nobody knew it."""
    frequency, dates = item.frequency, pd.DatetimeIndex(item.series.index)
    if frequency is None or frequency == "daily":
        if source.dated == "start":
            with within("dated"):
                raise InputError(
                    "`start` is for weekly, monthly or quarterly rows, and this file has others. Remove it."
                )
        return
    at_start = np.isin(dates.day_of_week, (6, 0, 1)) if frequency == "weekly" else dates.day <= 4
    if frequency == "quarterly":
        at_start &= dates.month % 3 == 1
    if source.dated == "exact" or not (source.dated or at_start[:-1].mean() > 0.9):
        return
    ends = pd.DatetimeIndex([PERIOD_ENDS[frequency].rollforward(date) for date in dates])
    series = item.series.set_axis(ends)
    if not at_start[-1] and not source.dated:
        # The day of the download ends the file, in a period that is not over.
        series = pd.concat([series[ends < ends[-1]], item.series.iloc[-1:]])
    item.series = series[~series.index.duplicated(keep="last")]
    item.log(f"{frequency} rows moved from the start of their period to its end (`dated: exact` keeps them)")


def compound(item: SourceSeries, source: Levels, span: Span) -> None:
    """Turns returns into levels. A gap outside the `span` only cuts off what lies beyond it."""
    _cut_at_gaps(item, source, span)
    returns = item.series / 100 if source.values == "percent_returns" else item.series
    growth = np.exp(returns.clip(upper=50)) if source.values == "log_returns" else 1 + returns
    frequency, dates = item.frequency, returns.index
    if (growth < 0).any() or not growth.iloc[:-1].all() or returns.abs().median() > 0.25:
        raise InputError(
            f"{source.file}: as {source.values}, column '{item.record['column']}' moves by "
            f"{returns.abs().median():.0%} in a usual period and by {growth.min() - 1:.0%} in the worst. "
            "Choose from levels, returns, percent_returns and log_returns, and leave missing values empty."
        )
    if frequency is None:
        raise InputError(f"{source.file}: the returns are too far apart. Give daily to quarterly ones.")
    step = PERIOD_ENDS[frequency]
    before = dates[0] - trading_day(dates) if frequency == "daily" else step.rollforward(dates[0]) - step
    item.series = 100 * pd.concat([pd.Series([1.0], [before]), growth]).cumprod()
    item.log(f"{source.values.replace('_', ' ')} compounded from 100 on {before:%Y-%m-%d}")


def _cut_at_gaps(item: SourceSeries, source: Levels, span: Span) -> None:
    dates, (first, last) = item.series.index, span
    longest = np.timedelta64(_LONGEST_GAPS[item.frequency or "quarterly"], "D")
    for at in np.flatnonzero(np.diff(dates) > longest).tolist() if item.frequency else ():
        # The first return after a gap starts from a level one period earlier.
        if first and dates[at + 1] - longest / 2 <= pd.Timestamp(first):
            item.series = item.series[dates[at + 1] :]
        elif last and dates[at] >= pd.Timestamp(last):
            item.series = item.series[: dates[at]]
        else:
            raise InputError(
                f"{source.file}: returns are missing between {dates[at]:%Y-%m-%d} and "
                f"{dates[at + 1]:%Y-%m-%d}, so no later level is known. Add them, or set `start` or `end`."
            )
    if len(item.series) < len(dates):
        item.log(f"{len(dates) - len(item.series)} returns beyond a gap outside `start` to `end` left out")


def to_percent(item: SourceSeries, unit: str) -> None:
    """From the stated unit, unless the file's own signs have given that."""
    if unit != "percent" and item.record["sign"] not in ("%", "bp", "bps"):
        item.series = item.series / {"decimal": 0.01, "basis_points": 100}[unit]
        item.log(f"from {unit.replace('_', ' ')} to percent")
