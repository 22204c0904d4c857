"""Each service's address and terms, and how its reply becomes a table of dates by series."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import read_table, require
from ipo_core.importer.tables.limits import check_unpacked
from ipo_tasks.downloads.client import Reply
from ipo_tasks.downloads.request import COUNTRIES

TERMS = {
    "ECB": "The European Central Bank allows reuse if it is credited as the source.",
    "BIS": "The Bank for International Settlements' terms for its statistics apply. Credit it as the source.",
    "OECD": "The OECD allows reuse with credit. Some of its series belong to third parties.",
    "FRED": "The terms of FRED, at the St. Louis Fed, apply, and so do those of each series' owner.",
    "Riksbank": "Sveriges Riksbank's terms apply, and so do those of each series' owner. Credit it.",
    "Bank of Canada": "The Bank of Canada allows reuse if it is credited as the source.",
    "RBA": "The Reserve Bank of Australia's terms apply. Credit it as the source.",
    "French": "The data are copyright Eugene Fama and Kenneth French, and come with no licence.",
    "Yahoo": "Yahoo's data are for personal use only.",
}
_FRENCH = "https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp"
OECD_AREAS = {country.currency: country.oecd for country in COUNTRIES.values()} | {
    **{"EUR": "EA20", "CZK": "CZE", "HUF": "HUN", "ILS": "ISR", "ISK": "ISL"},
    **{"KRW": "KOR", "MXN": "MEX", "PLN": "POL", "ZAR": "ZAF"},
}
_FRENCH_MISSING = -99.99


@dataclass(frozen=True)
class Download:
    provider: str
    name: str
    """Of its files: `NAME.reply.SUFFIX` as it came, and `NAME.csv` as a table."""
    suffix: str
    url: str
    read: Callable[[Path], pd.DataFrame]
    """It raises whatever its parser does when the reply is not what it should be."""
    columns: Sequence[str] = ()
    """Those that must have values."""
    send: Callable[[], Reply] | None = None


def _dates(periods: pd.Series) -> pd.DatetimeIndex:
    """A month stands for its last day."""
    dates = pd.DatetimeIndex(pd.to_datetime(periods, format="ISO8601"), name="date")
    return dates + pd.offsets.MonthEnd(0) if periods.str.len().eq(len("1999-01")).all() else dates


def _sdmx(dimension: str, names: Mapping[str, str], file: Path) -> pd.DataFrame:
    """`names` gives a column for each code of the dimension. Two values for one date are an error."""
    rows = pd.read_csv(file, dtype={"TIME_PERIOD": str, "OBS_VALUE": float}, low_memory=False)
    rows = rows.assign(date=_dates(rows["TIME_PERIOD"])).dropna(subset="OBS_VALUE")
    wide = rows.pivot(index="date", columns=dimension, values="OBS_VALUE")
    return wide.reindex(columns=list(names)).rename(columns=names)


def ecb(currencies: Sequence[str], start: dt.date) -> Download:
    """Daily reference rates, as units for one euro."""
    names = {code: code for code in currencies if code != "EUR"}
    url = (
        f"https://data-api.ecb.europa.eu/service/data/EXR/D.{'+'.join(names)}.EUR.SP00.A"
        f"?format=csvdata&detail=dataonly&startPeriod={start}"
    )
    return Download("ECB", "ecb", "csv", url, partial(_sdmx, "CURRENCY", names), list(names))


def bis(currencies: Sequence[str], start: dt.date, *, daily: bool) -> Download:
    """Policy rates in percent. The monthly ones are those at the month's end."""
    names = {"XM" if code == "EUR" else code[:2]: code for code in currencies}
    url = (
        f"https://stats.bis.org/api/v2/data/dataflow/BIS/WS_CBPOL/1.0/{'D' if daily else 'M'}."
        f"{'+'.join(names)}?format=csv&detail=dataonly&startPeriod={start if daily else f'{start:%Y-%m}'}"
    )
    name = "bis-daily" if daily else "bis"
    return Download("BIS", name, "csv", url, partial(_sdmx, "REF_AREA", names))


