"""The one reader for every table. docs/data.md states its rules."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, Note, nearest
from ipo_core.importer.dialect import MARKET_ENCODING, Dialect
from ipo_core.importer.tables.containers import INFERRED, read_file
from ipo_core.importer.tables.date_formats import read_dates, stamp
from ipo_core.importer.tables.layout import fit_series
from ipo_core.importer.tables.price_fields import total_return_beside
from ipo_core.importer.tables.records import Records
from ipo_core.importer.tables.series import Table, series_of
from ipo_core.market.calendar import Dates

Span = tuple[dt.date | None, dt.date | None]


def read_table(
    path: Path, *, dialect: Dialect | None = None, percent: bool = False, encoding_key: str = MARKET_ENCODING
) -> Table:
    """A file of numbers by date, with all that was inferred about it.

    `percent` says that the table's unit is percent, so that a cell of 5% is 5 rather than 0.05.
    Cells that cannot be read are in its `faults`: call `require` for the columns that you use.
    """
    dialect = dialect or Dialect()
    table, notes = read_file(
        Path(path), dialect, fit_series, partial(series_of, dialect=dialect, percent=percent), encoding_key
    )
    return replace(table, notes=tuple(dict.fromkeys(notes)))


def require(path: Path, table: Table, columns: Iterable[str], span: Span = (None, None)) -> None:
    """Raises InputError for the first fault in these columns from the first date of `span` to its last."""
    first, last = span
    for column in columns:
        for date, message in table.faults.get(column, ()):
            if date is None or not (
                (first and date < np.datetime64(first)) or (last and date > np.datetime64(last))
            ):
                raise InputError(f"{path}, {message}")


def passed_over(table: Table, columns: Iterable[str]) -> tuple[Note, ...]:
    """Records the faults in these columns, which nobody asked for."""
    faults = [fault for column in columns for fault in table.faults.get(column, ())]
    first = faults[0].message.rpartition(". ")[0] if faults else ""
    message = f"{len(faults)} cells that are not needed could not be read, first on {first}"
    return (Note("cells_left_out", message),) if faults else ()


def read_series(
    path: Path,
    *,
    dialect: Dialect | None = None,
    percent: bool = False,
    wanted: Callable[[str], bool] = bool,
    encoding_key: str = MARKET_ENCODING,
) -> pd.DataFrame:
    """Numbers by date: an ascending DatetimeIndex, float columns, NaN where a value is missing.

    Of an instrument's open, close and so on, only the column that a market uses is kept, under the
    instrument's name. `attrs["notes"]` tells what was left out or is doubtful, and `attrs["units"]` the
    sign that a column's numbers carry. A series with a fault is refused if it is `wanted`, by its name.
    """
    table = read_table(path, dialect=dialect, percent=percent, encoding_key=encoding_key)
    frame, units, notes = table.frame, table.units, table.notes
    owned = any(owner for owner, _ in table.fields)
    series = table.main if owned else {name: name for name in frame.columns}
    require(path, table, [column for name, column in series.items() if wanted(name)])
    notes += passed_over(table, table.faults) + _unadjusted(table)
    if owned:
        frame = frame[list(table.main.values())].set_axis(list(table.main), axis=1)
        units = {name: units[column] for name, column in table.main.items() if column in units}
    frame.attrs["units"] = units
    frame.attrs["notes"] = findings(path, notes)
    return frame


def read_records(
    path: Path,
    *,
    required: tuple[str, ...],
    numeric: tuple[str, ...] | None,
    dialect: Dialect | None = None,
    aliases: Mapping[str, tuple[str, ...]] | None = None,
    encoding_key: str | None = MARKET_ENCODING,
) -> pd.DataFrame:
    """A table without dates, indexed by each row's line in the file.

    Columns in `numeric` (all of them if None) are floats, NaN where empty, and 5% is 0.05; the others are
    text. Headers that match an expected name, or one of its `aliases`, in any letter case get that name.
    `attrs["notes"]` tells what was left out, and `attrs["units"]` the sign that a column's numbers carry.
    """
    records = Records(required, numeric, aliases or {}, dialect or Dialect())
    frame, notes = read_file(Path(path), records.dialect, records.fit, records.read, encoding_key)
    frame.attrs["notes"] = findings(path, tuple(notes))
    return frame


def unused_columns(path: Path, unused: Sequence[str], known: Sequence[str]) -> Note:
    message = f"{path.name}: the columns {', '.join(unused)} are not used. {nearest(unused[0], known)}"
    return Note("unused_columns", message)


def dates_in(path: Path, column: str, cells: Mapping[Any, str], dialect: Dialect | None) -> Dates:
    """The dates in some cells of a table of records, which are given by their line."""
    for line, text in cells.items():
        if not stamp(text):
            raise InputError(f"{path}, line {line}: '{text}' is not a date. Write it as 2024-03-28.")
    try:
        return read_dates(
            list(cells.values()), np.array(list(cells)), dialect.date_order if dialect else None, []
        )
    except InputError as error:
        raise InputError(f"{path}, {column}: {error}") from None


def _unadjusted(table: Table) -> tuple[Note, ...]:
    """For the first instrument, since a long table gives all the same columns."""
    owner, headers = table.fields[0]
    main = table.main.get(owner) if owner else None
    price = next((header for header, column in headers.items() if column == main), None)
    if price and (better := total_return_beside(table.by_header(headers), price)):
        text = f"'{price}' is taken, which has no dividends. `ipo data import` would take '{better[0]}'"
        return (Note("unadjusted_price", text),)
    return ()


def findings(path: Path, notes: tuple[Note, ...]) -> tuple[Note, ...]:
    """The notes that tell of something left out or doubtful, with the file's name."""
    return tuple(Note(kind, f"{Path(path).name}: {text}.") for kind, text in notes if kind != INFERRED)
