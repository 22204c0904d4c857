"""Delimited text: finds the separator, and lets the csv module cut the cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice
from typing import Any

from ipo_core.errors import InputError
from ipo_core.importer.dialect import MARKS, Dialect
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.grid import SPACES, Grid, grid_of

# The first wins a tie: commas and spaces also occur inside numbers and dates.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t]*', re.IGNORECASE)

Fit = Callable[[list[list[str]]], float]
"""Scores how well some rows, cut by a separator, look like the wanted table."""


def text_grid(text: str, dialect: Dialect, fit: Fit) -> Grid:
    """The cells of text with any line ends."""
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    limits.check_count(max(map(len, lines)), limits.LINE_LETTERS, "letters in a line")
    separator = MARKS.get(dialect.separator or "")
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
    separator = separator or _best_separator(lines, fit)
    return grid_of(_rows(lines, separator), separator)


def _best_separator(lines: list[str], fit: Fit) -> str:
    """Titles and notes mislead a sniffer that counts marks, so each separator is judged by what it yields."""
    sample = []
    for start, count in ((0, 120), (len(lines) // 2, 30)):
        filled = (line for line in lines[start:] if line.strip(" \t,;"))
        sample += [line[:1500] for line in islice(filled, count)]

    @cache
    def score(separator: str) -> float:
        rows = [_reader([line.strip(" ")], separator) for line in sample if separator in line]
        return fit([[cell.strip(SPACES) for cell in next(row, [])] for row in rows]) if rows else 0

    present = [separator for separator in _SEPARATORS if any(separator in line for line in sample)]
    best = max(present, key=score) if len(present) > 1 else "".join(present) or ","
    # Spaces cut any title into words, so they count only where other separators yield next to nothing.
    return " " if score(" ") and score(" ") > 2 * score(best) else best


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, and its cells."""
    reader = _reader((f"{line.strip() if separator == ' ' else line}\n" for line in lines), separator)
    line = 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows below it.
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line}: a quotation mark is not closed, or a cell is longer than "
            f"{csv.field_size_limit():,} letters. Close or remove the quotation mark."
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    below = cell.rstrip("\n").split("\n")[1:]
    mark = re.escape(separator)
    rows = sum(bool(re.search(rf"{mark}(\S|$)|\d{mark} *-?\d", line)) for line in below)
    return rows > 0 and rows >= (len(below) - 1) / 2
