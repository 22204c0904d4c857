"""Delimited text: finds the separator and cuts the cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from ipo_core.errors import InputError
from ipo_core.importer.dialect import MARKS, Dialect
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.grid import SPACES, Grid, grid_of

# The first wins a tie: commas and spaces also occur inside numbers and dates.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(rb'"?sep=([,;\t|])"?[,;\t]*\n', re.IGNORECASE)
_BLOCK = 2**19

Fit = Callable[[list[list[str]]], float]
"""Scores how well some rows, cut by a separator, look like the wanted table."""


def cut_text(data: bytes, dialect: Dialect, fit: Fit) -> Grid:
    """The cells of UTF-8 text with LF line ends."""
    separator = MARKS.get(dialect.separator or "")
    if declared := _DECLARED.match(data):
        separator, data = declared[1].decode(), data[declared.end() - 1 :]
    _check_lines(data)
    separator = separator or _sniff(data, fit)
    if separator == " " or b'"' in data:
        return grid_of(_quoted_rows(data, separator), separator)
    return _cut_unquoted(data, separator)


def _check_lines(data: bytes) -> None:
    at = 0
    while len(data) - at > limits.LINE_BYTES:
        end = data.rfind(b"\n", at, at + limits.LINE_BYTES)
        if end < 0:
            line = data.count(b"\n", 0, at) + 1
            raise InputError(
                f"line {line} is longer than the limit of {limits.LINE_BYTES // limits.MEGABYTE} MB. "
                "Check that this is a table with a row on each line."
            )
        at = end + 1


def _sniff(data: bytes, fit: Fit) -> str:
    """Titles and notes mislead a sniffer that counts marks, so each separator is judged by what it yields."""
    sample = []
    for start, count in ((0, 120), (data.find(b"\n", len(data) // 2) + 1, 30)):
        stream = io.BytesIO(data)
        stream.seek(start)
        filled = (line for line in stream if line.strip(b" \t\n,;"))
        sample += [line[:1500].decode(errors="ignore") for line in islice(filled, count)]

    @cache
    def score(separator: str) -> float:
        rows = [_reader([line.strip(" \n")], separator) for line in sample if separator in line]
        return fit([[cell.strip(SPACES) for cell in next(row, [])] for row in rows]) if rows else 0

    present = [separator for separator in _SEPARATORS if any(separator in line for line in sample)]
    best = max(present, key=score) if len(present) > 1 else "".join(present) or ","
    # Spaces cut any title into words, so they count only where other separators yield next to nothing.
    return " " if score(" ") and score(" ") > 2 * score(best) else best


def _reader(lines: Iterator[str] | list[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _quoted_rows(data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.decode() for line in io.BytesIO(data))
    reader = _reader((f"{line.strip()}\n" for line in lines) if separator == " " else lines, separator)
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
    below = cell.split("\n")[1:]
    mark = re.escape(separator)
    rows = sum(bool(re.search(rf"{mark}(\S|$)|\d{mark} *-?\d", line)) for line in below)
    return rows > 0 and rows >= (len(below) - 1) / 2


def _cut_unquoted(data: bytes, separator: str) -> Grid:
    """Cells that point into `data` without a copy. Each keeps its separator, as part of the padding."""
    if not data.endswith(b"\n"):
        data += b"\n"
    text = np.frombuffer(data, np.uint8)
    cell_count = data.count(separator.encode()) + (row_count := data.count(b"\n"))
    limits.check_count(row_count, limits.ROWS, "rows")
    limits.check_count(cell_count, limits.CELLS, "cells")
    offsets, last_cells, count = np.zeros(cell_count + 2, np.int32), [], 0
    offsets[-1] = len(text)
    for start in range(0, len(text), _BLOCK):
        block = text[start : start + _BLOCK]
        at = np.flatnonzero((block == ord(separator)) | (block == ord("\n")))
        last_cells.append(count + np.flatnonzero(block[at] == ord("\n")))
        offsets[count + 1 : count + 1 + len(at)] = at + start + 1
        count += len(at)
    stops = np.concatenate(last_cells) + 1
    widths = np.diff(stops, prepend=0)
    starts = stops - widths
    filled = np.flatnonzero(offsets[stops] - offsets[starts] > widths)
    limits.check_shape(len(filled), int(widths[filled].max(initial=0)))
    cells = pa.StringArray.from_buffers(count + 1, pa.py_buffer(offsets), pa.py_buffer(data))
    padding = (" \t\n" if data.isascii() else SPACES) + separator
    return Grid(cells, starts[filled], widths[filled], filled + 1, separator, padding)
