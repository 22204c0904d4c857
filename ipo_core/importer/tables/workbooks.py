"""Excel's workbooks: xlsx through openpyxl, and xls through xlrd.

Both tell a cell's number format, without which 5.2% cannot be told from 0.052.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any

from ipo_core.errors import InputError
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.grid import STORED

Rows = Iterator[tuple[int, list[str]]]
"""Each row's number, and its cells."""
Sheets = dict[str, Callable[[], Rows]]
"""What reads each visible sheet, by name."""
_NOT_CALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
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
    import openpyxl

    def rows(sheet: Any) -> Rows:
        # openpyxl would give such a cell as empty, which is a gap.
        if formula := _NOT_CALCULATED.search(archive.read(sheet._worksheet_path)):
            raise InputError(
                f"cell {formula[1].decode()} holds a formula that was never calculated. Open the "
                "workbook in a spreadsheet and save it again."
            )
        sheet.reset_dimensions()  # a declared size is often wrong
        count = 0
        for line, cells in enumerate(sheet.iter_rows(), 1):
            count += len(cells) + 10
            limits.check_count(count, limits.SHEET_CELLS, "cells in a sheet")
            yield line, ["" if c.value is None else cell_text(c.value, c.number_format) for c in cells]

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}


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

    def rows(sheet: Any) -> Rows:
        return ((line, list(map(text, cells))) for line, cells in enumerate(sheet.get_rows(), 1))

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return {sheet.name: partial(rows, sheet) for sheet in book.sheets() if not sheet.visibility}


def cell_text(value: Any, style: str | None = None) -> str:
    """A stored value as text that has one reading. `style` is the cell's number format."""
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
