"""Downloads what a request needs, and describes the files to the importer."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ipo_core.errors import InputError
from ipo_core.importer.description import Description
from ipo_core.market.currencies import currency_unit
from ipo_tasks.downloads import bonds, providers
from ipo_tasks.downloads.draft import Draft
from ipo_tasks.downloads.rates import short_rates
from ipo_tasks.downloads.request import COUNTRIES, REQUEST, Request, Ticker
from ipo_tasks.downloads.yahoo import yahoo

_US_FACTORS = "F-F_Research_Data_Factors"
_DAY = pd.Timedelta(days=1)
_YEAR = pd.Timedelta(days=366)
_Entries = list[dict[str, Any]]


def describe(request: Request, draft: Draft, caveats: Mapping[str, str]) -> tuple[Description, list[str]]:
    """With sentences on what limits the market's dates, and on what stands in for a missing series.

    `caveats` has the assets of the market that is refreshed, each with its caveat.
    """
    tickers = _tickers(request, draft, caveats)
    indices = _equities(request, draft) + _bonds(request, draft, caveats)
    assets = indices + tickers
    codes = [code for asset in assets for code in (asset["currency"], asset.get("quoted_in")) if code]
    currencies = list(dict.fromkeys([request.base, *(currency_unit(code)[0] for code in codes)]))
    ends, remarks = _index_ends(indices, draft)
    ends |= {asset["name"]: draft.tables[asset["file"].stem].attrs["today"] - _DAY for asset in tickers}
    fx, starts = [], {}
    if len(currencies) > 1:
        table = draft.fetch(providers.ecb(list(dict.fromkeys(["USD", *currencies])), request.start))
        fx = [{"file": draft.file("ecb"), "per": "EUR"}]
        # A month may end on a weekend, and on a holiday before that.
        holidays = int(request.frequency_in_force in ("monthly", "quarterly"))
        quoted = table.get(request.base, table["USD"]).dropna().index
        ends["the ECB"] = quoted[-1] + pd.offsets.BDay(1 + holidays) - _DAY
        starts["exchange rate"] = quoted[0]
    last = min(ends, key=lambda name: ends[name])
    if any(asset["name"] == last for asset in indices):
        remarks.append(f"The market ends on {ends[last]:%Y-%m-%d}, with the last value of {last}.")
    if floating := [code for code in currencies if code not in request.constant_rates]:
        rates, filled = short_rates(request, draft, floating, ends[last])
        draft.keep("short-rates", rates)
        remarks += filled
        if request.base in floating:
            starts["short rate"] = rates[request.base].first_valid_index()
    # Other currencies join the market when they start, but nothing can be valued without the base.
    start = max([pd.Timestamp(request.start), *starts.values()])
    if start - pd.Timestamp(request.start) > _YEAR / 4:
        needed = max(starts, key=lambda name: starts[name])
        remarks.append(f"The market cannot start before {start:%Y-%m-%d}, the base's first {needed}.")
    given = {
        "frequency": request.frequency_in_force,
        "start": start.date(),
        "end": ends[last].date(),
        "assets": assets,
        "fx": fx,
        "rates": [
            {"file": draft.file("short-rates"), "currency": code, "column": code, "dated": "exact"}
            for code in floating
        ],
        "constant_rates": {code: rate for code, rate in request.constant_rates.items() if code in currencies},
        "factors": _factors(request, draft),
    }
    remarks += [
        f"{asset['name']}: {asset['tags']['caveat']}." for asset in assets if "caveat" in asset["tags"]
    ]
    return Description.model_validate(given), remarks


def _index_ends(indices: _Entries, draft: Draft) -> tuple[dict[str, pd.Timestamp], list[str]]:
    """The last dates that the market waits for, and a sentence for each index that it does not wait for.

    An index that is published late has not been delisted. One that is over a year behind its table has.
    """
    ends, remarks = {}, []
    for asset in indices:
        table = draft.tables[asset["file"].stem]
        last = table[asset["column"]].dropna().index[-1]
        if table.index[-1] - last <= _YEAR:
            ends[asset["name"]] = last
        else:
            remarks.append(f"{asset['name']} stops on {last:%Y-%m-%d}. The market goes on without it.")
    return ends, remarks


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


def _bonds(request: Request, draft: Draft, caveats: Mapping[str, str]) -> _Entries:
    if not (countries := request.countries_in_force):
        return []
    yields, means = bonds.month_end_yields(request, draft, caveats)
    returns = {code: 100 * bonds.par_bond_returns(yields[code] / 100) for code in countries}
    draft.keep("bond-returns", pd.concat(returns, axis=1, sort=True))
    return [
        _index(code, "BOND", "bond", **({"caveat": bonds.CAVEAT} if code in means else {}))
        | {"file": draft.file("bond-returns")}
        for code in countries
    ]


def _tickers(request: Request, draft: Draft, caveats: Mapping[str, str]) -> _Entries:
    """Asks what only the user can know.

    A ticker that the market holds from a request without these questions gets a caveat, so that a schedule's
    refresh goes on.
    """
    assets, questions = [], []
    for each in request.tickers:
        download = yahoo(each.ticker, request.start, draft.now)
        facts = draft.fetch(download).attrs
        quoted, doubts = facts["currency"], _doubts(each, facts)
        currency = {"currency": each.currency, "quoted_in": quoted} if each.currency else {"currency": quoted}
        if each.ticker not in caveats or "total_return" in each.model_fields_set:
            questions += [f"{each.ticker}: {doubt}." for doubt in doubts]
        tags = {"caveat": ". Also, ".join(doubts)} if doubts else {}
        file = draft.file(download.name)
        assets.append(
            {"name": each.ticker, "file": file, "class": each.asset_class, "tags": tags, **currency}
        )
    if questions:
        raise InputError("\n".join(questions))
    return assets


def _doubts(ticker: Ticker, facts: Mapping[Any, Any]) -> list[str]:
    """Each with the option that settles it."""
    doubts, quoted = [], currency_unit(facts["currency"])[0]
    if not (ticker.currency or facts["is_share"]):
        doubts.append(
            f"it is quoted in {quoted}, but a hedge needs the currency of what it holds. Give that as "
            f"`--ticker {ticker.ticker}:{ticker.asset_class}:CODE`, with {quoted} if it is the same, or as "
            f"its `currency` in {REQUEST}"
        )
    if facts["doubt"] and not ticker.total_return:
        doubts.append(
            f"its return may lack income, since {facts['doubt']}. Choose an accumulating fund or a "
            f"total-return index. If nothing is missing, give `--total-return {ticker.ticker}`, or "
            f"`total_return: true` in {REQUEST}"
        )
    return doubts


def _factors(request: Request, draft: Draft) -> _Entries:
    entries = []
    for prefix, data_set in request.factors.items():
        download = providers.french_factors(data_set)
        draft.fetch(download)
        entries.append({"file": draft.file(download.name), "unit": "percent", "prefix": f"{prefix}_"})
    return entries
