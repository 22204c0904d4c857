"""Carry, momentum and value: how each ranks the currencies on a date, and the premium that this suggests."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.market import Market
from ipo_core.settings import Number, normalise_key, one_or_more

Signal = Literal["carry", "momentum", "value"]
_FARTHEST = np.log(6.0)
"""No exchange rate is so far from its purchasing power parity."""
_YEARS_OF_VOLATILITY = 5


def _weighted(given: Any) -> Any:
    given = one_or_more(given)
    table = dict.fromkeys(map(str, given), 1.0) if isinstance(given, list) else given
    return {normalise_key(key): value for key, value in table.items()} if isinstance(table, dict) else table


SignalWeights = Annotated[
    dict[Signal, Number],
    BeforeValidator(_weighted, json_schema_input_type=Signal | list[Signal] | dict[Signal, float]),
]
InformationCoefficient = Annotated[Number, Field(gt=0, le=1)]


def check_signals(names: Iterable[str], market: Market) -> None:
    currencies = market.universe.currencies
    if len(currencies) < 2:
        raise InputError("they rank currencies, and the market has one. Remove them.")
    if "value" not in names:
        return
    if missing := [code for code in currencies if code not in market.ppp]:
        raise InputError(f"`value` needs ppp.csv, with a column for {', '.join(missing)}. Add it.")
    gaps = np.abs(_undervaluation(market, slice(None)))
    for row, at in np.argwhere(gaps > _FARTHEST)[:1]:
        raise InputError(
            f"ppp.csv: on {market.date_at(row)}, {currencies[at]} is {np.exp(gaps[row, at]):.3g} times from "
            "its exchange rate. Give dollars for one unit, or name the column as a pair, such as USDJPY."
        )


def excess_returns(market: Market, first_row: int, last_row: int) -> Floats:
    """(periods, currencies): the gain on each, bought forward for one period at a weight of 1."""
    curves, rows, count = market.curves, np.arange(first_row, last_row), len(market.universe.currencies)
    discounts = np.multiply(*curves.discounts(rows, curves.calendar.times[rows + 1], count))
    growth = curves.spot[rows + 1, :count] / curves.spot[rows, :count] / discounts
    return np.asarray(growth - growth[:, :1])


def _undervaluation(market: Market, rows: slice | int) -> Floats:
    parities = np.stack([market.ppp[code][rows] for code in market.universe.currencies], axis=-1)
    return np.asarray(np.log(parities / parities[..., :1] / market.fx[rows, : parities.shape[-1]]))


def signal(name: str, market: Market, row: int) -> Floats:
    """(currencies,): against the base, so 0 for that, and NaN where the data are missing.

    carry       the forward discount for one month, a year
    momentum    the excess return over the last year
    value       ln(purchasing power parity / spot)
    """
    if name == "value":
        return _undervaluation(market, row)
    if name == "carry":
        discounts = market.curve(row).discounts(market.calendar.time_a_year / 12)
        return np.asarray(12 * np.log(discounts[0] / discounts))
    first, count = row - USUAL_YEAR[market.frequency], len(market.universe.currencies)
    if first < 0:
        return np.full(count, np.nan)
    gains = np.log1p(excess_returns(market, first, row)).sum(axis=0)
    return np.where(np.isnan(market.fx[first, :count] + market.rates[first, :count]), np.nan, gains)


def scores(name: str, market: Market, row: int, among: Bools) -> Floats:
    """(currencies,): ranks with a mean of 0 and a deviation of 1, and 0 for those that have none."""
    values = signal(name, market, row).round(12)
    known = among & market.availability(row).live_currencies & ~np.isnan(values)
    # Those below it, less those above it. Ties share a rank.
    ranks = np.where(known, np.sign(values[:, None] - values[known]).sum(axis=1), 0.0)
    return np.asarray(ranks / ranks[known].std()) if ranks.any() else ranks


def premiums(
    weights: Mapping[Signal, float], coefficient: float, market: Market, among: Bools
) -> tuple[Floats, list[Note]]:
    """(currencies,): expected excess returns a year against the base, on the market's last date.

    Each is the information coefficient x volatility x score (Grinold, 1994). The score is the signals'
    weighted mean, and the volatility is the currencies' mean over the last five years.
    """
    row, count = len(market.dates) - 1, len(among)
    each = {name: scores(name, market, row, among) for name in weights}
    score = sum((weight * each[name] for name, weight in weights.items()), np.zeros(count))
    notes = [
        Note("no_forecast", f"The signal {name} ranks no currency yet.")
        for name in each
        if not each[name].any()
    ]
    moves = np.diff(
        np.log(market.fx[-_YEARS_OF_VOLATILITY * USUAL_YEAR[market.frequency] - 1 :, :count]), axis=0
    )
    moves = moves[:, 1:][:, among[1:]]
    if not (score.any() and np.isfinite(moves).any()):
        return np.zeros(count), notes
    volatility = np.sqrt(np.nanmean(moves**2) * market.periods_per_year)
    return coefficient * volatility * (score - score[0]) * among / sum(map(abs, weights.values())), notes
