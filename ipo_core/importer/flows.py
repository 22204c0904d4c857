"""Reads a table of money in and out."""

from pathlib import Path

import pandas as pd

from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import dates_in, read_records, unused_columns
from ipo_core.importer.tables.numbers import PARTS_OF_ONE
from ipo_core.market.currencies import currency_unit, is_hundredths, sign_contradicts

_COLUMNS = ("date", "amount", "currency")


def read_flows(path: Path, base: str, dialect: Dialect | None) -> tuple[pd.DataFrame, list[Note]]:
    """`date`, `amount` and `currency`, by line. An empty currency is the base."""
    table = read_records(
        path, required=_COLUMNS[:2], numeric=("amount",), dialect=dialect, aliases={"currency": ("ccy",)}
    )
    notes, sign = list(table.attrs["notes"]), table.attrs["units"].get("amount", "")
    if unused := [str(name) for name in table.columns if name not in _COLUMNS]:
        notes.append(unused_columns(path, unused, _COLUMNS))
    for name in unused if "currency" not in table else ():
        if table[name].str.fullmatch("[A-Z]{3}|").all() and table[name].any():
            raise InputError(
                f"{path}: the column '{name}' seems to hold currencies. Name it `currency`, or remove it."
            )
    currencies = [cell or base for cell in table.get("currency", [""] * len(table))]
    for line, amount, currency in zip(table.index, table["amount"], currencies, strict=True):
        if pd.isna(amount):
            raise InputError(f"{path}, line {line}: `amount` is empty. Fill it in, or remove the row.")
        if (
            is_hundredths(currency)
            or sign in PARTS_OF_ONE
            or (sign and sign_contradicts(sign, currency.upper()))
        ):
            raise InputError(
                f"{path}, line {line}: the amount is in {sign or currency}, not in "
                f"{currency_unit(currency)[0]}. Give plain amounts, with their currency in a column "
                "`currency`."
            )
    dates = dates_in(path, "date", table["date"].to_dict(), dialect)
    columns = {"date": dates, "amount": table["amount"], "currency": [code.upper() for code in currencies]}
    return pd.DataFrame(columns, table.index), notes
