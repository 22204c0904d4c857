"""Names a table's columns from the rows above it."""

import re
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from ipo_core.importer.tables import synonyms
from ipo_core.importer.tables.date_formats import WRITTEN, stamp
from ipo_core.importer.tables.layout import Layout
from ipo_core.importer.tables.numbers import number

_SEARCHED_ROWS = 40
# Two levels of headers, as pandas writes them to Parquet.
_TUPLE = re.compile(r"\('([^']*)', '([^']*)'\)")


class Header(NamedTuple):
    names: list[str]
    """A name a column; empty where it has none."""
    owners: list[str]
    """The instrument that a second row of headers gives each column, as above `Close`; else empty."""


def read_header(layout: Layout, numeric: list[int], width: int) -> Header:
    """The row that best names the `numeric` columns, with a second row where one is not enough."""
    corner = layout.date_column
    rows = [_cells(layout, row, width) for row in layout.above[-_SEARCHED_ROWS:]]
    # Titles and remarks are no header, even where their commas spread them over the columns.
    rows = [row for row in rows if not _is_remark(row, corner)]
    usable = [at for at, row in enumerate(rows) if any(row[c] and not _is_date(row[c]) for c in numeric)]
    nothing = [""] * width
    if not usable:
        return Header(nothing, nothing)

    @cache
    def merit(at: int) -> tuple[float, ...]:
        row = rows[at]
        names = [row[column] for column in numeric if row[column]]
        fields = sum(synonyms.field_of(name) is not None for name in names) > len(names) / 2
        return (
            len(names),
            fields and any(synonyms.field_of(name) in range(synonyms.Field.OTHER) for name in names),
            len(set(names)) == len(names),
            synonyms.names_dates(row[corner], loosely=True),
            not all(number(name) for name in names),
            # Without a word for dates: the top row with an empty corner, a row of codes, else the last row.
            -at if not row[corner] else -len(rows),
            -min(map(synonyms.key_rank, [row[corner], *row[corner].split()])),
            at,
        )

    best = max(usable, key=merit)
    names = rows[best]
    pairs = [_TUPLE.fullmatch(name) for name in names]
    if all(pairs[column] for column in numeric):
        top, below = ([pair[level] if pair else "" for pair in pairs] for level in (1, 2))
        return _fields_as_names(top, below, numeric)
    repeated = len({names[column] for column in numeric}) < len(numeric)
    if not repeated and not merit(best)[1]:
        return Header(names, nothing)
    others = [_merged_cells(row) for row in reversed(rows) if row is not names]
    for owners in sorted(others, key=lambda row: synonyms.key_rank(row[corner])):
        apart = len({(owners[c], names[c]) for c in numeric}) == len(numeric)
        named = all(
            owners[c] and not synonyms.names_dates(owners[c]) and not _is_date(owners[c]) for c in numeric
        )
        if apart and named and (repeated or synonyms.key_rank(owners[corner]) == 0):
            if not repeated and _lists_settings(rows, best, corner):
                owners = [owners[numeric[0]]] * width
            return _fields_as_names(names, owners, numeric)
    return Header(names, nothing)


def _lists_settings(rows: list[list[str]], header: int, corner: int) -> bool:
    """Bloomberg heads one security's table with `Security`, its ticker and its name, then `Period`, `D`."""
    above = rows[header - 1] if header else []
    return sum(map(bool, above)) == 2 and bool(above[corner]) and synonyms.key_rank(above[corner]) > 0


def _fields_as_names(names: list[str], owners: list[str], numeric: list[int]) -> Header:
    """Either of two rows may be the one that says `Close`."""
    known = [sum(synonyms.field_of(row[column]) is not None for column in numeric) for row in (names, owners)]
    return Header(names, owners) if known[0] >= known[1] else Header(owners, names)


def _merged_cells(row: list[str]) -> list[str]:
    """A merged cell stands only above the first of its columns."""
    return list(accumulate(row, lambda left, cell: cell or left, initial=""))[1:]


def _cells(layout: Layout, row: list[str], width: int) -> list[str]:
    # R and space-separated text leave out the corner above the dates.
    if layout.date_column == 0 and layout.grid.separator and len(row) == width - 1:
        corner_left_out = row[0] and not synonyms.names_dates(row[0], loosely=True)
        if corner_left_out and layout.above[-1] is row and (len(row) > 1 or len(layout.above) == 1):
            last = layout.grid.column(width - 1, layout.body[:200]).to_pylist()
            row = ["", *row] if all(last) and len(set(layout.grid.widths[layout.body])) == 1 else row
    names = [layout.grid.label(cell) for cell in row[:width]]
    return [re.sub(r"^Unnamed: \d+(_level_\d+)?$", "", name) for name in names] + [""] * (width - len(names))


def _is_remark(row: list[str], corner: int) -> bool:
    return len(row[corner].split()) > 5 and not synonyms.names_dates(row[corner])


def _is_date(cell: str) -> bool:
    found = stamp(cell)
    return bool(found and found.family == WRITTEN and found.parts[2] > 0)
