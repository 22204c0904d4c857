"""Puts the series that a description names on one calendar, in the units of a market folder."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, within
from ipo_core.market.assets import REQUIRED
from ipo_core.market.currencies import Quote, currency_unit, prices_in, sign_contradicts
from ipo_core.market.frames import refuse_repeats
from ipo_core.market.importing.description import Asset, Description, Frequency
from ipo_core.market.importing.sources import PERIOD_ENDS, Files, Taken, require_positive

FORMAT_VERSION = 1
_DIVISORS = {"percent": 1, "decimal": 0.01, "basis_points": 100}
_PENCE_SIGNS = ("p", "GBp", "GBX")
# Weekdays without a price that the last period may end with, and still count as over.
_CLOSING_HOLIDAYS = {"daily": 0, "weekly": 0, "monthly": 1}


@dataclass(frozen=True, eq=False)
class Imported:
    tables: dict[str, pd.DataFrame]
    """By the name of their file, without `.csv`."""
    record: dict[str, Any]
    """The origin and treatment of every series."""


def import_market(description: Description) -> Imported:
    files = Files()
    series: dict[str, dict[str, Taken]] = {"prices": {}, "benchmark": {}}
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
    frequency = _frequency(description, series["prices"])
    dates = _calendar(description, frequency, series)

    tables = {"assets": _assets(description.assets)}
    anchor = "USD" if any("USD" in (pair[:3], pair[3:]) for pair in series["fx"]) else needed[0]
    for at, asset in enumerate(description.assets):
        with within("assets", at):
            _to_own_currency(series["prices"][asset.name], asset, series["fx"], anchor)
    for name in ("prices", "benchmark", "rates"):
        columns = {
            label: _sampled(taken, dates, carry=name == "rates") for label, taken in series[name].items()
        }
        if name == "rates":
            columns |= {code: np.full(len(dates), rate) for code, rate in description.constant_rates.items()}
        if columns:
            tables[name] = pd.DataFrame(columns, dates)
    if len(needed) > 1:
        quotes = [
            Quote(p, p[:3], p[3:], _sampled(taken, dates, carry=True)) for p, taken in series["fx"].items()
        ]
        with within("fx"):
            prices = prices_in(anchor, quotes, len(dates))
        suffix = "" if anchor == "USD" else anchor
        tables["fx"] = pd.DataFrame({code + suffix: prices[code] for code in needed if code != anchor}, dates)
        for pair, taken in series["fx"].items():
            if pair[3:] != anchor:
                taken.did(f"{'inverted' if pair[:3] == anchor else 'crossed'} to give {anchor} for one unit")
    if factors := _factors(description, files):
        series["factors"] = factors
        tables["factors"] = pd.concat(
            {n: t.series for n, t in factors.items()}, axis=1, sort=True
        ).rename_axis("date")

    records = [
        {"table": t, "name": name, **taken.record} for t in series for name, taken in series[t].items()
    ]
    records += [
        {"table": "rates", "name": code, "treatment": [f"a constant {rate:g}% a year"]}
        for code, rate in description.constant_rates.items()
    ]
    span = {"start": f"{dates[0]:%Y-%m-%d}", "end": f"{dates[-1]:%Y-%m-%d}"}
    return Imported(
        tables, {"format_version": FORMAT_VERSION, "frequency": frequency, **span, "series": records}
    )


def _rates(description: Description, files: Files, needed: list[str]) -> dict[str, Taken]:
    rates: dict[str, Taken] = {}
    for at, source in enumerate(description.rates):
        with within("rates", at):
            if source.currency in (*rates, *description.constant_rates):
                raise InputError(f"{source.currency} already has a rate. Keep one.")
            taken = rates[source.currency] = files.column(source, source.currency, percent=True)
            if source.unit != "percent" and taken.record["sign"] not in ("%", "bp", "bps"):
                taken.series = taken.series / _DIVISORS[source.unit]
                taken.did(f"from {source.unit.replace('_', ' ')} to percent")
    for code in needed:
        if code not in (*rates, *description.constant_rates):
            with within("rates"):
                raise InputError(
                    f"there is no interest rate for {code}. Add a file, or `constant_rates: {{{code}: 0}}`."
                )
    return rates


def _exchange_rates(description: Description, files: Files, needed: list[str]) -> dict[str, Taken]:
    """By pair. A pair that is named wins over the same one in a file of many."""
    named: dict[str, Taken] = {}
    others: dict[str, Taken] = {}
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
            for taken in new.values():
                require_positive(taken, "Leave missing values empty.")
                if source.units != 1:
                    taken.series = taken.series / source.units
                    taken.did(f"divided by {source.units:g}")
    rates = dict(named)
    for pair, taken in others.items():
        if pair[3:] not in _linked(pair[:3], list(rates)):
            rates[pair] = taken
    for code in needed:
        if code not in _linked(needed[0], list(rates)):
            with within("fx"):
                raise InputError(
                    f"no exchange rate links {code} to {needed[0]}. Add a file with a pair for it."
                )
    return rates if len(needed) > 1 else {}


def _linked(code: str, pairs: list[str]) -> set[str]:
    return set(prices_in(code, [Quote(pair, pair[:3], pair[3:], np.ones(1)) for pair in pairs], 1))


def _factors(description: Description, files: Files) -> dict[str, Taken]:
    factors: dict[str, Taken] = {}
    for at, source in enumerate(description.factors):
        with within("factors", at):
            percent = source.unit == "percent"
            for column in files.table(source, percent=percent)[0].frame.columns:
                name = source.prefix + column.upper().replace("-", "_").replace(" ", "_")
                if name in factors:
                    raise InputError(f"two factors are named '{name}'. Give each file a `prefix`.")
                factors[name] = taken = files.take(source, column, percent=percent)
                if percent:
                    taken.series = taken.series / 100
                    taken.did("from percent to decimals")
    return factors


def _frequency(description: Description, prices: dict[str, Taken]) -> Frequency:
    order, found = list(PERIOD_ENDS), []
    for at, taken in enumerate(prices.values()):
        with within("assets", at):
            if taken.frequency is None:
                raise InputError(
                    f"{taken.record['file']} is not daily, weekly or monthly. Give such a history."
                )
            if description.frequency and order.index(taken.frequency) > order.index(description.frequency):
                raise InputError(
                    f"{taken.record['file']} is {taken.frequency}, and as {description.frequency} prices it "
                    f"would seem to have little risk. Set `frequency: {taken.frequency}`."
                )
        found.append(taken.frequency)
    return description.frequency or max(found, key=order.index)


def _calendar(
    description: Description, frequency: Frequency, series: dict[str, dict[str, Taken]]
) -> pd.DatetimeIndex:
    """The ends of whole weeks or months, or the weekdays on which any asset has a price."""
    traded = pd.DatetimeIndex(
        np.unique(np.concatenate([taken.series.index for taken in series["prices"].values()]))
    )
    over = traded[-1] + pd.offsets.BDay(1 + _CLOSING_HOLIDAYS[frequency]) - pd.Timedelta(days=1)
    spans = {"the prices": (traded[0], over)}
    for name, taken in (series["fx"] | series["rates"]).items():
        # A monthly value still holds in the weeks after it.
        slack = pd.Timedelta(days=27) if taken.frequency in ("monthly", None) else pd.Timedelta(days=4)
        spans[name] = (taken.series.index[0], taken.series.index[-1] + slack)
    start = pd.Timestamp(description.start or max(first for first, _ in spans.values()))
    end = pd.Timestamp(description.end or min(last for _, last in spans.values()))
    start, end = max(start, traded[0]), min(end, over)
    if frequency == "daily":
        dates = traded[(traded >= start) & (traded <= end) & (traded.day_of_week < 5)]
    else:
        dates = pd.date_range(start, end, freq=PERIOD_ENDS[frequency])
    if len(dates) < 3:
        shown = "; ".join(f"{name} {first:%Y-%m} to {last:%Y-%m}" for name, (first, last) in spans.items())
        with within("start" if description.start else "assets"):
            raise InputError(
                f"fewer than three dates are common to the files, `start` and `end` ({shown}). Widen them."
            )
    return dates.rename("date")


def _sampled(taken: Taken, dates: pd.DatetimeIndex, *, carry: bool) -> np.ndarray:
    """Each period's last value. A period without one stays empty, or with `carry` takes the one before."""
    rows = taken.series.index.searchsorted(dates, "right") - 1
    period_starts = dates[:-1].insert(0, dates[0] - (dates[1] - dates[0]) - pd.Timedelta(days=3))
    own = (rows >= 0) & (taken.series.index[rows] > period_starts)
    if not taken.series.index[rows[own]].equals(dates[own]):
        taken.did("the last value of each period taken")
    if old := int((~own & (rows >= 0)).sum()):
        taken.did(f"{old} dates without a value {'take the last one before' if carry else 'are left empty'}")
    # After its last value a series stays empty, so that checks and orders can see how old that value is.
    ended = np.r_[False, rows[:-1] == len(taken.series) - 1]
    return np.where(own | (carry & (rows >= 0) & ~ended), taken.series.to_numpy()[rows], np.nan)


