"""Reads a file of fills, or of the orders that they answer. Both have the columns of orders.csv."""

import datetime as dt
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ipo_core.conventions.currencies import decimals
from ipo_core.errors import InputError, Note, nearest
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import dates_in, read_records, unused_columns
from ipo_core.importer.tables.grid import NoRowsError
from ipo_core.market.market import Market
from ipo_core.orders.futures import multipliers
from ipo_core.orders.table import COLUMNS
from ipo_core.settings import normalise_key

_REQUIRED = ("kind", "name", "side", "amount", "trade_date")
_POSITIVE = ("amount", "units", "rate", "counter_amount", "strike")
_NUMBERS = (*_POSITIVE, "cost", "premium")
_DATES = ("trade_date", "value_date", "expiry")
_NEEDED = {
    "asset": (),
    "future": (),
    "spot": ("rate",),
    "forward": ("rate", "value_date"),
    "close_forward": ("rate", "value_date"),
    "option": ("option_type", "strike", "expiry", "premium"),
}
_SIDES, _TYPES = {"buy": 1.0, "sell": -1.0}, {"call": 1.0, "put": -1.0}
_ROUNDED_RATE = 1e-5
_SLIPPAGE = 0.02
"""A larger contradiction is no rate that was entered beside the order's old amounts."""


class Fill(NamedTuple):
    """One deal. Amounts are negative if sold, and figures that it does not have are NaN."""

    line: int
    kind: str
    name: str
    trade_date: dt.date
    first: int
    """The asset, or the pair's first currency among the market's."""
    second: int | None
    """The pair's second currency."""
    amount: float
    """In the asset's currency, or in the pair's first."""
    rate: float
    """The price of one unit, or the exchange rate. An option's is its strike."""
    cost: float
    """In the base, as is `premium`."""
    value_date: dt.date | None
    sign: float
    """1 for a call, and -1 for a put."""
    expiry: dt.date | None
    premium: float
    id: str


def read_fills(path: Path, market: Market, dialect: Dialect | None) -> tuple[list[Fill], list[Note]]:
    """Rows with an amount of 0 were not filled, and are left out. A header alone means that none was."""
    try:
        aliases = dict.fromkeys((*COLUMNS, "id", "strategy"), ())
        table = read_records(path, required=_REQUIRED, numeric=_NUMBERS, dialect=dialect, aliases=aliases)
    except NoRowsError:
        return [], []
    notes, fills = list(table.attrs["notes"]), []
    if unused := [str(name) for name in table.columns if name not in aliases]:
        notes.append(unused_columns(path, unused, COLUMNS))
    days = {}
    for column in table.columns.intersection(list(_DATES)):
        cells = {line: text for line, text in table[column].items() if text}
        days[column] = (
            dict(zip(cells, dates_in(path, column, cells, dialect).tolist(), strict=True)) if cells else {}
        )
    for line, cells in zip(table.index, table.to_dict("records"), strict=True):
        row = {str(key): cell for key, cell in cells.items() if cell != "" and not pd.isna(cell)}
        row |= {column: own[line] for column, own in days.items() if line in own}
        doubts: list[str] = []
        try:
            fills += [_fill(line, row, market, doubts)] if row.get("amount") != 0 else []
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        notes += [Note("doubtful_fill", f"{path.name}, line {line}: {text}") for text in doubts]
    return fills, notes


def refuse_repeats(path: Path, fills: list[Fill]) -> None:
    seen: dict[str, int] = {}
    for fill in fills:
        if (first := seen.setdefault(fill.id or repr(fill._replace(line=0)), fill.line)) != fill.line:
            raise InputError(
                f"{path}, line {fill.line}: this is the fill of line {first} again. Remove it. If they are "
                "two deals, give each its own `id`."
            )


def _choice(row: dict[str, Any], column: str, choices: dict[str, Any]) -> str:
    if (word := normalise_key(row[column])) not in choices:
        raise InputError(f"`{column}` is '{row[column]}'. {nearest(word, choices)}")
    return word


def _fill(line: int, row: dict[str, Any], market: Market, doubts: list[str]) -> Fill:
    kind = _choice(row, "kind", _NEEDED) if "kind" in row else "asset"
    if "rate" not in row and {"amount", "counter_amount"} <= row.keys():
        row["rate"] = row["counter_amount"] / row["amount"]
    for column in (column for column in (*_REQUIRED, *_NEEDED[kind]) if column not in row):
        raise InputError(f"`{column}` is empty. Fill it in.")
    for column in (column for column in _POSITIVE if row.get(column, 1) <= 0):
        raise InputError(f"`{column}` is {row[column]:g}. Give a positive number: `side` has the sign.")
    side, universe, second = _SIDES[_choice(row, "side", _SIDES)], market.universe, None
    amount, rate = row["amount"], row.get("strike" if kind == "option" else "rate", np.nan)
    if kind in ("asset", "future"):
        first = universe.asset_index(row["name"])
        name, code = universe.assets[first], universe.currencies[universe.currency_of[first]]
        kind = "future" if universe.futures[first] else "asset"
        worth = row.get("units", np.nan) * rate * multipliers(universe)[first]
        if found := _contradiction("amount", amount, "units", worth, code):
            amount = worth
            doubts += found
    else:
        name = re.sub(r"[\s/_-]", "", row["name"]).upper()
        if len(name) != 6 or name[:3] == name[3:]:
            raise InputError(f"'{row['name']}' is not a pair. Write two currencies, as in EURUSD.")
        code, first, second = name[:3], universe.currency_index(name[:3]), universe.currency_index(name[3:])
        if kind != "option":
            counter = row.get("counter_amount", np.nan)
            doubts += _contradiction("counter_amount", counter, "amount", amount * rate, name[3:])
    if row.get("currency", code).upper() != code:
        raise InputError(f"`currency` is {row['currency']}, but the amount of {name} must be in {code}.")
    sign = _TYPES[_choice(row, "option_type", _TYPES)] if kind == "option" else np.nan
    terms = row.get("value_date"), sign, row.get("expiry"), side * abs(row.get("premium", np.nan))
    deal = first, second, side * amount, rate, row.get("cost", 0.0)
    return Fill(line, kind, name, row["trade_date"], *deal, *terms, row.get("id", ""))


def _contradiction(column: str, stated: float, size: str, computed: float, currency: str) -> list[str]:
    """The doubt, if `column` misses `size` times the rate by more than rounding. A wide miss is an error."""
    miss = abs(stated - computed) - 10.0 ** -decimals(currency)
    text = f"`{column}` is {stated:,.2f}, but `{size}` at `rate` makes {computed:,.2f}"
    if miss > _SLIPPAGE * computed:
        raise InputError(f"{text}. Enter what was dealt in all three.")
    return [f"{text}, which is taken."] if miss > _ROUNDED_RATE * computed else []
