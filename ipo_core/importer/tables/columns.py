"""Sorts the columns of a table of dates into dates, numbers and text, and checks that its rows line up."""

import re
from dataclasses import dataclass, replace
from itertools import filterfalse, islice, zip_longest

import numpy as np

from ipo_core.arrays import Ints
from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.tables import synonyms
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.date_formats import WRITTEN, stamp
from ipo_core.importer.tables.grid import STORED, NoTableError, distinct
from ipo_core.importer.tables.header import Header, read_header
from ipo_core.importer.tables.layout import Layout, dated_rows
from ipo_core.importer.tables.missing import blank_missing_codes
from ipo_core.importer.tables.numbers import Numbers, is_missing, number, read_numbers, settle_marks

_WIDE = 30
_FRACTION = re.compile(rf"-?[\d.,]*[.,]\d*[1-9]\d*({STORED})?")


@dataclass(frozen=True, eq=False)
class Columns:
    header: Header
    body: Ints
    dates: list[int]
    """More than one where tables stand side by side, each with its own dates."""
    numbers: dict[int, Numbers]
    texts: dict[int, tuple[list[str], Ints]]
    """The different labels of a column, and each row's place among them."""


def read_columns(layout: Layout, dialect: Dialect, notes: list[Note], *, percent: bool) -> Columns:
    grid = layout.grid
    width = int(grid.widths[layout.body].max())
    numeric, dated = _sampled_kinds(layout)
    header = read_header(layout, numeric or [c for c in range(width) if c != layout.date_column], width)
    dates = _date_columns(layout, header, dated)
    if len(dates) > 1:
        numeric = [column for column in numeric if column not in dates]
        header = read_header(layout, numeric, width)
        below = np.arange(layout.body[0], len(grid))
        rows = [dated_rows(grid, column, layout.family, below) for column in dates]
        layout = replace(layout, body=np.unique(np.concatenate(rows)))
        notes[:] = [note for note in notes if note.kind != "rows_skipped"]
        notes.append(Note(INFERRED, f"{len(dates)} tables side by side, each with its own dates"))
    body = layout.body
    numbers, texts, faults = {}, {}, []
    for at, name in enumerate(header.names):
        if at in dates or at in dated or (at not in numeric[-1:] and _is_calendar(layout, at, name)):
            continue
        is_key = synonyms.key_rank(name) < len(synonyms.KEYS) and (
            at not in numeric or _is_code(layout, header, at, numeric)
        )
        column = None if is_key else read_numbers(grid, at, body, name or f"column {at + 1}", percent=percent)
        side = synonyms.field_of(name) == synonyms.Field.SIDE and len(numeric) > (at in numeric)
        if column is None or column.is_text or (column.first_fault and side):
            labels, codes = distinct(grid.column(at, body))
            texts[at] = _merged([grid.label(label) for label in labels], codes)
            faults += [column.first_fault] if column else []
        elif not np.isnan(column.values).all() or (name and not side and not _repeats(header, at)):
            numbers[at] = column
    _check_rows(layout, header, numbers, notes)
    if not numbers:
        raise NoTableError(faults[0] if faults else "there are dates but no numbers. Check the separator.")
    dotted = re.search(r"\d\.\d+\.\d{4}", grid.row(body[0])[layout.date_column])
    usual_point = grid.separator in (",", " ") and not dotted
    settle_marks(list(numbers.values()), dialect.decimal, usual_point=usual_point, notes=notes)
    blank_missing_codes(layout.above, list(numbers.values()), notes)
    return Columns(header, body, dates, numbers, texts)


def _repeats(header: Header, column: int) -> bool:
    return (header.owners[column], header.names[column]) in zip(
        header.owners, header.names[:column], strict=False
    )


def _is_calendar(layout: Layout, column: int, name: str) -> bool:
    """A column such as `Year` or `<TIME>` beside the dates. In capitals, DAY or MON may be a ticker."""
    if not synonyms.names_dates(name, loosely=True) or re.fullmatch(r"[A-Za-z]{1,3}|[A-Z]{4}", name):
        return False
    return not any(_FRACTION.fullmatch(cell) and not stamp(cell) for cell in _labels(layout, column))


def _is_code(layout: Layout, header: Header, column: int, numeric: list[int]) -> bool:
    """Codes such as 7203 or 7203.T name the series of a long table. A wide one may price an asset KEY."""
    labels, rows = _labels(layout, column), len(layout.body)
    if not 1 < len(numeric) <= _WIDE or any(map(_FRACTION.fullmatch, labels)):
        return False
    if len(_labels(layout, layout.date_column)) <= 0.75 * rows:
        return True
    priced = any(synonyms.field_of(header.names[at]) is not None for at in numeric)
    return priced and len(labels) <= rows / 2


