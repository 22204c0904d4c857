"""Chooses the column of a file that a description means, and never another security's."""

import re

from ipo_core.errors import InputError, nearest, some
from ipo_core.importer.tables.series import Table
from ipo_core.importer.tables.synonyms import Field, field_of, fold

_RETURNS = ("ret", "dlyret", "mthret", "totalreturn", "return", "returns")
_COUNTS = {"units": 1, "tens": 10, "hundreds": 100, "thousands": 1000}
_COUNT_HEADERS = ("unit", "units", "nominal", "amount", "quantity", "einheit")


def column_for(table: Table, name: str, asked: str | None, *, returns: bool = False) -> str:
    """The column of the series `name`: the one `asked` for, or else its own or its instrument's main one.

    With `returns`, an instrument's column of returns comes before its prices.
    """
    owner = _instrument(table, name)
    headers = dict(table.fields)[owner] if owner is not None else {}
    if asked is not None:
        found = _matching(asked, headers) or _matching(asked, _options(table))
        if found is None and (owner := _instrument(table, asked, prefix=True)) is not None:
            field = asked.partition(" ")[2]
            found = _matching(field, dict(table.fields)[owner]) if field else table.main.get(owner)
        if found is None:
            raise _absent(table, asked, headers)
        return found
    # Lowe's ticker is LOW, so such a name picks its column only where the others are not fields too.
    count = len(table.frame.columns)
    fields = sum(field_of(column) is not None for column in table.frame.columns)
    is_ticker = field_of(name) is None or (fields <= 2 and 2 * fields < count)
    if owner is None and is_ticker and (own := _matching(name, _options(table))):
        return own
    if owner is None and len(table.main) > 1:
        pairs = [
            column
            for column in table.main.values()
            if re.fullmatch("[A-Z]{6}", name) and fold(name) in fold(column)
        ]
        if found := pairs[0] if len(pairs) == 1 else _matching(name, _options(table)):
            return found
        raise _absent(table, name, {})
    main = table.main.get(owner or "") or (None if owner else next(iter(table.main.values())))
    if main is None:
        raise _absent(table, name, headers)
    own_returns = (column for header, column in table.owner_of(main)[1].items() if fold(header) in _RETURNS)
    return next(own_returns, main) if returns else main


def _options(table: Table) -> dict[str, str]:
    return table.main | {column: column for column in table.frame.columns}


def _matching(name: str, options: dict[str, str]) -> str | None:
    alike = {column for option, column in options.items() if fold(option) == fold(name)}
    return options.get(name) or (alike.pop() if len(alike) == 1 else None)


def _instrument(table: Table, name: str, *, prefix: bool = False) -> str | None:
    """The instrument with this name, or with `prefix` its first word. That may be a former ticker."""
    name = name.partition(" ")[0] if prefix else name
    for ticker, identifiers in table.tickers.items():
        if fold(ticker) == fold(name) and (prefix or len(identifiers) == 1):
            if len(identifiers) > 1:
                raise _reused(ticker, identifiers)
            return identifiers[0]
    return _matching(name, {owner: owner for owner, _ in table.fields if owner})


def _reused(ticker: str, identifiers: tuple[str, ...]) -> InputError:
    return InputError(
        f"the ticker '{ticker}' belonged to different securities: {some(identifiers)}. Name one as `column`."
    )


def _absent(table: Table, name: str, headers: dict[str, str]) -> InputError:
    """A near spelling is suggested only among one instrument's fields. Elsewhere it is another security."""
    for ticker, identifiers in table.tickers.items():
        if fold(ticker) == fold(name) and len(identifiers) > 1:
            return _reused(ticker, identifiers)
    if not headers and len(table.main) == 1:
        headers = table.fields[0][1]
    if headers:
        return InputError(f"there is no column '{name}'. {nearest(name, headers)} Name one as `column`.")
    return InputError(f"there is no column '{name}'. Name one as `column`: {some(_options(table), 16)}.")


def preferred_to(table: Table, column: str) -> str | None:
    """The header of an unadjusted price that the file has beside this main column."""
    headers = (
        table.owner_of(column)[1]
        if column in table.main.values() and len(table.main) <= len(table.fields)
        else {}
    )
    prices = (
        header
        for header, other in headers.items()
        if other != column and field_of(header) in (Field.CLOSE, Field.LAST)
    )
    return next(prices, None)


def stated_units(table: Table, column: str) -> int:
    """Of how many units the file says that an exchange rate is the price."""
    owner, headers = table.owner_of(column)
    own = next(header for header, name in headers.items() if name == column)
    fixed: dict[str, object] = {**table.labels.get(owner, {})}
    fixed |= {
        header: values[0]
        for header, name in headers.items()
        if len(values := table.frame[name].dropna().unique()) == 1
    }
    for header, value in fixed.items():
        text = str(value).lower().removesuffix(".0")
        if fold(header) in ("unitmult", "unitmultiplier") and (
            text in _COUNTS or re.fullmatch("[0-6]", text)
        ):
            return _COUNTS.get(text) or int(10 ** int(text))
        if fold(header) in _COUNT_HEADERS and re.fullmatch("10{1,6}", text):
            return int(text)
    named = re.search(r"(?<![\d.])(100{1,5})(?![\d.]*\d)", f"{owner} {own}")
    return int(named[1]) if named else 1
