"""Reads the holdings file into a Statement."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ipo_core.errors import InputError, Note, nearest, some
from ipo_core.market.reading.dialect import Dialect
from ipo_core.market.reading.grid import NoTableError
from ipo_core.market.reading.table import dates_in, read_records, unused_columns
from ipo_core.orders.dates import DealDates
from ipo_core.orders.export import HoldingsFormat
from ipo_core.orders.plausibility import check_rate, unit_price
from ipo_core.orders.statement import Deal, Statement, Ticket

_NUMBERS = ("amount", "rate", "price", "lot", "min_trade")
_COLUMNS = ("kind", "name", "currency", "value_date", "price_currency", *_NUMBERS)
_ONLY_FOR = {
    "rate": "forward",
    "value_date": "forward",
    "price": "asset",
    "price_currency": "asset",
}
_KINDS = ("asset", "cash", "forward")


def read_holdings(
    path: Path,
    dates: DealDates,
    dialect: Dialect | None = None,
    accept: Collection[str] = (),
    layout: HoldingsFormat | None = None,
    *,
    shorts: bool = False,
) -> tuple[Statement, tuple[Note, ...]]:
    """Rows of the same asset or currency add up. A short is refused unless `shorts` are expected."""
    layout = layout or HoldingsFormat()
    try:
        table = read_records(
            path,
            required=tuple(layout.columns) or ("kind", "name", "amount"),
            mapping={str(name): place for name, place in layout.columns.items()} or None,
            numeric=(*_NUMBERS, *({"units"} & set(layout.columns))),
            dialect=dialect,
            aliases={"currency": ("ccy",), "value_date": ("maturity",), "amount": ("market_value", "value")},
        )
    except NoTableError as error:
        advice = "" if layout.columns else " For a broker's export, map its columns in `holdings.columns`."
        raise InputError(f"{error}{advice}") from None
    notes = list(table.attrs.get("notes", ()))
    if unused := [str(column) for column in table.columns if column not in (*_COLUMNS, *layout.columns)]:
        notes.append(unused_columns(path, unused, _COLUMNS))
    rows: dict[Any, dict[Any, Any]] = {
        line: {key: cell for key, cell in row.items() if cell == cell and cell != "" and key not in unused}
        for line, row in table.to_dict("index").items()
    }
    rows = {line: layout.translated(row, dates.market) for line, row in rows.items()}
    if skipped := [line for line, row in rows.items() if row.get("kind") == "skip" and layout.kinds]:
        notes.append(
            Note("rows_skipped", f"{path.name}: lines {some(map(str, skipped))} are not part of the book.")
        )
        rows = {line: row for line, row in rows.items() if line not in skipped}
    if dated := {line: row["value_date"] for line, row in rows.items() if "value_date" in row}:
        for line, date in zip(dated, dates_in(path, "value_date", dated, dialect), strict=True):
            rows[line]["value_date"] = date.item()
    reader = _Reader(dates, "forward_rate" in accept, shorts or "short_holding" in accept)
    for line, row in rows.items():
        try:
            notes += [
                Note("doubtful_holding", f"{path.name}, line {line}: {text}") for text in reader.add(row)
            ]
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    book = reader.book()
    if not book.wealth(dates.market) > 0:
        raise InputError(f"{path}: the book is worth nothing or less. Check the amounts and their signs.")
    return book, tuple(notes)


class _Reader:
    def __init__(self, dates: DealDates, any_rate: bool, shorts: bool) -> None:
        market = self.market = dates.market
        self.dates, self.any_rate, self.shorts = dates, any_rate, shorts
        self.assets, self.cash = np.zeros(len(market.universe.assets)), np.zeros(len(market.currencies))
        self.prices = np.full(len(self.assets), np.nan)
        self.forwards: list[Deal] = []
        self.tickets: dict[str, dict[Any, Ticket]] = {kind: {} for kind in _KINDS}

    def book(self) -> Statement:
        return Statement(self.assets, self.cash, tuple(self.forwards), self.prices, *self.tickets.values())

    def add(self, row: dict[str, Any]) -> list[str]:
        """Takes one row's filled cells, and returns any doubts about it."""
        for column in ("kind", "name", "amount"):
            if column not in row and not (column == "amount" and {"units", "price"} <= set(row)):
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
            key = self._asset(row, doubts)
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

    def _asset(self, row: dict[str, Any], doubts: list[str]) -> int:
        asset = self.market.universe.asset_index(row["name"])
        if row.get("currency") in ("GBp", "GBX", "ZAc", "ILA") and "amount" not in row:
            row["price_currency"] = row.pop("currency")
        if "price" in row:
            price = unit_price(self.market, asset, row["price"], row.get("price_currency"), doubts)
            if not np.isnan(self.prices[asset]) and self.prices[asset] != price:
                raise InputError(f"{row['name']} has another price on an earlier line. Give one.")
            self.prices[asset] = price
            worth = row.get("units", np.nan) * price
            if abs(row.setdefault("amount", worth) - worth) > 0.02 * abs(worth) + 1:
                raise InputError(
                    f"the units times the price are {worth:,.2f}, but `amount` is {row['amount']:,.2f}. "
                    "It must be the market value in the asset's own currency."
                )
        if row["amount"] < 0 and not self.shorts:
            raise InputError(
                f"{row['name']} is short, but the strategy is long only. Check the sign, or to buy it back, "
                "set data.accept: [short_holding]."
            )
        if row["amount"] and np.isnan(self.market.prices[-1, asset]):
            raise InputError(f"{row['name']} is held, but has no price in the market. Add its prices.")
        if row["amount"]:
            self._currency(self.market.currencies[self.market.universe.currency_of[asset]])
        self.assets[asset] += row["amount"]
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
        if "value_date" in row:
            if row["value_date"] < market.date:
                raise InputError(
                    f"it settled on {row['value_date']}. Remove it, and include its result in cash."
                )
            if np.isnan(market.rates[-1, [first, second]]).any():
                raise InputError(
                    f"valuing {name} needs both currencies' interest rates. Add them to rates.csv."
                )
        due = row.get("value_date")
        deal = Deal(first, second, row["amount"], row["rate"], due, self.dates.time_left(first, second, due))
        check_rate(market, deal, doubts, accepted=self.any_rate)
        self.forwards.append(deal)
        return first, second