def _labels(layout: Layout, column: int) -> list[str]:
    return distinct(layout.grid.column(column, layout.body))[0]


def _merged(labels: list[str], codes: Ints) -> tuple[list[str], Ints]:
    """Labels that differ only in letter case become the first of them."""
    first: dict[str, str] = {}
    for label in labels:
        first.setdefault(label.casefold(), label)
    places = {folded: at for at, folded in enumerate(first)}
    return list(first.values()), np.array([places[label.casefold()] for label in labels])[codes]


def _sampled_kinds(layout: Layout) -> tuple[list[int], list[int]]:
    """The columns that hold numbers, and the others that hold dates, judged by a few rows."""
    picks = layout.body[np.unique(np.linspace(0, len(layout.body) - 1, 25).astype(int))]
    sample = [layout.grid.row(row) for row in picks]
    numeric, dated = [], []
    for column, texts in enumerate(zip_longest(*sample, fillvalue="")):
        cells = list(islice(filterfalse(is_missing, texts), 3))
        if column == layout.date_column or not cells:
            continue
        if any(map(number, cells)):
            numeric.append(column)
        elif all((found := stamp(cell)) and found.family == WRITTEN for cell in cells):
            dated.append(column)
    return numeric, dated


def _date_columns(layout: Layout, header: Header, dated: list[int]) -> list[int]:
    """Further columns of dates start tables of their own, unless they are named as other dates."""
    first, names = layout.date_column, header.names
    if layout.family != WRITTEN:
        dated = [at for at, name in enumerate(names) if at != first and synonyms.names_dates(name)]

    def role(at: int) -> str:
        """The header without a counter or the name of its series, as in `Date.1` or `SPX date`."""
        series = synonyms.fold(names[at + 1]) if at + 1 < len(names) else ""
        return synonyms.fold(names[at]).replace(series, "").rstrip("0123456789")

    columns = sorted([first, *(at for at in dated if role(at) in ("", role(first)))])
    return columns if all(np.diff(columns) > 1) and columns[-1] < len(names) - 1 else [first]


def _check_rows(layout: Layout, header: Header, numbers: dict[int, Numbers], notes: list[Note]) -> None:
    """A row with too many or too few cells would put numbers under the wrong names."""
    grid, lines = layout.grid, layout.grid.lines[layout.body]
    unnamed = [at for at in numbers if not header.names[at]]
    for at in unnamed:
        values = numbers[at].values
        if at < layout.date_column and np.array_equal(values, values.round()) and len(numbers) > 1:
            notes.append(
                Note(INFERRED, f"column {at + 1} has no name and counts the rows, so it is left out")
            )
            del numbers[at]
        elif any(header.names[other] for other in numbers) and _is_stray(layout, header, numbers, at):
            line = lines[np.argmax(~np.isnan(values))]
            notes.append(
                Note("cells_left_out", f"column {at + 1} has no name, so it is left out; see line {line}")
            )
            del numbers[at]
        elif any(header.names[other] for other in numbers):
            raise InputError(
                f"line {lines[np.argmax(~np.isnan(values))]}: there is a number in column {at + 1}, which "
                "has no name. Name the column, or put quotes round numbers that hold the separator."
            )
    if len(unnamed) == len(numbers) > 0:
        notes.append(Note("no_header", "the columns have no names, so they are numbered"))
    last = max(numbers, default=0)
    widths = grid.widths[layout.body]
    short = np.flatnonzero((widths <= last) & (widths > layout.date_column + 1))
    if grid.separator and len(short):
        # Some programs leave out the empty cells at the end of a row, but then in every row.
        kept_elsewhere = "" in grid.column(last, layout.body[widths > last]).to_pylist()
        if grid.separator == " " or len(short) == 1 or kept_elsewhere:
            raise InputError(
                f"line {lines[short[0]]}: the row has {widths[short[0]]} cells where others have {last + 1}, "
                "so it is cut short or a separator is lost. Complete it, with empty cells for missing values."
            )
        notes.append(
            Note(
                "short_rows",
                f"{len(short)} rows end early, first line {lines[short[0]]}; the rest counts as missing",
            )
        )


def _is_stray(layout: Layout, header: Header, numbers: dict[int, Numbers], column: int) -> bool:
    """Some jottings beside the table, and not cells that an unquoted separator has pushed out of it."""
    grid, apart = layout.grid, column > 0 and not header.names[column - 1] and column - 1 not in numbers
    aligned = grid.separator is None or len(set(grid.widths[layout.body])) == 1
    return (apart and column - 1 != layout.date_column) or (
        aligned and np.isnan(numbers[column].values).mean() > 0.5
    )
