"""The one reader for every table. docs/data.md states its rules."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from ipo_core.errors import Note
from ipo_core.market.reading.dialect import Dialect
from ipo_core.market.reading.layout import fit_series
from ipo_core.market.reading.records import Records
from ipo_core.market.reading.series import Table, series_of
from ipo_core.market.reading.source import INFERRED, read_file


def read_table(path: Path, *, dialect: Dialect | None = None, percent: bool = False) -> Table:
    """A file of numbers by date, with all that was inferred about it.

    `percent` says that the table's unit is percent, so that a cell of 5% is 5 rather than 0.05.
    """
    dialect = dialect or Dialect()
    table, notes = read_file(
        Path(path), dialect, fit_series, partial(series_of, dialect=dialect, percent=percent)
    )
    return replace(table, notes=tuple(dict.fromkeys(notes)))


def read_series(path: Path, *, dialect: Dialect | None = None, percent: bool = False) -> pd.DataFrame:
    """Numbers by date: an ascending DatetimeIndex, float columns, NaN where a value is missing.

    Of an instrument's open, close and so on, only the column that a market uses is kept, under the
    instrument's name. `attrs["notes"]` tells what was left out or is doubtful, and `attrs["units"]` the
    sign that a column's numbers carry.
    """
    table = read_table(path, dialect=dialect, percent=percent)
    frame, units = table.frame, table.units
    if any(owner for owner, _ in table.fields):
        frame = frame[list(table.main.values())].set_axis(list(table.main), axis=1)
        units = {name: units[column] for name, column in table.main.items() if column in units}
    frame.attrs["units"] = units
    frame.attrs["notes"] = _findings(path, table.notes)
    return frame


def read_records(
    path: Path,
    *,
    required: tuple[str, ...],
    numeric: tuple[str, ...] | None,
    dialect: Dialect | None = None,
    aliases: Mapping[str, tuple[str, ...]] | None = None,
) -> pd.DataFrame:
    """A table without dates, indexed by each row's line in the file.

    Columns in `numeric` (all of them if None) are floats, NaN where empty, and 5% is 0.05; the others are
    text. Headers that match an expected name, or one of its `aliases`, in any letter case get that name.
    `attrs["notes"]` tells what was left out, and `attrs["units"]` the sign that a column's numbers carry.
    """
    records = Records(required, numeric, aliases or {}, dialect or Dialect())
    frame, notes = read_file(Path(path), records.dialect, records.fit, records.read)
    frame.attrs["notes"] = _findings(path, tuple(notes))
    return frame


def _findings(path: Path, notes: tuple[Note, ...]) -> tuple[Note, ...]:
    return tuple(Note(kind, f"{Path(path).name}: {text}.") for kind, text in notes if kind != INFERRED)
