"""A broker's own list of positions, read as holdings through a mapping of its columns."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal, Self

import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import Dialect, Encoding
from ipo_core.importer.tables.containers import INFERRED, read_file
from ipo_core.importer.tables.date_formats import WRITTEN, stamp
from ipo_core.importer.tables.grid import Grid, NoTableError
from ipo_core.importer.tables.numbers import is_missing, number
from ipo_core.importer.tables.records import Records
from ipo_core.importer.tables.synonyms import KEYS, key_rank, names_dates
from ipo_core.market.currencies import CODES, sign_contradicts
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.orders import vocabulary
from ipo_core.orders.sections import Line, Section, find_sections, lines_of
from ipo_core.settings import PositiveCount, Settings

Column = Literal[
    "kind",
    "name",
    "amount",
    "units",
    "price",
    "price_currency",
    "currency",
    "rate",
    "value_date",
    "lot",
    "min_trade",
    "date",
    "option_type",
    "strike",
    "expiry",
]
KINDS = ("asset", "cash", "forward", "option", "future")
NUMBERS = ("amount", "rate", "price", "lot", "min_trade", "turnover", "strike")
SKIP = "skip"
_ALIASES = {
    "amount": ("market_value", "value"),
    "currency": ("ccy",),
    "value_date": ("maturity",),
    "price_currency": (),
    "date": (),
    "turnover_date": (),
    "option_type": ("put_call", "call_put"),
    "expiry": ("expiry_date",),
}


class HoldingsFormat(Settings):
    """The `holdings` block."""

    columns: dict[Column, PositiveCount | str] = Field(default={})
    """For each column of a holdings file, the export's header or its column's number. It needs `name`, and
    either `amount` or both `units` and `price`. Given all three, they must agree within 2%."""
    names: dict[str, str] = Field(default={})
    """The market's asset or currency for a name in the export, or `skip` to leave its rows out. A row without
    a name is looked up by its other cells. An identifier that is a column of assets.csv, such as `isin`,
    needs no entry."""
    kinds: dict[str, Literal["asset", "cash", "forward", "option", "future", "skip"]] = Field(default={})
    """One of ipo's kinds, or `skip`, for each value of the export's `kind` column. Without that column, a
    currency's code is cash and all else is an asset."""
    currency: str | None = Field(default=None, pattern="^[A-Z]{3}$")
    """The one currency that all values are in, such as the account's. They are converted at the market's last
    rates. Default: each holding's own."""
    price_per: dict[str, PositiveFloat] = Field(default={})
    """By asset, class or tag, the number of units that a price is for: 100 for a price in percent of the
    nominal, 1 for that of one unit. The narrowest entry counts. Default: what the file shows."""
    sections: tuple[str, ...] = ()
    """Where several unlike tables have the columns, those to read, each by a cell of its header or of the
    line above it."""
    encoding: Encoding | None = None
    """The export's encoding if it is not UTF-8, such as cp1252 or utf-16. Default: that of `data.format`."""

    @model_validator(mode="after")
    def _enough(self) -> Self:
        given = set(self.columns)
        if given and not ("name" in given and ("amount" in given or given >= {"units", "price"})):
            raise ValueError("`columns` needs name, and either amount or both units and price")
        if len(set(self.columns.values())) < len(given):
            raise ValueError("`columns` names one column twice. Remove one")
        return self

    def records(self, dialect: Dialect) -> Records:
        """The columns to look for."""
        if not self.columns:
            return Records(("kind", "name", "amount"), NUMBERS, _ALIASES, dialect)
        mapping = {str(name): place for name, place in self.columns.items()}
        return Records(tuple(mapping), (*NUMBERS, "units"), {}, dialect, mapping)

    def is_known(self, market: Market, column: str, text: str) -> bool:
        """Whether a cell of `kind` is a kind, or one of `name` stands for an asset or a currency."""
        if column == "kind":
            return _looked_up(self.kinds, text).casefold() in (*KINDS, SKIP)
        name = self._translated(market, text)
        return (
            name == SKIP or name.upper() in market.currencies or "asset" in market.universe.columns_with(name)
        )

    def _translated(self, market: Market, text: str) -> str:
        name = _looked_up(self.names, text)
        return _by_identifier(market.universe, name) if self.columns and name else name

    def name_of(self, line: Line, market: Market) -> str:
        """As the market knows it, or SKIP. An unknown name stays as it is."""
        name = line.text("name")
        if self.is_known(market, "name", name):
            return self._translated(market, name)
        if len(name) != 1 and is_missing(name):
            name = ""
        if not name:
            listed = {key.casefold() for key in self.names}
            for text in (text for text in line.labels() if text.casefold() in listed):
                return self._translated(market, text)
        return (self.columns and self._cash_currency(line, market, name)) or self._translated(market, name)

    def _cash_currency(self, line: Line, market: Market, name: str) -> str:
        """Of a line without a price that is called cash, as in `CASH & CASH FUND (EUR)`; else empty."""
        if line.value("price") > 0 and line.value("price") != 1:
            return ""
        for text in [name] if name else line.labels():
            found = set(vocabulary.words_of(text))
            codes = {word.upper() for word in found - vocabulary.BESIDE_CASH}
            if "cash" in found and codes <= CODES and len(codes) <= 1:
                marks = [*codes, line.text("currency") or line.under(KEYS[-1])]
                marks += [reading.unit for reading in [number(line.text("amount"))] if reading]
                mark = next(filter(None, marks), "")
                fitting = [code for code in market.currencies if not sign_contradicts(mark, code)]
                in_base = mark == "$" and fitting[:1] == [market.universe.base] == ["USD"]
                return fitting[0] if len(fitting) == 1 or in_base else ""
        return ""

    def kind_of(self, line: Line, name: str, market: Market) -> str:
        """SKIP for a line that the settings leave out."""
        if name == SKIP and SKIP in self.names.values():
            return SKIP
        if self.columns and "kind" not in self.columns:
            is_cash = name.upper() in market.currencies and "asset" not in market.universe.columns_with(name)
            return "cash" if is_cash else "asset"
        return _looked_up(self.kinds, line.text("kind"))

    def units_priced(self, universe: Universe) -> dict[int, float]:
        """`price_per` by asset."""
        try:
            groups = [(universe.resolve(name).members, per) for name, per in self.price_per.items()]
        except InputError as error:
            raise InputError(f"holdings.price_per: {error}") from None
        widest_first = sorted(groups, key=lambda group: -len(group[0]))
        return {asset: per for members, per in widest_first for asset in members}


