"""Reads the holdings file into a Statement."""

import datetime as dt
import re
from codecs import BOM_UTF8
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ipo_core.errors import InputError, Note, nearest, some
from ipo_core.files import file_bytes
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import dates_in, findings, unused_columns
from ipo_core.importer.tables.containers import read_file
from ipo_core.importer.tables.grid import Grid, NoTableError, quote
from ipo_core.market.currencies import CODES
from ipo_core.market.market import Market
from ipo_core.orders import totals, vocabulary
from ipo_core.orders.dates import DealDates
from ipo_core.orders.export import KINDS, NUMBERS, SKIP, HoldingsFormat
from ipo_core.orders.plausibility import check_rate
from ipo_core.orders.sections import Line, read_lines
from ipo_core.orders.statement import Deal, Statement, Ticket
from ipo_core.orders.units import LineUnits

COLUMNS = (
    *("kind", "name", "amount", "currency", "rate", "value_date"),
    *("price", "price_currency", "lot", "min_trade", "date"),
)
"""The header that ipo writes. A file that starts with it is read without the `holdings` settings."""
TURNOVER = ("turnover", "turnover_date")
"""More columns, for what orders have turned over at the prices of one date."""
_ONLY_FOR = {
    "rate": "forward",
    "value_date": "forward",
    "price": "asset",
    "price_currency": "asset",
}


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
    market = dates.market
    lines, layout, notes = _lines(path, market, dialect or Dialect(), layout or HoldingsFormat())
    rows = _positions(path, lines, market, layout, notes)
    due = _dates(path, rows, "value_date", dialect)
    reader = _Reader(dates, layout, "forward_rate" in accept, shorts or "short_holding" in accept)
    for line, row in rows.items():
        with line.locating(path):
            doubts = reader.add(line, row | ({"value_date": due[line.number]} if line.number in due else {}))
        notes += [Note("doubtful_holding", f"{path.name}, line {line.number}: {text}") for text in doubts]
    book = reader.book(_book_date(path, rows, dialect), _turnover(path, rows, market, dialect))
    if not book.wealth(market) > 0:
        raise InputError(f"{path}: the book is worth nothing or less. Check the amounts and their signs.")
    if layout.currency and reader.currencies != {layout.currency}:
        message = f"{path.name}: values in {layout.currency} are converted at the rates of {market.date}."
        notes.append(Note("holdings_converted", message))
    return book, tuple(notes)


def _lines(
    path: Path, market: Market, dialect: Dialect, layout: HoldingsFormat
) -> tuple[list[Line], HoldingsFormat, list[Note]]:
    """The file's lines, and the settings that apply to them."""

    def understand(grid: Grid, notes: list[Note]) -> tuple[list[Line], HoldingsFormat]:
        is_own = tuple(grid.row(0)) in (COLUMNS, COLUMNS + TURNOVER)
        used, form = (HoldingsFormat(), Dialect()) if is_own else (layout, dialect)
        is_known = partial(used.is_known, market)
        return read_lines(grid, notes, used.records(form), is_known, used.sections), used

    # ipo writes UTF-8, and its file is next month's input whatever the broker's encoding is.
    encoding, key = (
        (None, None) if _has_own_header(path) else (layout.encoding or dialect.encoding, "holdings.encoding")
    )
    dialect = dialect.model_copy(update={"encoding": encoding})
    try:
        (lines, used), found = read_file(path, dialect, layout.records(dialect).fit, understand, key)
    except NoTableError as error:
        advice = "" if layout.columns else " For a broker's export, map its columns in `holdings.columns`."
        raise InputError(f"{error}{advice}") from None
    notes = list(findings(path, tuple(found)))
    unused = {line.headers[at] or f"column {at + 1}": None for line in lines for at in line.unmapped()}
    if unused and not used.columns:
        notes.append(unused_columns(path, list(unused), COLUMNS))
    return lines, used, notes


def _has_own_header(path: Path) -> bool:
    try:
        return path.is_file() and file_bytes(path).removeprefix(BOM_UTF8).startswith(
            ",".join(COLUMNS).encode()
        )
    except InputError:
        return False