def _to_own_currency(taken: Taken, asset: Asset, pairs: dict[str, Taken], anchor: str) -> None:
    currency, sign = currency_unit(asset.currency)[0], taken.record["sign"]
    code = asset.quoted_in or asset.currency
    code = "GBp" if code == "GBP" and sign in _PENCE_SIGNS else code
    if sign_contradicts(sign, code):
        raise InputError(
            f"{taken.record['file']}: the prices carry the sign {sign}, but are described as {code}. "
            "Correct `currency`, or set `quoted_in`."
        )
    quoted_in, units = currency_unit(code)
    if asset.values == "levels" and units != 1:
        taken.series = taken.series / 100
        taken.did(f"from hundredths to {quoted_in}")
    if quoted_in != currency:
        dates = taken.series.index
        quotes = [
            Quote(p, p[:3], p[3:], t.series.reindex(dates, method="ffill").to_numpy())
            for p, t in pairs.items()
        ]
        prices = prices_in(anchor, quotes, len(dates))
        taken.series = (taken.series * prices[quoted_in] / prices[currency]).dropna()
        if taken.series.empty:
            raise InputError(
                f"the prices end before the exchange rates from {quoted_in} start. Add earlier rates."
            )
        taken.did(f"from {quoted_in} to {currency} at each date's last known exchange rate")


def _assets(assets: list[Asset]) -> pd.DataFrame:
    rows = []
    for at, asset in enumerate(assets):
        for tag in asset.tags:
            if tag.lower() in (*REQUIRED, "cost"):
                with within("assets", at, "tags", tag):
                    raise InputError("this is a column of every market. Give the tag another name.")
        row = {"asset": asset.name, "currency": currency_unit(asset.currency)[0], "class": asset.asset_class}
        rows.append(row | ({} if asset.cost is None else {"cost": asset.cost}) | asset.tags)
    return pd.DataFrame(rows)
