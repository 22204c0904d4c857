"""The cells of a file as text, before anything is known about their meaning."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipo_core.arrays import Ints
from ipo_core.errors import InputError
from ipo_core.importer.tables.limits import check_shape
from ipo_core.market.spreadsheet import unguarded

SPACES = " \t\n\u00a0\u2009\u200b\u200e\u200f\u202f\u3000"
# A number that a workbook or Parquet holds as a number gets this ending, which no decimal mark can change.
STORED = "e0"
STORED_NUMBER = re.compile(rf"(-?\d+\.\d+){STORED}")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


class NoTableError(InputError):
    """This sheet or file holds no table of the kind that is wanted. Its neighbour may."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of any widths, stored end to end. Rows with nothing in them are left out."""

    cells: pa.Array
    """The last one is empty, and stands for every cell beyond the end of a row."""
    starts: Ints
    widths: Ints
    lines: Ints
    """(rows,): the line of the file, or the row of the sheet, counted from 1."""
    separator: str | None = None
    """None for a sheet or Parquet."""
    padding: str = SPACES
    """What is trimmed from both ends of a cell."""

    def __len__(self) -> int:
        return len(self.starts)

    def row(self, row: int, most: int | None = None) -> list[str]:
        """The row's cells, or its first `most`."""
        width = self.widths[row] if most is None else min(most, self.widths[row])
        return [cell.strip(self.padding) for cell in self.cells.slice(self.starts[row], width).to_pylist()]

    def column(self, column: int, rows: Ints) -> pa.Array:
        return self.block(np.array([column]), rows)

    def block(self, columns: Ints, rows: Ints) -> pa.Array:
        """The cells of some columns, row after row."""
        at = np.where(
            columns < self.widths[rows, None], self.starts[rows, None] + columns, len(self.cells) - 1
        )
        trim = pc.ascii_trim if self.padding.isascii() else pc.utf8_trim
        return trim(pc.take(self.cells, at.ravel(), boundscheck=False), self.padding)

    def label(self, cell: str) -> str:
        """A cell as a name: without the marks that keep it as text in a spreadsheet, on one line."""
        whole = _KEPT_AS_TEXT.fullmatch(cell) or (self.separator is None and STORED_NUMBER.fullmatch(cell))
        return unicodedata.normalize("NFC", " ".join(unguarded(whole[1] if whole else cell).split()))

    def transposed(self) -> "Grid":
        check_shape(int(self.widths.max()), len(self))
        columns = zip_longest(*map(self.row, range(len(self))), fillvalue="")
        return grid_of(enumerate(columns, 1), self.separator)


def grid_of(rows: Iterable[tuple[int, Sequence[str]]], separator: str | None = None) -> Grid:
    """A grid from (line, cells) pairs."""
    batch: list[str] = []
    chunks, widths, lines = [], [], []
    widest = 0
    for line, cells in rows:
        if any(cells):
            batch.extend(cells)
            widths.append(len(cells))
            lines.append(line)
            widest = max(widest, len(cells))
        if len(batch) > 100_000:
            check_shape(len(widths), widest)
            chunks.append(pa.array(batch, pa.large_string()))
            batch = []
    check_shape(len(widths), widest)
    flat = pa.concat_arrays([*chunks, pa.array([*batch, ""], pa.large_string())])
    sizes = np.array(widths, dtype=np.intp)
    return Grid(flat, np.cumsum(sizes) - sizes, sizes, np.array(lines, dtype=np.intp), separator)


def distinct(cells: pa.Array) -> tuple[list[str], Ints]:
    """The different cells in order of appearance, and each cell's place among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)


def quote(cell: str) -> str:
    """A cell for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in cell[:41])
    return f"'{text[:40]}...'" if len(text) > 40 else f"'{text}'"
