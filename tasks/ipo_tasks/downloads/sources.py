"""Downloads what a request needs, and describes the files to the importer."""

from typing import Any

import pandas as pd

from ipo_core.market.currencies import currency_unit
from ipo_core.market.importing.description import Description
from ipo_tasks.downloads import bonds, providers
from ipo_tasks.downloads.draft import Draft
from ipo_tasks.downloads.request import COUNTRIES, Request
from ipo_tasks.downloads.yahoo import yahoo

_US_FACTORS = "F-F_Research_Data_Factors"
_ON_360_DAYS = ("USD", "EUR", "CHF", "SEK", "NOK", "DKK", "CZK", "HUF")
_DAY = pd.Timedelta(days=1)
_Entries = list[dict[str, Any]]


def describe(request: Request, draft: Draft) -> tuple[Description, str]:
    """With a sentence on what ends the market, if that is a country's series."""
    indices = _equities(request, draft) + _bonds(request, draft)
    assets = indices + _tickers(request, draft)
    codes = [code for asset in assets for code in (asset["currency"], asset.get("quoted_in")) if code]
    currencies = list(dict.fromkeys([request.base, *(currency_unit(code)[0] for code in codes)]))
    ends = {asset["name"]: _known_until(asset, draft) for asset in assets}
    fx = []
    if len(currencies) > 1:
        table = draft.fetch(providers.ecb(list(dict.fromkeys(["USD", *currencies])), request.start))
        fx = [{"file": draft.file("ecb"), "per": "EUR"}]
        # A month may end on a weekend, and on a holiday before that.
        holidays = int(request.frequency_in_force in ("monthly", "quarterly"))
        ends["the ECB"] = table.index[-1] + pd.offsets.BDay(1 + holidays) - _DAY
    last = min(ends, key=lambda name: ends[name])
    given = {
        "frequency": request.frequency_in_force,
        "end": ends[last].date(),
        "assets": assets,
        "fx": fx,
        "rates": _rates(request, draft, [code for code in currencies if code not in request.constant_rates]),
        "constant_rates": {code: rate for code, rate in request.constant_rates.items() if code in currencies},
        "factors": _factors(request, draft),
    }
    is_index = any(asset["name"] == last for asset in indices)
    remark = f"The market ends on {given['end']}, with the last value of {last}." if is_index else ""
    return Description.model_validate(given), remark


def _known_until(asset: dict[str, Any], draft: Draft) -> pd.Timestamp:
    """An index that is published late has not been delisted, so the market waits for it. A ticker may end."""
    table = draft.tables[asset["file"].stem]
    if "today" in table.attrs:
        return pd.Timestamp(table.attrs["today"] - _DAY)
    return pd.Timestamp(table[asset["column"]].dropna().index[-1])


def _index(code: str, suffix: str, asset_class: str, **tags: str) -> dict[str, Any]:
    return {
        "name": f"{code}_{suffix}",
        "currency": COUNTRIES[code].currency,
        "class": asset_class,
        "tags": {"country": code, **tags},
        "column": code,
        "values": "percent_returns",
    }


def _equities(request: Request, draft: Draft) -> _Entries:
    countries = request.countries_in_force
    assets = {
        code: _index(code, "EQ", "equity") | {"file": draft.file("french-countries")} for code in countries
    }
    if "US" in assets:
        download = providers.french_factors(_US_FACTORS, ["Mkt-RF", "RF"])
        draft.fetch(download)
        assets["US"] |= {"file": draft.file(download.name), "column": "Mkt-RF", "plus": "RF"}
    if others := [code for code in countries if code != "US"]:
        draft.fetch(providers.french_countries(others))
    return list(assets.values())


def _bonds(request: Request, draft: Draft) -> _Entries:
    if not (countries := request.countries_in_force):
        return []
    yields = draft.fetch(providers.oecd_yields(countries, request.start))
    returns = {code: 100 * bonds.par_bond_returns(yields[code] / 100) for code in countries}
    draft.keep("bond-returns", pd.concat(returns, axis=1, sort=True))
    file = draft.file("bond-returns")
    return [_index(code, "BOND", "bond", caveat=bonds.CAVEAT) | {"file": file} for code in countries]


def _tickers(request: Request, draft: Draft) -> _Entries:
    assets = []
    for each in request.tickers:
        download = yahoo(each.ticker, request.start, draft.now)
        quoted = draft.fetch(download).attrs["currency"]
        currency = {"currency": each.currency, "quoted_in": quoted} if each.currency else {"currency": quoted}
        assets.append(
            {"name": each.ticker, "file": draft.file(download.name), "class": each.asset_class, **currency}
        )
    return assets


def _rates(request: Request, draft: Draft, currencies: list[str]) -> _Entries:
    if not currencies:
        return []
    if request.rates == "bis":
        daily = request.frequency_in_force in ("daily", "weekly")
        downloads = [providers.bis(currencies, request.start, daily=daily)]
    elif request.rates == "oecd":
        downloads = [providers.oecd_rates(currencies, request.start)]
    else:
        downloads = [providers.fred(code) for code in currencies]
    return [
        {
            "file": draft.file(download.name),
            "currency": code,
            "column": code,
            "day_count": "ACT/360" if code in _ON_360_DAYS else "ACT/365",
        }
        for download in downloads
        for code in draft.fetch(download).columns
    ]


def _factors(request: Request, draft: Draft) -> _Entries:
    entries = []
    for prefix, data_set in request.factors.items():
        download = providers.french_factors(data_set)
        draft.fetch(download)
        entries.append({"file": draft.file(download.name), "unit": "percent", "prefix": f"{prefix}_"})
    return entries
