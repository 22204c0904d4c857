"""Reads a market's files in ipo's own format, with nothing to infer.

Each function gives None for any other file, and for any that the full reader would refuse or remark on.
"""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ipo_core.errors import InputError
from ipo_core.files import decoded, file_bytes
from ipo_core.importer.tables import limits, synonyms
from ipo_core.importer.tables.date_formats import FIRST_YEAR, LAST_YEAR, stamp
from ipo_core.importer.tables.missing import HIGHEST_CODE
from ipo_core.importer.tables.records import REMARK
from ipo_core.market.assets import REQUIRED

_NAME = re.compile(r"[\w^][\w.&=^/%()-]*( [\w.&=^/%()-]+)*")
_COST = re.compile(r"([0-9](\.[0-9]+)?(e-[0-9]{1,2})?)?")


def plain_series(path: Path) -> pd.DataFrame | None:
    """As `read_series`, for `date` and names, then rows of an ISO date and bare numbers, oldest first."""
    try:
        header, _, body = file_bytes(path).partition(b"\n")
        first, *names = decoded(header).removesuffix("\r").split(",")
    except InputError:
        return None
    if first != "date" or not _are_series_names(names) or body.translate(None, b"0123456789.,-+e\r\n"):
        return None
    types = {"date": pa.date32()} | dict.fromkeys(names, pa.float64())
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(body),
            pa.csv.ReadOptions(column_names=list(types), use_threads=False, block_size=2**24),
            convert_options=pa.csv.ConvertOptions(column_types=types, null_values=[""]),
        )
    except pa.ArrowInvalid:
        return None
    dates = pd.DatetimeIndex(table["date"].to_numpy().astype("datetime64[us]"), name="date")
    values = np.array([column.to_numpy() for column in table.columns[1:]]).T
    ascending = dates.is_monotonic_increasing and dates.is_unique and 0 < len(dates) <= limits.DATES
    if not (ascending and dates[0].year >= FIRST_YEAR and dates[-1].year <= LAST_YEAR):
        return None
    if (values <= HIGHEST_CODE).any() or np.isinf(values).any() or np.isnan(values).all(axis=0).any():
        return None
    frame = pd.DataFrame(values, dates, names, copy=False)
    frame.attrs = {"units": {}, "notes": ()}
    return frame


def plain_assets(path: Path) -> pd.DataFrame | None:
    """As `read_records`, for `asset,currency,class` and further names, then a whole row on each line."""
    try:
        header, *rows = (line.split(",") for line in re.split(r"\r?\n", decoded(file_bytes(path)).rstrip()))
    except InputError:
        return None
    spellings = {synonyms.fold(name) for name in header}
    costs = set(map(synonyms.fold, ("cost", *synonyms.ALIASES["cost"])))
    if tuple(header[:3]) != REQUIRED or len(spellings) < len(header) or not all(map(_is_name, header)):
        return None
    if (
        spellings & costs != {"cost"} & set(header)
        or not rows
        or not all(_is_asset(row, header) for row in rows)
    ):
        return None
    frame = pd.DataFrame(rows, np.arange(len(rows)) + 2, header)
    if "cost" in header:
        frame["cost"] = [float(cell or "nan") for cell in frame["cost"]]
    frame.attrs = {"units": {}, "notes": ()}
    return frame


def _is_asset(row: list[str], header: list[str]) -> bool:
    """Not a remark, a second header, or a row with a cell that needs more than a plain read."""
    return (
        len(row) == len(header)
        and all(row[:3])
        and synonyms.fold(row[0]) not in ("", "asset")
        and not REMARK.match(row[0])
        and all(
            _COST.fullmatch(cell) if name == "cost" else not cell or _is_name(cell)
            for name, cell in zip(header, row, strict=True)
        )
    )


def _is_name(cell: str) -> bool:
    """Text that needs no trimming, unquoting or normalising."""
    return bool(_NAME.fullmatch(cell)) and unicodedata.is_normalized("NFC", cell)


def _are_series_names(names: list[str]) -> bool:
    """Different names, and none that could head a column of dates or tickers, or be a date itself."""
    return 0 < len(set(names)) == len(names) < limits.COLUMNS and not any(
        not _is_name(name)
        or synonyms.names_dates(name, loosely=True)
        or synonyms.key_rank(name) < len(synonyms.KEYS)
        or stamp(name)
        for name in names
    )
