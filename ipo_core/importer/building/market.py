"""Puts the series that a description names on one calendar, in the units of a market folder."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, within
from ipo_core.importer.building.forwards import outrights
from ipo_core.importer.building.resampling import common_dates, common_frequency, exchange_rates_on, sampled
from ipo_core.importer.building.source_files import SourceFiles
from ipo_core.importer.building.source_series import SourceSeries, to_percent
from ipo_core.importer.building.volatilities import volatility_points
from ipo_core.importer.building.yields import zero_rates
from ipo_core.importer.description import Asset, Description
from ipo_core.market.assets import REQUIRED
from ipo_core.market.calendar import Frequency
from ipo_core.market.currencies import Quote, currency_unit, hundredths_of, prices_in, sign_contradicts
from ipo_core.market.frames import refuse_repeats
from ipo_core.market.observed import STALE_AFTER

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Imported:
    tables: dict[str, pd.DataFrame]
    """By the name of their file, without `.csv`."""
    record: dict[str, Any]
    """The origin and treatment of every series."""
    remarks: list[str]
    """On where the market is shorter than its prices."""


def import_market(description: Description) -> Imported:
    files = SourceFiles((description.start, description.end))
    series: dict[str, dict[str, SourceSeries]] = {"prices": {}, "benchmark": {}}
    for table, key, sources in (
        ("prices", "assets", description.assets),
        ("benchmark", "benchmark", description.benchmark),
    ):
        with within(key):
            refuse_repeats((source.name for source in sources), "two series are")
        for at, source in enumerate(sources):
            with within(key, at):
                series[table][source.name] = files.levels(source)
    own = list(dict.fromkeys(currency_unit(asset.currency)[0] for asset in description.assets))
    series["rates"] = _rates(description, files, own)
    quoted_in = [currency_unit(asset.quoted_in)[0] for asset in description.assets if asset.quoted_in]
    needed = list(dict.fromkeys([*own, *quoted_in, *series["rates"], *description.constant_rates]))
    series["fx"] = _exchange_rates(description, files, needed)
    frequency = common_frequency(description, series["prices"])
    dates, remarks = common_dates(description, frequency, series)

    tables = {"assets": _assets(description.assets)}
    anchor = "USD" if any("USD" in (pair[:3], pair[3:]) for pair in series["fx"]) else needed[0]
    for at, asset in enumerate(description.assets):
        with within("assets", at):
            _to_whole_units(series["prices"][asset.name], asset)
    for name in ("prices", "benchmark", "rates"):
        columns = {label: sampled(item, dates, carry=name == "rates") for label, item in series[name].items()}
        if name == "rates":
            columns |= {code: np.full(len(dates), rate) for code, rate in description.constant_rates.items()}
        if columns:
            tables[name] = pd.DataFrame(columns, dates)
    if len(needed) > 1:
        quotes = [
            Quote(p, p[:3], p[3:], exchange_rates_on(item, dates, frequency))
            for p, item in series["fx"].items()
        ]
        with within("fx"):
            prices = prices_in(anchor, quotes, len(dates))
        spots = pd.DataFrame(prices, dates)[needed]
        for at, asset in enumerate(description.assets):
            with within("assets", at):
                tables["prices"][asset.name] *= _to_own_currency(
                    series["prices"][asset.name], asset, spots, frequency
                )
        suffix = "" if anchor == "USD" else anchor
        tables["fx"] = pd.DataFrame({code + suffix: prices[code] for code in needed if code != anchor}, dates)
        for pair, item in series["fx"].items():
            if pair[3:] != anchor:
                item.log(f"{'inverted' if pair[:3] == anchor else 'crossed'} to give {anchor} for one unit")
        if description.forwards:
            series["forwards"], tables["forwards"] = outrights(
                description.forwards, files, series["fx"], spots
            )
    elif description.forwards:
        with within("forwards"):
            raise InputError(f"the market has no currency but {needed[0]}. Remove the forwards.")
    for name, quoted in (
        ("yields", zero_rates(description.yields, files)),
        ("volatilities", volatility_points(description.volatilities, files)),
    ):
        if quoted:
            series[name] = quoted
            tables[name] = pd.DataFrame(
                {label: sampled(item, dates, carry=False) for label, item in quoted.items()}, dates
            )
    if factors := _factors(description, files):
        series["factors"] = factors
        tables["factors"] = pd.concat(
            {n: t.series for n, t in factors.items()}, axis=1, sort=True
        ).rename_axis("date")

    records = [{"table": t, "name": name, **item.record} for t in series for name, item in series[t].items()]
    records += [
        {"table": "rates", "name": code, "treatment": [f"a constant {rate:g}% a year"]}
        for code, rate in description.constant_rates.items()
    ]
    span = {"start": f"{dates[0]:%Y-%m-%d}", "end": f"{dates[-1]:%Y-%m-%d}"}
    record = {"format_version": FORMAT_VERSION, "frequency": frequency, **span, "series": records}
    return Imported(tables, record, remarks)


def _rates(description: Description, files: SourceFiles, needed: list[str]) -> dict[str, SourceSeries]:
    rates: dict[str, SourceSeries] = {}
    for at, source in enumerate(description.rates):
        with within("rates", at):
            if source.currency in (*rates, *description.constant_rates):
                raise InputError(f"{source.currency} already has a rate. Keep one.")
            item = rates[source.currency] = files.column(source, source.currency, percent=True)
            to_percent(item, source.unit)
            if source.day_count != "ACT/365":
                item.series = simple_rate(item.series, source.day_count)
                item.log(f"from {source.day_count} to simple interest on a year of 365 days")
    for code in needed:
        if code not in (*rates, *description.constant_rates):
            with within("rates"):
                raise InputError(
                    f"there is no interest rate for {code}. Add a file, or `constant_rates: {{{code}: 0}}`."
                )
    return rates


def simple_rate(percent: pd.Series, day_count: str) -> pd.Series:
    """The simple rate on a year of 365 days, in percent, that earns as much in a month as the quoted one.

    A BUS/252 rate r compounds to 1 + r over a year's business days, so a month earns (1 + r)^(1/12) - 1.
    """
    if day_count == "BUS/252":
        return 1200 * ((1 + percent / 100) ** (1 / 12) - 1)
    return percent * 365 / 360 if day_count == "ACT/360" else percent


def _exchange_rates(
    description: Description, files: SourceFiles, needed: list[str]
) -> dict[str, SourceSeries]:
    """By pair. A pair that is named wins over the same one in a file of many."""
    named: dict[str, SourceSeries] = {}
    others: dict[str, SourceSeries] = {}
    pairs = [source.pair for source in description.fx if source.pair]
    legs = {leg for pair in pairs for leg in (pair[:3], pair[3:])}
    for at, source in enumerate(description.fx):
        with within("fx", at):
            if source.pair and not named.keys().isdisjoint((source.pair, source.pair[3:] + source.pair[:3])):
                raise InputError(f"{source.pair} is already given. Keep one.")
            if source.pair:
                new = {source.pair: files.column(source, source.pair)}
                named |= new
            else:
                columns = {name.upper(): column for name, column in files.table(source)[0].main.items()}
                codes = [code for code in columns if code in {"USD", *needed, *legs} - {source.per}]
                if not codes:
                    raise InputError(
                        f"{source.file} has no column for any of {', '.join(needed)}. Give `pair`."
                    )
                new = {f"{source.per}{code}": files.take(source, columns[code]) for code in codes}
                others = new | others
            for item in new.values():
                files.require_positive(item, "Leave missing values empty.")
                stated = source.pair and "units" not in source.model_fields_set
                if (units := files.units(source, item) if stated else source.units) != 1:
                    item.series = item.series / units
                    item.log(f"divided by {units:g}{', as the file says' * bool(stated)}")
    rates = dict(named)
    for pair, item in others.items():
        if pair[3:] not in _linked(pair[:3], list(rates)):
            rates[pair] = item
    for code in needed:
        if code not in _linked(needed[0], list(rates)):
            with within("fx"):
                raise InputError(
                    f"no exchange rate links {code} to {needed[0]}. Add a file with a pair for it."
                )
    return rates if len(needed) > 1 else {}


def _linked(code: str, pairs: list[str]) -> set[str]:
    return set(prices_in(code, [Quote(pair, pair[:3], pair[3:], np.ones(1)) for pair in pairs], 1))


def _factors(description: Description, files: SourceFiles) -> dict[str, SourceSeries]:
    factors: dict[str, SourceSeries] = {}
    for at, source in enumerate(description.factors):
        with within("factors", at):
            percent = source.unit == "percent"
            for column in files.table(source, percent=percent)[0].frame.columns:
                name = source.prefix + column.upper().replace("-", "_").replace(" ", "_")
                if name in factors:
                    raise InputError(f"two factors are named '{name}'. Give each file a `prefix`.")
                factors[name] = item = files.take(source, column, percent=percent)
                if percent:
                    item.series = item.series / 100
                    item.log("from percent to decimals")
    return factors


def _to_whole_units(item: SourceSeries, asset: Asset) -> None:
    sign = item.record["sign"]
    code = asset.quoted_in or asset.currency
    if sign and sign_contradicts(sign, code) and (small := hundredths_of(code)):
        code = code if sign_contradicts(sign, small) else small
    if sign_contradicts(sign, code):
        raise InputError(
            f"{item.record['file']}: the prices carry the sign {sign}, but are described as {code}. "
            "Correct `currency`, or set `quoted_in`."
        )
    quoted_in, units = currency_unit(code)
    if asset.values == "levels" and units != 1:
        item.series = item.series / 100
        item.log(f"from hundredths to {quoted_in}")


def _to_own_currency(
    item: SourceSeries, asset: Asset, spots: pd.DataFrame, frequency: Frequency
) -> pd.Series | float:
    """Units of the asset's currency for one of its quotes', on the market's dates.

    These are the rates at which the market values it, so that its value in the quotes' currency is kept.
    """
    currency, quoted_in = (
        currency_unit(code)[0] for code in (asset.currency, asset.quoted_in or asset.currency)
    )
    if quoted_in == currency:
        return 1.0
    known = spots.ffill(limit=STALE_AFTER[frequency])
    rate = known[quoted_in] / known[currency]
    if rate[: item.series.index[-1] + pd.Timedelta(days=3)].isna().all():
        raise InputError(
            f"the prices end before the exchange rates from {quoted_in} start. Add earlier rates."
        )
    item.log(f"from {quoted_in} to {currency} at each date's last known exchange rate")
    return rate


def _assets(assets: list[Asset]) -> pd.DataFrame:
    rows = []
    for at, asset in enumerate(assets):
        for tag in asset.tags:
            if tag.lower() in (*REQUIRED, "cost"):
                with within("assets", at, "tags", tag):
                    raise InputError("this is a column of every market. Give the tag another name.")
        row = {"asset": asset.name, "currency": currency_unit(asset.currency)[0], "class": asset.asset_class}
        given = asset.model_dump(include={"cost", "instrument", "multiplier"}, exclude_none=True)
        rows.append(row | given | asset.tags)
    return pd.DataFrame(rows)
