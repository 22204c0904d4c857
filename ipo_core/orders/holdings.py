"""Reads the holdings file into a Statement."""

import datetime as dt
import re
from pathlib import Path
from typing import Any

import numpy as np

from ipo_core.errors import InputError, Note, nearest
from ipo_core.market.market import Market
from ipo_core.market.reading.dates import read_dates, stamp
from ipo_core.market.reading.dialect import Dialect
from ipo_core.market.reading.table import read_records
from ipo_core.orders.statement import Deal, Statement, Ticket

_NUMBERS = ("amount", "rate", "price", "lot", "min_trade")
_COLUMNS = ("kind", "name", "currency", "value_date", *_NUMBERS)
_ONLY_FOR = {"rate": "forward", "value_date": "forward", "price": "asset"}
_KINDS = ("asset", "cash", "forward")
# A forward's rate is seldom further than these multiples from today's spot.
_DOUBTFUL, _IMPOSSIBLE = 1.15, 1.6


def read_holdings(
    path: Path, market: Market, today: dt.date, dialect: Dialect | None = None
) -> tuple[Statement, tuple[Note, ...]]:
    """Rows of the same asset or currency add up."""
    table = read_records(
        path,
        required=("kind", "name", "amount"),
        numeric=_NUMBERS,
        dialect=dialect,
        aliases={"currency": ("ccy",), "value_date": ("maturity",), "amount": ("market_value", "value")},
    )
    notes = list(table.attrs.get("notes", ()))
    if unused := [str(column) for column in table.columns if column not in _COLUMNS]:
        message = f"{path.name}: the columns {', '.join(unused)} are not used. {nearest(unused[0], _COLUMNS)}"
        notes.append(Note("unused_columns", message))
    rows: dict[Any, dict[Any, Any]] = {
        line: {key: cell for key, cell in row.items() if cell == cell and cell != ""}
        for line, row in table.to_dict("index").items()
    }
    if dated := [line for line, row in rows.items() if "value_date" in row]:
        texts = [rows[line]["value_date"] for line in dated]
        for line, text in zip(dated, texts, strict=True):
            if not stamp(text):
                raise InputError(f"{path}, line {line}: '{text}' is not a date. Write it as 2024-03-28.")
        try:
            dates = read_dates(texts, np.array(dated), dialect.date_order if dialect else None, [])
        except InputError as error:
            raise InputError(f"{path}, value_date: {error}") from None
        for line, date in zip(dated, dates, strict=True):
            rows[line]["value_date"] = date.item()
    reader = _Reader(market)
    for line, row in rows.items():
        try:
            notes += [
                Note("doubtful_holding", f"{path.name}, line {line}: {text}") for text in reader.add(row)
            ]
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    book = reader.book()
    if not book.wealth(market, today) > 0:
        raise InputError(f"{path}: the book is worth nothing or less. Check the amounts and their signs.")
    return book, tuple(notes)