def _oecd(name: str, measure: str, names: Mapping[str, str], start: dt.date) -> Download:
    url = (
        "https://sdmx.oecd.org/public/rest/data/OECD.SDD.STES,DSD_STES@DF_FINMARK,4.0/"
        f"{'+'.join(names)}.M.{measure}.PA.....?startPeriod={start:%Y-%m}&format=csvfile"
    )
    return Download("OECD", name, "csv", url, partial(_sdmx, "REF_AREA", names))


def oecd_rates(currencies: Sequence[str], start: dt.date, *, overnight: bool = False) -> Download:
    """Three-month or overnight rates in percent, as monthly means."""
    name, measure = ("oecd-overnight", "IRSTCI") if overnight else ("oecd-rates", "IR3TIB")
    return _oecd(name, measure, {OECD_AREAS[code]: code for code in currencies}, start)


def oecd_yields(countries: Sequence[str], start: dt.date) -> Download:
    """Ten-year government yields in percent. They are monthly means, but the Swiss are the month's last."""
    download = _oecd("oecd-yields", "IRLT", {COUNTRIES[code].oecd: code for code in countries}, start)
    return replace(download, columns=countries)


def read_fred(series: str, column: str, file: Path) -> pd.DataFrame:
    rows = pd.read_csv(file, dtype={0: str, series: float}, na_values=".")
    dates = _dates(rows.iloc[:, 0])
    # FRED dates a month's mean on its first day, when nobody knew it.
    dates = dates + pd.offsets.MonthEnd(0) if (dates.day == 1).all() else dates
    return pd.DataFrame({column: rows[series].to_numpy()}, dates)


def fred(series: str, column: str, name: str) -> Download:
    url = f"https://fred.stlouisfed.org/graph/fredgraph.csv?id={series}"
    return Download("FRED", name, "csv", url, partial(read_fred, series, column), [column])


def fred_rate(currency: str) -> Download:
    """FRED's copy of the OECD's three-month rate."""
    return fred(f"IR3TIB01{'EZ' if currency == 'EUR' else currency[:2]}M156N", currency, f"fred-{currency}")


def _factor_table(file: Path) -> pd.DataFrame:
    if not zipfile.is_zipfile(file):
        raise ValueError("it is no zip file")
    table = read_table(file, dialect=Dialect(encoding="latin-1"), percent=True)
    require(file, table, list(table.frame.columns))
    return table.frame


def french_factors(data_set: str, columns: Sequence[str] = ()) -> Download:
    """The data set's first table, in percent."""
    url = f"{_FRENCH}/{data_set}_CSV.zip"
    return Download("French", f"french-{data_set}", "zip", url, _factor_table, columns)


def _local_market_returns(text: str) -> pd.Series:
    """A country's file stacks tables. This is the monthly one in its own currency, over all its firms."""
    found = re.search(
        r"Value-Weight +Local +Returns +All 4 Data Items Not Reqd.*\n"
        r"(?:.*--.*\n)? *Mkt .*\n((?: *\d{6} .*\n?)+)",
        text.replace("\r\n", "\n"),
    )
    if not found:
        raise ValueError("it has no table of monthly local returns")
    rows = pd.read_csv(io.StringIO(found[1]), sep=r"\s+", header=None, dtype={0: str, 1: float})
    returns = pd.Series(rows[1].to_numpy(), _dates(rows[0].str[:4] + "-" + rows[0].str[4:]))
    return returns[returns > _FRENCH_MISSING]


def _country_table(countries: Sequence[str], file: Path) -> pd.DataFrame:
    with zipfile.ZipFile(file) as archive:
        members = {Path(member.filename).stem.lower(): member for member in archive.infolist()}
        returns = {}
        for code in countries:
            member = members[str(COUNTRIES[code].french).lower()]
            check_unpacked(member.file_size, member.compress_size)
            returns[code] = _local_market_returns(archive.read(member).decode("latin-1"))
    return pd.concat(returns, axis=1, sort=True)


def french_countries(countries: Sequence[str]) -> Download:
    """Monthly total returns of each country's market, in percent."""
    url = f"{_FRENCH}/F-F_International_Countries.zip"
    return Download("French", "french-countries", "zip", url, partial(_country_table, countries), countries)