def _positions(
    path: Path, lines: list[Line], market: Market, layout: HoldingsFormat, notes: list[Note]
) -> dict[Line, dict[str, Any]]:
    """The filled cells of each line that is a position. The other lines are recorded in `notes`."""
    lots = totals.tax_lots(lines)
    rows, skipped, sums, above = {}, [], [], list[Line]()
    for line in (line for line in lines if line not in lots):
        name = layout.name_of(line, market)
        kind = layout.kind_of(line, name, market)
        is_asset = "asset" in market.universe.columns_with(name)
        is_cash = name.upper() in market.currencies and not is_asset
        if kind == SKIP and (layout.kinds or layout.names):
            skipped.append(line)
        elif totals.may_be_total(line, above, is_asset=is_asset, is_cash=is_cash):
            sums.append(line)
        else:
            with line.locating(path):
                cells = line.cells((*NUMBERS, "units")) | {"name": name, "kind": kind}
            rows[line] = {column: cell for column, cell in cells.items() if cell != ""}
        above.append(line)
    _check_totals(path, sums, rows, skipped, market, layout)
    for left_out, why in ((skipped, "as set"), (sums, "as totals"), (lots, "as lots of a position above")):
        if left_out:
            shown = some(
                (f"{line.number} ({quote(' '.join(filter(None, line.texts)))})" for line in left_out), 20
            )
            notes.append(Note("rows_skipped", f"{path.name}: lines are left out {why}: {shown}."))
    return rows


def _check_totals(
    path: Path,
    sums: list[Line],
    rows: dict[Line, dict[str, Any]],
    skipped: list[Line],
    market: Market,
    layout: HoldingsFormat,
) -> None:
    universe = market.universe
    homes = {
        name.casefold(): universe.currencies[at]
        for name, at in zip(universe.assets, universe.currency_of, strict=True)
    }
    names = [row.get("name", "") for row in rows.values()]
    currencies = {homes.get(name.casefold(), name.upper()) for name in names} & set(market.currencies)
    parts = sorted([*rows, *skipped], key=lambda line: line.number)
    for line in sums:
        stated = {text for text in line.labels() if text in CODES}
        with line.locating(path):
            totals.check_total(
                line, parts, in_one_currency=bool(layout.currency) or len(currencies | stated) < 2
            )


def _dates(
    path: Path, rows: dict[Line, dict[str, Any]], column: str, dialect: Dialect | None
) -> dict[int, dt.date]:
    """A column's filled cells, by line number."""
    cells = {line.number: row[column] for line, row in rows.items() if column in row}
    return dict(zip(cells, dates_in(path, column, cells, dialect).tolist(), strict=True)) if cells else {}


def _turnover(path: Path, rows: dict[Line, dict[str, Any]], market: Market, dialect: Dialect | None) -> float:
    """That of another date than the market's last is history."""
    days = _dates(path, rows, "turnover_date", dialect)
    return sum(row.get("turnover", 0.0) for line, row in rows.items() if days.get(line.number) == market.date)


def _book_date(path: Path, rows: dict[Line, dict[str, Any]], dialect: Dialect | None) -> dt.date | None:
    """A report of several days would count each position once a day, even if its dates are not mapped."""
    mapped = _dates(path, rows, "date", dialect)
    unmapped = {line.number: text for line in rows if (text := line.under(vocabulary.AS_OF))}
    for days in (mapped, unmapped):
        first = min(days, default=0)
        for number in (number for number in days if days[number] != days[first]):
            raise InputError(
                f"{path}, line {number}: the date is {days[number]}, but on line {first} it is "
                f"{days[first]}. Give the holdings of one day."
            )
    return next(iter(mapped.values()), None)


