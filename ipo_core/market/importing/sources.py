"""Takes one series from a file, and keeps the record of where it came from and what was done to it."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, nearest, within
from ipo_core.market.calendar import Frequency, trading_week
from ipo_core.market.importing.description import Column, Levels, Source
from ipo_core.market.reading.limits import file_bytes
from ipo_core.market.reading.series import Table
from ipo_core.market.reading.table import read_table
from ipo_core.market.reading.words import field_of, fold

PERIOD_ENDS: dict[Frequency, pd.offsets.BaseOffset] = {
    "daily": pd.offsets.BDay(),
    "weekly": pd.offsets.Week(weekday=4),
    "monthly": pd.offsets.MonthEnd(),
    "quarterly": pd.offsets.QuarterEnd(startingMonth=3),
}
_LONGEST_STEPS: dict[Frequency, int] = {"daily": 4, "weekly": 10, "monthly": 35, "quarterly": 97}


def trading_day(dates: pd.Index) -> pd.offsets.BaseOffset:
    """The step to the next day of the trading week that these daily dates show."""
    week = trading_week(dates.to_numpy().astype("datetime64[D]"))
    return pd.offsets.CustomBusinessDay(weekmask="".join(str(int(day)) for day in week))


@dataclass(eq=False)
class Taken:
    """A series without missing values, and its record."""

    series: pd.Series
    record: dict[str, Any]

    def did(self, treatment: str) -> None:
        self.record["treatment"].append(treatment)

    @property
    def frequency(self) -> Frequency | None:
        """None for a single date, and for dates further apart than quarters."""
        days = (
            np.median(np.diff(self.series.index) / np.timedelta64(1, "D")) if len(self.series) > 1 else np.inf
        )
        return next((frequency for frequency, longest in _LONGEST_STEPS.items() if days <= longest), None)


@dataclass
class Files:
    """Reads each file once."""

    _tables: dict[tuple[Any, ...], tuple[Table, str]] = field(default_factory=dict)

    def table(self, source: Source, *, percent: bool = False) -> tuple[Table, str]:
        """The table and the file's SHA-256."""
        key = (source.file, source.format, percent)
        if key not in self._tables:
            with within("file"):
                table = read_table(source.file, dialect=source.format, percent=percent)
            self._tables[key] = table, hashlib.sha256(file_bytes(source.file)).hexdigest()
        return self._tables[key]

    def column(self, source: Column, name: str, *, percent: bool = False) -> Taken:
        table = self.table(source, percent=percent)[0]
        # Lowe's ticker is LOW, so only a name that is no field may pick its column over the main one.
        own = field_of(name) is None and fold(name) in map(fold, table.frame.columns)
        if source.column is None and len(table.main) == 1 and not own:
            return self.take(source, next(iter(table.main.values())), percent=percent)
        with within("column"):
            return self.take(source, _column_named(table, source.column or name, source), percent=percent)

    def take(self, source: Source, column: str, *, percent: bool = False) -> Taken:
        table, sha256 = self.table(source, percent=percent)
        series = table.frame[column].dropna()
        if series.empty:
            raise InputError(f"{source.file}: the column '{column}' is empty. Choose another.")
        record = {
            "file": str(source.file),
            "sha256": sha256,
            "column": column,
            "sign": table.units.get(column, ""),
            "values": len(series),
            "first_date": f"{series.index[0]:%Y-%m-%d}",
            "last_date": f"{series.index[-1]:%Y-%m-%d}",
            "read_as": [note.message for note in table.notes],
            "treatment": [],
        }
        taken = Taken(series, record)
        _move_to_period_end(taken, source)
        return taken

    def beside(self, source: Source, name: str, *, percent: bool = False) -> Taken:
        """Another column of the source's file."""
        return self.take(
            source, _column_named(self.table(source, percent=percent)[0], name, source), percent=percent
        )

    def levels(self, source: Levels) -> Taken:
        percent = source.values == "percent_returns"
        taken = self.column(source, source.name, percent=percent)
        if source.plus:
            with within("plus"):
                other = self.beside(source, source.plus, percent=percent)
            taken.series = (taken.series + other.series).dropna()
            taken.did(f"'{other.record['column']}' added")
        if source.values != "levels":
            with within("values"):
                _compound(taken, source)
        require_positive(taken, "If these are returns, set `values` to returns or percent_returns.")
        return taken


def require_positive(taken: Taken, remedy: str) -> None:
    for date, value in taken.series[taken.series <= 0].items():
        raise InputError(
            f"{taken.record['file']}, {date:%Y-%m-%d}, column '{taken.record['column']}': {value:g} is not "
            f"positive. {remedy}"
        )


def _column_named(table: Table, name: str, source: Source) -> str:
    options = table.main | {column: column for column in table.frame.columns}
    alike = {column for option, column in options.items() if fold(option) == fold(name)}
    if name in options or len(alike) == 1:
        return options.get(name) or alike.pop()
    raise InputError(f"{source.file} has no column '{name}'. {nearest(name, options)} Name one as `column`.")


def _move_to_period_end(taken: Taken, source: Source) -> None:
    """Yahoo, Investing.com and FRED date a month's close or average on its first day, when nobody knew it."""
    frequency, dates = taken.frequency, pd.DatetimeIndex(taken.series.index)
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
    series = taken.series.set_axis(ends)
    if not at_start[-1] and not source.dated:
        # The day of the download ends the file, in a period that is not over.
        series = pd.concat([series[ends < ends[-1]], taken.series.iloc[-1:]])
    taken.series = series[~series.index.duplicated(keep="last")]
    taken.did(f"{frequency} rows moved from the start of their period to its end (`dated: exact` keeps them)")


def _compound(taken: Taken, source: Levels) -> None:
    returns = taken.series / 100 if source.values == "percent_returns" else taken.series
    growth = np.exp(returns.clip(upper=50)) if source.values == "log_returns" else 1 + returns
    frequency, dates = taken.frequency, returns.index
    if (growth <= 0).any() or returns.abs().median() > 0.25:
        raise InputError(
            f"{source.file}: as {source.values}, column '{taken.record['column']}' moves by "
            f"{returns.abs().median():.0%} in a usual period and by {growth.min() - 1:.0%} in the worst. "
            "Choose from levels, returns, percent_returns and log_returns, and leave missing values empty."
        )
    if frequency is None:
        raise InputError(f"{source.file}: the returns are too far apart. Give daily to quarterly ones.")
    longest = np.timedelta64({"daily": 14, "weekly": 12, "monthly": 45, "quarterly": 135}[frequency], "D")
    for at in np.flatnonzero(np.diff(dates) > longest).tolist():
        raise InputError(
            f"{source.file}: returns are missing between {dates[at]:%Y-%m-%d} and {dates[at + 1]:%Y-%m-%d}, "
            "so no later level is known. Add them, or remove the rows on one side."
        )
    step = PERIOD_ENDS[frequency]
    before = dates[0] - trading_day(dates) if frequency == "daily" else step.rollforward(dates[0]) - step
    taken.series = 100 * pd.concat([pd.Series([1.0], [before]), growth]).cumprod()
    taken.did(f"{source.values.replace('_', ' ')} compounded from 100 on {before:%Y-%m-%d}")