def _looked_up(table: Mapping[str, str], text: str) -> str:
    return next((value for key, value in table.items() if key.casefold() == text.casefold()), text)


def _by_identifier(universe: Universe, name: str) -> str:
    """The one asset that has this identifier in a column of assets.csv, such as `isin`; else the name."""
    columns = universe.columns_with(name)
    if "asset" in columns:
        return name
    found = set()
    for column in (columns & universe.tags.keys()) - {"class"}:
        filled = list(filter(None, universe.tags[column]))
        if len(set(filled)) == len(filled):
            found.add(universe.resolve(name, column).members[0])
    return universe.assets[found.pop()] if len(found) == 1 else name


def preview(path: Path, dialect: Dialect, *, own: bool) -> tuple[pd.DataFrame, list[Note]] | None:
    """A holdings file if `own`, or else a broker's table of positions without dates; None if there is none.

    Its numbers are read, but nothing is checked against a market.
    """
    sizes = ("marketvalue", "currentvalue", "totalvalue", "qtyquantity", *sorted(vocabulary.UNITS))
    records = (
        HoldingsFormat().records(dialect) if own else Records(("amount",), (), {"amount": sizes}, dialect)
    )

    def table(grid: Grid, notes: list[Note]) -> pd.DataFrame:
        sections = [
            each
            for each in find_sections(grid, records, lambda _, text: text in KINDS, notes)
            if each.places and each.rows and (own or not _is_series(grid, each))
        ]
        if not sections:
            raise NoTableError("there is no table of positions.")
        best = max(sections, key=lambda section: (not section.lists_trades, section.has_values))
        lines = list(
            lines_of(grid, [each for each in sections if each.header == best.header], records, notes)
        )
        for line in lines if own else ():
            with line.locating():
                line.cells(NUMBERS)
        notes.append(Note(INFERRED, f"the table's header is on line {grid.lines[best.top]}"))
        names = {at: name for name, at in best.places.items() if own}
        columns = [
            _shown_column(lines, at).rename(names.get(at, header))
            for at, header in enumerate(lines[0].headers)
            if header or any(line.texts[at] for line in lines)
        ]
        return pd.concat(columns, axis=1)

    with suppress(NoTableError):
        return read_file(path, dialect, records.fit, table)
    return None


def _is_series(grid: Grid, section: Section) -> bool:
    """Prices by date may have a column such as `shares` too."""
    dated = any((found := stamp(cell)) and found.family == WRITTEN for cell in grid.row(section.rows[0]))
    return any(map(names_dates, section.header)) or (dated and not section.has_values)


def _shown_column(lines: list[Line], at: int) -> pd.Series:
    """As numbers if all of its filled cells are, unless it holds names."""
    texts, values = (
        pd.Series([line.texts[at] for line in lines]),
        pd.Series([line.values[at] for line in lines]),
    )
    header = lines[0].headers[at]
    is_text = key_rank(header) < len(KEYS) or names_dates(header) or values.isna().all()
    return texts if is_text or not (values.notna() | texts.map(is_missing)).all() else values
