"""A broker's own list of positions, read as holdings through a mapping of its columns."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from ipo_core.errors import InputError
from ipo_core.market.market import Market
from ipo_core.market.reading.dialect import Dialect
from ipo_core.market.reading.table import read_records
from ipo_core.market.reading.words import fold
from ipo_core.market.universe import Universe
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
]
_SIZES = ("amount", "quantity", "qty", "units", "shares", "position", "marketvalue", "anzahl", "stuck")


class HoldingsFormat(Settings):
    """The `holdings` block."""

    columns: dict[Column, PositiveCount | str] = Field(default={})
    """For each column of a holdings file, the export's header or its column's number. It needs `name`, and
    either `amount` or both `units` and `price`. Given all three, they must agree within 2%."""
    names: dict[str, str] = Field(default={})
    """The market's asset or currency for a name in the export. An identifier that is a column of assets.csv,
    such as `isin`, needs no entry."""
    kinds: dict[str, Literal["asset", "cash", "forward", "skip"]] = Field(default={})
    """`asset`, `cash`, `forward` or `skip` for each value of the export's `kind` column. Without that column,
    a currency's code is cash and all else is an asset."""

    @model_validator(mode="after")
    def _enough(self) -> Self:
        given = set(self.columns)
        if given and not ("name" in given and ("amount" in given or given >= {"units", "price"})):
            raise ValueError("`columns` needs name, and either amount or both units and price")
        if len(set(self.columns.values())) < len(given):
            raise ValueError("`columns` names one column twice. Remove one")
        return self

    def translated(self, row: dict[str, Any], market: Market) -> dict[str, Any]:
        """A row's filled cells, with its name and kind as the market knows them."""
        name = _looked_up(self.names, row.get("name", ""))
        if self.columns and name:
            name = _by_identifier(market.universe, name)
        is_cash = name.upper() in market.currencies and "asset" not in market.universe.columns_with(name)
        usual = ("cash" if is_cash else "asset") if self.columns and "kind" not in self.columns else ""
        kind = _looked_up(self.kinds, row.get("kind", usual))
        if self.columns and kind != "asset":
            # Brokers list cash as so many units at a price of 1.
            row = {"amount": row["units"]} | row if "units" in row else row
            row = {key: cell for key, cell in row.items() if key not in ("units", "price", "price_currency")}
        return row | {key: cell for key, cell in (("name", name), ("kind", kind)) if cell}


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


def read_export(path: Path, dialect: Dialect) -> pd.DataFrame | None:
    """A table without dates that has a column of sizes, with its numbers read. Else None."""
    with suppress(InputError):
        table = read_records(path, required=(), numeric=(), dialect=dialect)
        if any(fold(name) in _SIZES for name in table.columns):
            for name in table.columns:
                with suppress(InputError):
                    table[name] = read_records(path, required=(), numeric=(name,), dialect=dialect)[name]
            return table
    return None
