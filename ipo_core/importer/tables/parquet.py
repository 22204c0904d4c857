"""Parquet files. Their numbers are taken as they are stored."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.grid import SPACES, STORED, Grid
from ipo_core.importer.tables.workbooks import cell_text


@dataclass(frozen=True, eq=False)
class _ParquetGrid(Grid):
    """Row 0 is the names of the columns. Only the cells that are asked for become text."""

    cells: pa.Table

    def row(self, row: int, most: int | None = None) -> list[str]:
        if row == 0:
            return self.cells.column_names[:most]
        return [_cell_text(column[row - 1]) for column in self.cells.columns[:most]]

    def column(self, column: int, rows: Ints) -> pa.Array:
        if column >= self.cells.num_columns:
            return pa.repeat("", len(rows))
        cells = _as_text(self.cells.column(column).take(pa.array(rows - 1, mask=rows == 0)))
        return pc.if_else(rows == 0, self.cells.field(column).name, cells)

    def floats(self, column: int, rows: Ints) -> Floats | None:
        if column >= self.cells.num_columns or self.cells.field(column).type != pa.float64():
            return None
        values = self.cells.column(column).to_numpy()[rows - 1]
        return values if rows.all() and not np.isinf(values).any() else None


def parquet_grid(data: bytes) -> Grid:
    import pyarrow.parquet as pq

    meta = pq.read_metadata(pa.BufferReader(data))
    limits.check_shape(meta.num_rows, meta.num_columns)
    unpacked = sum(meta.row_group(at).total_byte_size for at in range(meta.num_row_groups))
    limits.check_unpacked(unpacked, len(data))
    # Text stays a dictionary until its size, written out, is known.
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=meta.schema.names).read(use_threads=False)
    table.validate(full=True)
    limits.check_count(sum(map(_text_bytes, table.columns)), limits.UNPACKED_BYTES, "bytes of text")
    if any(pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) for kind in table.schema.types):
        raise InputError("a column holds lists, records or periods. Save a flat table, with timestamps.")
    names = [re.sub(r"^__index_level_\d+__$", "", name).strip(SPACES) for name in table.column_names]
    # pandas writes its index last.
    table = table.rename_columns(names).select(sorted(range(len(names)), key=lambda at: names[at] != ""))
    rows = table.num_rows + 1
    return _ParquetGrid(table, np.full(rows, len(names)), np.arange(rows) + 1)


def _text_bytes(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0
    return sum(pc.sum(pc.binary_length(c.dictionary).take(c.indices)).as_py() or 0 for c in column.chunks)


def _cell_text(cell: pa.Scalar) -> str:
    if cell.is_valid and cell.type == pa.float64():
        return cell_text(cell.as_py())
    return _as_text(pa.chunked_array([pa.repeat(cell, 1)]))[0].as_py() if cell.is_valid else ""


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    try:
        text = column.cast(pa.large_string()).combine_chunks()
    except pa.ArrowException:
        raise InputError("a column holds neither dates, numbers nor text. Remove it.") from None
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        # Only a number with three decimals could be taken for thousands.
        text = pc.replace_substring_regex(text, r"^(-?\d{1,3}\.\d{3})$", rf"\1{STORED}")
    return pc.utf8_trim(text.fill_null(""), SPACES)