class _Reader:
    def __init__(self, dates: DealDates, layout: HoldingsFormat, any_rate: bool, shorts: bool) -> None:
        market = self.market = dates.market
        self.dates, self.any_rate, self.shorts = dates, any_rate, shorts
        self.assets, self.cash = np.zeros(len(market.universe.assets)), np.zeros(len(market.currencies))
        self.prices = np.full(len(self.assets), np.nan)
        self.layout, self.units_priced = layout, layout.units_priced(market.universe)
        self.currencies: set[str] = set()
        """Those of the lines so far."""
        self.forwards: list[Deal] = []
        self.tickets: dict[str, dict[Any, Ticket]] = {kind: {} for kind in KINDS}

    def book(self, date: dt.date | None, turnover: float) -> Statement:
        assets, spots, forwards = self.tickets.values()
        return Statement(
            self.assets, self.cash, tuple(self.forwards), self.prices, assets, spots, forwards, date, turnover
        )

    def add(self, line: Line, row: dict[str, Any]) -> list[str]:
        """Takes one line's filled cells, and returns any doubts about it."""
        if "name" not in row and self.layout.columns:
            label = max(line.labels(), key=len, default="")
            raise InputError(
                f"`name` is empty. Fill it in, or in `holdings.names` give the asset or currency for another "
                f"cell of the line, such as {quote(label)}, or `skip`."
            )
        for column in ("kind", "name"):
            if column not in row:
                raise InputError(f"`{column}` is empty. Fill it in.")
        kind = row["kind"].casefold()
        if kind not in KINDS:
            raise InputError(f"'{row['kind']}' is not a kind. {nearest(kind, KINDS)}")
        for column, owner in _ONLY_FOR.items():
            # Brokers give cash and forwards a price too.
            if column in row and kind != owner and not (self.layout.columns and owner == "asset"):
                raise InputError(f"`{column}` belongs to rows of kind {owner}. Leave it empty here.")
        for column in (column for column in NUMBERS[1:] if column != "price" or kind == "asset"):
            if row.get(column, 1) < 0 or (column in ("rate", "price") and row.get(column) == 0):
                raise InputError(f"`{column}` is {row[column]:g}. Give a positive number, or leave it empty.")
        doubts: list[str] = []
        key: Any
        if kind == "asset":
            key = self._asset(line, row, doubts)
        elif kind == "cash":
            key = self._currency(row["name"])
            self._units(line, row, key, doubts).cash()
            self.cash[key] += row["amount"]
        else:
            key = self._forward(line, row, doubts)
        ticket = Ticket(row.get("lot", 0.0), row.get("min_trade", 0.0))
        if any(ticket):
            if kind == "cash" and key == 0:
                raise InputError("base cash is not traded. Put lots on the foreign currencies' rows.")
            if self.tickets[kind].setdefault(key, ticket) != ticket or (
                kind == "forward" and key[::-1] in self.tickets[kind]
            ):
                raise InputError(f"{row['name']} has other lots on an earlier line. Give them once.")
        return doubts

    def _units(self, line: Line, row: dict[str, Any], currency: int, doubts: list[str]) -> LineUnits:
        own, account = self.market.currencies[currency], self.layout.currency
        if account:
            self._currency(account)
            self._currency(own)
        self.currencies.add(own)
        return LineUnits(self.market, line, row, own, account, bool(self.layout.columns), doubts)

    def _asset(self, line: Line, row: dict[str, Any], doubts: list[str]) -> int:
        universe = self.market.universe
        try:
            asset = universe.asset_index(row["name"])
        except InputError as error:
            advice = (
                " In `holdings.names`, give its asset or currency, or `skip`." if self.layout.columns else ""
            )
            raise InputError(f"{error}{advice}") from None
        self._units(line, row, universe.currency_of[asset], doubts).asset(asset, self.units_priced.get(asset))
        if "price" in row:
            if not np.isnan(self.prices[asset]) and self.prices[asset] != row["price"]:
                raise InputError(f"{row['name']} has another price on an earlier line. Give one.")
            self.prices[asset] = row["price"]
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

    def _forward(self, line: Line, row: dict[str, Any], doubts: list[str]) -> tuple[int, int]:
        market, name = self.market, re.sub(r"[\s/_-]", "", row["name"])
        if len(name) != 6 or name[:3].upper() == name[3:].upper():
            raise InputError(f"'{row['name']}' is not a pair. Write two currencies, as in EURUSD.")
        first, second = self._currency(name[:3]), self._currency(name[3:])
        self._units(line, row, first, doubts).forward()
        if not row["amount"]:
            return first, second
        if "rate" not in row:
            raise InputError(f"the forward has no `rate`. Give its {name[3:]} for one {name[:3]}.")
        if "value_date" in row:
            if row["value_date"] < self.dates.today:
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
