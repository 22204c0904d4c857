"""The one reader for every table."""

from pathlib import Path

import pandas as pd

from ipo_core.market.reading.dialect import Dialect


def read_series(path: Path, *, dialect: Dialect | None = None) -> pd.DataFrame:
    """Numbers by date: an ascending DatetimeIndex, float columns, NaN where a value is missing."""
    return pd.read_csv(path, index_col=0, parse_dates=True).astype(float)


def read_records(
    path: Path, *, required: tuple[str, ...], numeric: tuple[str, ...] | None, dialect: Dialect | None = None
) -> pd.DataFrame:
    """A table without dates, indexed by each row's line in the file.

    Columns in `numeric` (all of them if None) are floats, NaN where empty; the others are text.
    """
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    table.index += 2
    for column in table.columns:
        if numeric is None or column in numeric:
            table[column] = table[column].replace("", "nan").astype(float)
    return table
