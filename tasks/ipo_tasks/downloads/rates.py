"""Short rates. Every public series has gaps or stops, so later sources fill those of earlier ones."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from ipo_core.errors import InputError
from ipo_core.importer.building.market import simple_rate
from ipo_core.market.extent import stretches
from ipo_tasks.downloads import providers
from ipo_tasks.downloads.client import NoDataError
from ipo_tasks.downloads.draft import Draft
from ipo_tasks.downloads.providers import Download
from ipo_tasks.downloads.request import REQUEST, Request

Source = Literal["oecd", "fred", "bis", "overnight"]
_ORDERS: dict[str, tuple[Source, ...]] = {
    "oecd": ("oecd", "overnight", "bis"),
    "fred": ("fred", "oecd", "overnight", "bis"),
    "bis": ("bis", "oecd", "overnight"),
}
_WORDS = {
    "oecd": "the OECD's three-month rate",
    "fred": "FRED's three-month rate",
    "overnight": "the OECD's overnight rate",
    "bis": "the BIS's policy rate",
}
_ON_360_DAYS = "USD EUR CHF SEK NOK DKK CZK HUF MXN CLP COP SAR TRY RON ISK IDR PHP CNY"
_DAY_COUNTS = dict.fromkeys(_ON_360_DAYS.split(), "ACT/360") | {"BRL": "BUS/252"}
"""Money markets' conventions. All others are ACT/365."""
_DEPOSIT_RATE_SINCE = pd.Timestamp("2024-09-18")
"""Before, the BIS's euro rate is that of main refinancing, which stood well above the money market."""


def short_rates(
    request: Request, draft: Draft, currencies: Sequence[str], end: pd.Timestamp
) -> tuple[pd.DataFrame, list[str]]:
    """Simple percent on a year of 365 days, by currency, and a sentence for each gap that was filled.

    A source is asked only while some month before `end` is still empty.
    """
    months = pd.date_range(request.start, end, freq="ME").to_period("M")
    parts: dict[str, list[pd.Series]] = {code: [] for code in currencies}
    remarks = []
    for number, source in enumerate(_ORDERS[request.rates]):
        if not any(not own or len(months.difference(_months(own))) for own in parts.values()):
            break
        for code, rates in _rates_from(source, request, draft, currencies).items():
            new = rates[~pd.DatetimeIndex(rates.index).to_period("M").isin(_months(parts[code]))]
            parts[code] += [new] if len(new) else []
            if number and (filled := stretches(months.isin(_months([new])))):
                spans = ", ".join(f"{months[first]} to {months[last]}" for first, last in filled)
                remarks.append(f"{code} takes {_WORDS[source]} for {spans}.")
    for code in (code for code in currencies if not parts[code]):
        raise InputError(
            f"The services have no values for {code}'s short rate. Give one as "
            f"`--constant-rate {code}:PERCENT`, or in `constant_rates` in {REQUEST}."
        )
    joined = {
        code: simple_rate(pd.concat(own), _DAY_COUNTS.get(code, "ACT/365")) for code, own in parts.items()
    }
    return pd.concat(joined, axis=1, sort=True), remarks


def _months(parts: Sequence[pd.Series]) -> list[pd.Period]:
    return [month for part in parts for month in pd.DatetimeIndex(part.index).to_period("M").unique()]


def _rates_from(
    source: Source, request: Request, draft: Draft, currencies: Sequence[str]
) -> dict[str, pd.Series]:
    found: dict[str, pd.Series] = {}
    for download in _downloads(source, request, currencies):
        try:
            table = draft.fetch(download)
        except NoDataError:
            if draft.had(download):
                raise
        else:
            found |= {code: table[code].dropna() for code in table.columns}
    if source == "bis" and "EUR" in found:
        found["EUR"] = found["EUR"][_DEPOSIT_RATE_SINCE:]
    return found


def _downloads(source: Source, request: Request, currencies: Sequence[str]) -> list[Download]:
    if source == "bis":
        return [
            providers.bis(currencies, request.start, daily=request.frequency_in_force in ("daily", "weekly"))
        ]
    members = [code for code in currencies if code in providers.OECD_AREAS]
    if source == "fred":
        return [providers.fred_rate(code) for code in members]
    return [providers.oecd_rates(members, request.start, overnight=source == "overnight")] if members else []
