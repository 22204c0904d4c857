"""The cells of a file as text, before anything is known about their meaning."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError
from ipo_core.importer.tables.limits import check_shape
from ipo_core.market.spreadsheet import unguarded

SPACES = " \t\n\u00a0\u2009\u200b\u200e\u200f\u202f\u3000"
# A number that a workbook or Parquet holds as a number gets this ending, which no decimal mark can change.
STORED = "e0"
STORED_NUMBER = re.compile(rf"(-?\d+\.\d+){STORED}")
_BATCH_ROWS = 256
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


class NoTableError(InputError):
    """This sheet or file holds no table of the kind that is wanted. Its neighbour may."""


class NoRowsError(NoTableError):
    """A table has its header alone."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of any widths. Rows with nothing in them are left out, and cells are trimmed."""

    cells: pa.LargeListArray
    """A list of texts for each row."""
    widths: Ints
    lines: Ints
    """(rows,): the line of the file, or the row of the sheet, counted from 1."""
    separator: str | None = None
    """None for a sheet or Parquet."""

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int, most: int | None = None) -> list[str]:
        """The row's cells, or its first `most`."""
        return self.cells[row].values[:most].to_pylist()

    def column(self, column: int, rows: Ints) -> pa.Array:
        """The cells of these rows. Those beyond the end of their row are empty."""
        places = pa.array(self.cells.offsets.to_numpy()[rows] + column, mask=column >= self.widths[rows])
        return self.cells.values.take(places).fill_null("")

    def floats(self, column: int, rows: Ints) -> Floats | None:
        """The same cells, if the file stores them as floats."""
        return None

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
    filled = ((line, cells) for line, cells in rows if any(cells))
    texts, widths, lines = [pa.array([], pa.large_string())], list[int](), list[int]()
    # In batches, since Python's strings take many times the memory of Arrow's.
    while batch := list(islice(filled, _BATCH_ROWS)):
        lines += [line for line, _ in batch]
        widths += [len(cells) for _, cells in batch]
        check_shape(len(widths), max(widths[-_BATCH_ROWS:]))
        flat = list(chain.from_iterable(cells for _, cells in batch))
        texts.append(pc.utf8_trim(pa.array(flat, pa.large_string()), SPACES))
    check_shape(len(widths), max(widths, default=0))
    cells = pa.LargeListArray.from_arrays(np.cumsum([0, *widths]), pa.concat_arrays(texts))
    return Grid(cells, np.array(widths, np.intp), np.array(lines, np.intp), separator)


def distinct(cells: pa.Array) -> tuple[list[str], Ints]:
    """The different cells in order of appearance, and each cell's place among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)


def quote(cell: str) -> str:
    """A cell for a message."""
    text = "".join(letter if letter.isprintable() else " " for letter in cell[:41])
    return f"'{text[:40]}...'" if len(text) > 40 else f"'{text}'"
