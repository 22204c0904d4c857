"""Workbooks and Parquet, whose cells are stored with a type."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import lru_cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipo_core.errors import InputError
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.grid import STORED, Grid, grid_of

Sheets = dict[str, Callable[..., Grid]]
"""By name, what loads a sheet. Given a number, it may stop after so many rows."""
_LARGE_SHEET = limits.MEGABYTE
_NOT_CALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


@contextmanager
def opening(kind: str) -> Iterator[None]:
    """Libraries report a damaged file by exceptions of every type, and warn about styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this {kind} is damaged, cut short or protected by a password ({str(error)[:80]!r}). "
            "Download or save it again."
        ) from None


def xlsx_sheets(data: bytes, archive: zipfile.ZipFile) -> Sheets:
    """Large sheets go through calamine, which is faster but cannot tell that a cell shows percent."""

    def rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        count = 0
        for line, cells in enumerate(sheet.iter_rows(), 1):
            count += len(cells) + 10
            limits.check_count(count, limits.SHEET_CELLS, "cells in a sheet")
            yield line, ["" if c.value is None else cell_text(c.value, c.number_format) for c in cells]

    def quick_rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        from python_calamine import CalamineWorkbook

        values = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(sheet.title)
        for line, cells in enumerate(values.to_python(skip_empty_area=False), 1):
            yield line, list(map(cell_text, cells))

    def grid(sheet: Any, most_rows: int | None = None) -> Grid:
        with opening("workbook"):
            if most_rows:
                return grid_of(islice(rows(sheet), most_rows))
            xml = archive.read(sheet._worksheet_path)
            if formula := b"<f>" in xml and _NOT_CALCULATED.search(xml):
                raise InputError(
                    f"cell {formula[1].decode()} holds a formula that was never calculated. Open the "
                    "workbook in a spreadsheet and save it again."
                )
            quick = len(xml) > _LARGE_SHEET and _is_compact(xml) and not _shows_percent(sheet, xml)
            return grid_of(quick_rows(sheet) if quick else rows(sheet))

    with opening("workbook"):
        return {sheet.title: partial(grid, sheet) for sheet in _visible_sheets(data)}


def _visible_sheets(data: bytes) -> list[Any]:
    """openpyxl's `load_workbook` would parse every sheet that declares no size, only to measure it."""
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.styles.stylesheet import apply_stylesheet
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

    # A declared size is often wrong, too.
    unsized = type("Unsized", (ReadOnlyWorksheet,), {"_get_size": lambda _: None})
    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_strings()
    reader.read_workbook()
    apply_stylesheet(reader.archive, reader.wb)
    return [
        unsized(reader.wb, sheet.name, link.target, reader.shared_strings)
        for sheet, link in reader.parser.find_sheets()
        if link.target in reader.valid_files and "chartsheet" not in link.Type and sheet.state == "visible"
    ]


def _is_compact(xml: bytes) -> bool:
    """Calamine holds the whole rectangle up to the farthest cell."""
    letters = set(re.findall(rb'<c r="([A-Z]{1,3})', xml))
    rows = re.findall(rb'<row r="(\d+)"', xml)
    return (
        bool(letters and rows)
        and len(letters) * 2 >= _column(max(letters, key=_column))
        and len(letters) * max(map(int, rows)) <= limits.SHEET_CELLS
    )


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _shows_percent(sheet: Any, xml: bytes) -> bool:
    from openpyxl.cell.read_only import ReadOnlyCell

    used = {0, *map(int, set(re.findall(rb'<c [^>]*?\bs="(\d+)"', xml)))}
    return any(
        _scales_by_100(ReadOnlyCell(sheet, 1, 1, None, style_id=style).number_format) for style in used
    )


def xls_sheets(data: bytes) -> Sheets:
    import xlrd

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 1:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return cell_text(value, style.format_str if style else "")

    def grid(sheet: Any, most_rows: int | None = None) -> Grid:
        with opening("workbook"):
            rows = range(sheet.nrows)[:most_rows]
            return grid_of((at + 1, [text(cell) for cell in sheet.row(at)]) for at in rows)

    with opening("workbook"):
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        return {sheet.name: partial(grid, sheet) for sheet in book.sheets() if not sheet.visibility}


def cell_text(value: Any, style: str | None = None) -> str:
    if isinstance(value, dt.datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    # A cell that shows 5.2% holds 0.052. Whether that means 5.2 or 0.052 depends on the table.
    percent = "%" if style and _scales_by_100(style) else ""
    text = f"{Decimal(repr(value)).scaleb(2):f}" if percent else repr(value).removesuffix(".0")
    return text + (STORED if "." in text and "e" not in text else "") + percent


@lru_cache(maxsize=256)
def _scales_by_100(style: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", style)


def parquet_grid(data: bytes) -> Grid:
    import pyarrow.parquet as pq

    with opening("Parquet file"):
        meta = pq.read_metadata(pa.BufferReader(data))
        limits.check_shape(meta.num_rows, meta.num_columns)
        unpacked = sum(meta.row_group(at).total_byte_size for at in range(meta.num_row_groups))
        limits.check_unpacked(unpacked, len(data))
        # Text stays a dictionary until its size, written out, is known.
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=meta.schema.names).read(
            use_threads=False
        )
        limits.check_count(sum(map(_text_bytes, table.columns)), limits.UNPACKED_BYTES, "bytes of text")
        names = ["" if re.fullmatch(r"__index_level_\d+__", name) else name for name in table.column_names]
        # pandas writes its index last.
        order = sorted(range(len(names)), key=lambda at: names[at] != "")
        pieces = []
        for at in order:
            pieces += [pa.array([names[at]], pa.large_string()), *_as_text(table.column(at)).chunks]
        rows, width = table.num_rows + 1, len(names)
        by_row = np.r_[np.arange(rows * width).reshape(width, rows).T.ravel(), rows * width]
        cells = pa.concat_arrays([*pieces, pa.array([""], pa.large_string())]).take(by_row)
        cells.validate(full=True)
        return Grid(cells, np.arange(rows) * width, np.full(rows, width), np.arange(rows) + 1)


def _text_bytes(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0
    return sum(pc.sum(pc.binary_length(c.dictionary).take(c.indices)).as_py() or 0 for c in column.chunks)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_nested(column.type):
        raise InputError("a column holds lists or records. Save a flat table.")
    if getattr(column.type, "extension_name", "") == "pandas.period" or isinstance(
        column.type, pa.ExtensionType
    ):
        raise InputError("a column holds periods or another special type. Save dates as timestamps.")
    text = column.cast(pa.large_string())
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        # Only a number with three decimals could be taken for thousands.
        text = pc.replace_substring_regex(text, r"^(-?\d{1,3}\.\d{3})$", rf"\1{STORED}")
    return text.fill_null("")