class _Reader:
    def __init__(self, market: Market) -> None:
        self.market = market
        self.assets, self.cash = np.zeros(len(market.universe.assets)), np.zeros(len(market.currencies))
        self.prices = np.full(len(self.assets), np.nan)
        self.forwards: list[Deal] = []
        self.tickets: dict[str, dict[Any, Ticket]] = {kind: {} for kind in _KINDS}

    def book(self) -> Statement:
        return Statement(self.assets, self.cash, tuple(self.forwards), self.prices, *self.tickets.values())

    def add(self, row: dict[str, Any]) -> list[str]:
        """Takes one row's filled cells, and returns any doubts about it."""
        for column in ("kind", "name", "amount"):
            if column not in row:
                raise InputError(f"`{column}` is empty. Fill it in; an amount may be 0.")
        kind = row["kind"].casefold()
        if kind not in _KINDS:
            raise InputError(f"'{row['kind']}' is not a kind. {nearest(kind, _KINDS)}")
        for column, owner in _ONLY_FOR.items():
            if column in row and kind != owner:
                raise InputError(f"`{column}` belongs to rows of kind {owner}. Leave it empty here.")
        for column in _NUMBERS[1:]:
            if row.get(column, 1) < 0 or (column in ("rate", "price") and row.get(column) == 0):
                raise InputError(f"`{column}` is {row[column]:g}. Give a positive number, or leave it empty.")
        doubts: list[str] = []
        key: Any
        if kind == "asset":
            key = self._asset(row)
            currency = self.market.universe.currency_of[key]
        elif kind == "cash":
            key = currency = self._currency(row["name"])
            self.cash[key] += row["amount"]
        else:
            key = self._forward(row, doubts)
            currency = key[0]
        expected = self.market.currencies[currency]
        if (
            row.get("currency", expected) in ("GBp", "GBX")
            or row.get("currency", expected).upper() != expected
        ):
            raise InputError(
                f"the amount of {row['name']} must be in {expected}, not {row['currency']}. Convert it."
            )
        ticket = Ticket(row.get("lot", 0.0), row.get("min_trade", 0.0))
        if any(ticket):
            if kind == "cash" and key == 0:
                raise InputError("base cash is not traded. Put lots on the foreign currencies' rows.")
            if self.tickets[kind].setdefault(key, ticket) != ticket or (
                kind == "forward" and key[::-1] in self.tickets[kind]
            ):
                raise InputError(f"{row['name']} has other lots on an earlier line. Give them once.")
        return doubts

    def _asset(self, row: dict[str, Any]) -> int:
        asset = self.market.universe.asset_index(row["name"])
        if row["amount"] < 0:
            raise InputError(
                f"{row['name']} is short, and assets never are. Give its market value, 0 or more."
            )
        if row["amount"] and np.isnan(self.market.prices[-1, asset]):
            raise InputError(f"{row['name']} is held, but has no price in the market. Add its prices.")
        self.assets[asset] += row["amount"]
        if "price" in row:
            if not np.isnan(self.prices[asset]) and self.prices[asset] != row["price"]:
                raise InputError(f"{row['name']} has another price on an earlier line. Give one.")
            self.prices[asset] = row["price"]
        return asset

    def _currency(self, name: str) -> int:
        known = [c for c, spot in zip(self.market.currencies, self.market.fx[-1], strict=True) if spot > 0]
        if name.upper() not in known:
            raise InputError(
                f"the market has no exchange rate for '{name}'. Add it to fx.csv. {nearest(name, known)}"
            )
        return self.market.currencies.index(name.upper())

    def _forward(self, row: dict[str, Any], doubts: list[str]) -> tuple[int, int]:
        market, name = self.market, re.sub(r"[\s/_-]", "", row["name"])
        if len(name) != 6 or name[:3].upper() == name[3:].upper():
            raise InputError(f"'{row['name']}' is not a pair. Write two currencies, as in EURUSD.")
        first, second = self._currency(name[:3]), self._currency(name[3:])
        if not row["amount"]:
            return first, second
        if "rate" not in row:
            raise InputError(f"the forward has no `rate`. Give its {name[3:]} for one {name[:3]}.")
        spot = market.fx[-1, first] / market.fx[-1, second]
        away = max(row["rate"] / spot, spot / row["rate"])
        inverted = away > max(row["rate"] * spot, 1 / (row["rate"] * spot))
        if away > _IMPOSSIBLE or (away > _DOUBTFUL and inverted):
            raise InputError(
                f"rate {row['rate']:g} is far from spot, {spot:.6g}. Give {name[3:]} for one {name[:3]}."
            )
        if away > _DOUBTFUL or (inverted and away > 1.05):
            doubts.append(
                f"the rate {row['rate']:g} is {away - 1:.0%} from the spot, {spot:.6g}. Check its direction."
            )
        if "value_date" in row:
            if row["value_date"] < market.date:
                raise InputError(
                    f"it settled on {row['value_date']}. Remove it, and include its result in cash."
                )
            if np.isnan(market.curves.at(-1).rates[[first, second]]).any():
                raise InputError(
                    f"valuing {name} needs both currencies' interest rates. Add them to rates.csv."
                )
        self.forwards.append(Deal(first, second, row["amount"], row["rate"], row.get("value_date")))
        return first, second
