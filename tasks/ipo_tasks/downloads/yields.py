"""Central banks' daily ten-year government yields, in percent."""

import datetime as dt
import io
import json
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xlrd

from ipo_tasks.downloads.providers import Download, fred

_RIKSBANK = {code: f"{code}GVB10Y" for code in ("DE", "GB", "JP", "FR", "NL", "FI", "NO", "DK")}
_RIKSBANK["SE"] = "SEGVB10YC"
_CANADA, _AUSTRALIA = "BD.CDN.10YR.DQ.YLD", "FCMYGBAG10D"
_RBA = "https://www.rba.gov.au/statistics/tables"
_RBA_NEW_TABLE = dt.date(2013, 5, 20)
_RBA_TITLES = 10
"""Rows above the one that names the series."""


def daily_yields(country: str, start: dt.date) -> list[Download]:
    """The parts of a country's history, oldest first. There are none if no free service has it."""
    name = f"yield-{country}"
    if country == "US":
        return [fred("DGS10", country, name)]
    if country in _RIKSBANK:
        url = f"https://api.riksbank.se/swea/v1/Observations/{_RIKSBANK[country]}/{start}"
        return [Download("Riksbank", name, "json", url, partial(_riksbank, country), [country])]
    if country == "CA":
        url = f"https://www.bankofcanada.ca/valet/observations/{_CANADA}/json?start_date={start}"
        return [Download("Bank of Canada", name, "json", url, _valet, [country])]
    if country == "AU":
        old = Download("RBA", f"{name}-old", "xls", f"{_RBA}/xls-hist/f02dhist.xls", _rba_workbook, [country])
        new = Download("RBA", name, "csv", f"{_RBA}/csv/f2-data.csv", _rba_text, [country])
        return [old, new] if start < _RBA_NEW_TABLE - dt.timedelta(days=7) else [new]
    return []


def _table(country: str, values: dict[Any, object]) -> pd.DataFrame:
    return pd.DataFrame({country: pd.to_numeric(list(values.values()))}, pd.to_datetime(list(values)))


def _riksbank(country: str, file: Path) -> pd.DataFrame:
    return _table(country, {row["date"]: row["value"] for row in json.loads(file.read_bytes())})


def _valet(file: Path) -> pd.DataFrame:
    rows = json.loads(file.read_bytes())["observations"]
    return _table("CA", {row["d"]: row[_CANADA].get("v") for row in rows if _CANADA in row})


def _rba_text(file: Path) -> pd.DataFrame:
    text = file.read_text("latin-1")
    rows = pd.read_csv(io.StringIO(text[text.index("Series ID") :]), index_col=0)[_AUSTRALIA].dropna()
    return pd.DataFrame({"AU": rows.to_numpy(float)}, pd.to_datetime(rows.index, format="%d-%b-%Y"))


def _rba_workbook(file: Path) -> pd.DataFrame:
    sheet = xlrd.open_workbook(str(file), logfile=io.StringIO()).sheet_by_name("Data")
    names, *rows = map(sheet.row_values, range(_RBA_TITLES, sheet.nrows))
    yields = pd.DataFrame(rows, columns=["day", *names[1:]]).set_index("day")[_AUSTRALIA]
    yields = pd.to_numeric(yields, errors="coerce").dropna()
    return _table("AU", {xlrd.xldate_as_datetime(day, sheet.book.datemode): y for day, y in yields.items()})
