"""Reads the holdings file into a Statement."""

import datetime as dt
from codecs import BOM_UTF8
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from ipo_core.errors import InputError, Note, some
from ipo_core.files import file_bytes
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import dates_in, findings, unused_columns
from ipo_core.importer.tables.containers import read_file
from ipo_core.importer.tables.grid import Grid, NoTableError, quote
from ipo_core.market.currencies import CODES
from ipo_core.market.market import Market
from ipo_core.orders import totals, vocabulary
from ipo_core.orders.dates import DealDates
from ipo_core.orders.export import NUMBERS, SKIP, HoldingsFormat
from ipo_core.orders.lines import LineReader
from ipo_core.orders.sections import Line, read_lines
from ipo_core.orders.statement import Statement

COLUMNS = (
    *("kind", "name", "amount", "currency", "rate", "value_date"),
    *("price", "price_currency", "lot", "min_trade", "date"),
)
"""The header that ipo writes. A file that starts with it is read without the `holdings` settings."""
TURNOVER = ("turnover", "turnover_date")
"""More columns, for what orders have turned over at the prices of one date."""
OPTION_TERMS = ("option_type", "strike", "expiry")
"""More columns, for a book with options."""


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
    days = {column: _dates(path, rows, column, dialect) for column in ("value_date", "expiry")}
    reader = LineReader(dates, layout, "forward_rate" in accept, shorts or "short_holding" in accept)
    for line, row in rows.items():
        with line.locating(path):
            doubts = reader.add(
                line, row | {key: own[line.number] for key, own in days.items() if key in row}
            )
        notes += [Note("doubtful_holding", f"{path.name}, line {line.number}: {text}") for text in doubts]
    notes += reader.notes
    book = reader.book(_book_date(path, rows, dialect), _turnover(path, rows, market, dialect))
    if not book.wealth(market) > 0:
        raise InputError(f"{path}: the book is worth nothing or less. Check the amounts and their signs.")
    if layout.currency and reader.currencies != {layout.currency}:
        message = f"{path.name}: values in {layout.currency} are converted at the rates of {market.date}."
        notes.append(Note("holdings_converted", message))
    return book, tuple(notes)


def holdings_date(
    path: Path, market: Market, dialect: Dialect | None, layout: HoldingsFormat
) -> dt.date | None:
    """The day that they are of, if the file says so."""
    lines, layout, _ = _lines(path, market, dialect or Dialect(), layout)
    return _book_date(path, _positions(path, lines, market, layout, []), dialect)


def _lines(
    path: Path, market: Market, dialect: Dialect, layout: HoldingsFormat
) -> tuple[list[Line], HoldingsFormat, list[Note]]:
    """The file's lines, and the settings that apply to them."""

    def understand(grid: Grid, notes: list[Note]) -> tuple[list[Line], HoldingsFormat]:
        header = tuple(grid.row(0))
        is_own = header[: len(COLUMNS)] == COLUMNS and set(header) <= {*COLUMNS, *TURNOVER, *OPTION_TERMS}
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
