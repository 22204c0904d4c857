"""Checks tables of numbers by date, and finds their values on other dates."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError
from ipo_core.market.calendar import Dates

MISSING_CODES = (-99.99, -99.9, -99.0, -999.0, -999.9, -999.99, -9999.0, -99999.0)
"""Numbers that providers write for a missing value."""
_SHOWN = 5
_HOLIDAY = np.timedelta64(5, "D")


@dataclass(frozen=True, eq=False)
class Series:
    """Columns of numbers on ascending dates. The values are a copy, NaN where missing."""

    where: str
    """The file or table, for messages."""
    dates: Dates
    names: tuple[str, ...]
    values: Floats

    def select(self, columns: Sequence[int]) -> "Series":
        if len(columns) == len(self.names):
            return self
        names = tuple(self.names[at] for at in columns)
        return replace(self, names=names, values=self.values.take(np.array(columns, dtype=np.intp), axis=1))

    def until(self, date: np.datetime64) -> "Series":
        count = self.dates.searchsorted(date, "right")
        return Series(self.where, self.dates[:count], self.names, self.values[:count])

    def require_positive(self, what: str, remedy: str) -> None:
        bad = self.values <= 0
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            raise InputError(
                f"{self.where}, {self.dates[row]}, column '{self.names[column]}': {what} must be positive, "
                f"but this is {self.values[row, column]:g}. {remedy}"
            )

    def last_rows(self, column: int, dates: Dates) -> Ints:
        """(dates,): the row of the last value on or before each date; -1 where there is none yet."""
        filled = np.flatnonzero(~np.isnan(self.values[:, column]))
        return np.r_[-1, filled][np.searchsorted(self.dates[filled], dates, "right")]

    def quote_dates(self, column: int, dates: Dates) -> Dates:
        """(dates,): the date of the value that each takes; the earliest possible if there is none."""
        return np.append(self.dates, np.datetime64(dt.date.min))[self.last_rows(column, dates)]

    def observed(self, column: int, dates: Dates) -> Floats:
        """(dates,): the last value since the date before; NaN in a period without one."""
        rows = self.last_rows(column, dates)
        before = np.append(dates[0] - np.diff(dates).max(), dates[:-1])
        return np.where((rows >= 0) & (self.dates[rows] > before), self.values[rows, column], np.nan)

    def known(self, column: int, dates: Dates) -> Floats:
        """(dates,): the last value on or before each date."""
        return np.r_[self.values[:, column], np.nan][self.last_rows(column, dates)]

    def recent(self, column: int, dates: Dates) -> Floats:
        """(dates,): the same, but carried over a holiday at most."""
        is_recent = dates - self.quote_dates(column, dates) <= _HOLIDAY
        return np.where(is_recent, self.known(column, dates), np.nan)


def checked_series(frame: pd.DataFrame, where: str) -> Series:
    """From a frame whose dates are its index or a column named `date`."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{where}: this is a {type(frame).__name__}. Give a pandas DataFrame.")
    if frame.columns.nlevels > 1 or frame.index.nlevels > 1:
        raise InputError(f"{where}: the index or the columns have several levels. Give a column a series.")
    dated = [name for name in frame.columns.tolist() if str(name).strip().lower() == "date"]
    if isinstance(frame.index, pd.DatetimeIndex):
        dated = [name for name in dated if not pd.api.types.is_numeric_dtype(frame[name])]  # a ticker
    frame = frame.set_index(dated[0]) if dated else frame.copy(deep=False)
    names = tuple(str(name).strip() for name in frame.columns)
    refuse_repeats(names, f"{where}: two columns are")
    if frame.empty:
        raise InputError(f"{where}: there are no values. Give a row a date and a column a series.")
    dates = _dates(frame.index, where)
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "fiu":
            column = frame.iloc[:, at]
            numbers = pd.to_numeric(column.astype(str), errors="coerce")
            for row in np.flatnonzero(numbers.isna() & column.notna())[:1]:
                raise InputError(
                    f"{where}, {dates[row]}, column '{names[at]}': '{column.iloc[row]}' is not a number. "
                    "Correct it."
                )
            frame.isetitem(at, numbers.to_numpy(dtype=float))
    values = np.array(frame.to_numpy(dtype=float, na_value=np.nan), order="C")
    if not (dates[1:] > dates[:-1]).all():
        order = np.argsort(dates, kind="stable")
        dates, values = dates[order], values[order]
        for date in dates[1:][dates[1:] == dates[:-1]]:
            raise InputError(f"{where}: the date {date} is duplicated. Keep one row a date.")
    if (infinite := np.isinf(values)).any():
        row, at = np.argwhere(infinite)[0]
        raise InputError(f"{where}, {dates[row]}, column '{names[at]}': the value is infinite. Correct it.")
    return Series(where, dates, names, values)


def _dates(index: pd.Index, where: str) -> Dates:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if not isinstance(index, pd.DatetimeIndex):
        index = pd.DatetimeIndex([_date(label, where) for label in index])
    if index.hasnans:
        raise InputError(f"{where}: row {int(index.isna().argmax()) + 1} has no date. Correct or remove it.")
    return index.tz_localize(None).to_numpy().astype("datetime64[D]")


def _date(label: object, where: str) -> dt.date:
    try:
        return dt.datetime.fromisoformat(str(label).strip()).date()
    except ValueError:
        raise InputError(
            f"{where}: '{label}' is not a date such as 2024-01-31. Put the dates in the index or in a column "
            "named 'date', converted by pandas.to_datetime."
        ) from None


def refuse_repeats(names: Iterable[str], start: str) -> None:
    seen = set()
    for name in names:
        if name.casefold() in seen:
            raise InputError(f"{start} named '{name}'. Rename or remove one.")
        seen.add(name.casefold())


def listed(items: Sequence[str]) -> str:
    """The first few items, and how many more there are."""
    return "; ".join(items[:_SHOWN]) + (f"; and {len(items) - _SHOWN} more" if len(items) > _SHOWN else "")
