"""A result's summary and main tables as an Excel workbook. Text stays text, whatever it looks like."""

import datetime as dt
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from ipo_core.report.blocks import Table

_MOST_ROWS = 10_000
_LONGEST_TEXT = 32_767
_SUMMARY_COLUMNS, _WIDTH = 7, 16
_BOLD, _WRAPPED = Font(name="Calibri", bold=True), Alignment(wrap_text=True, vertical="top")


def workbook(lines: Sequence[str], tables: Mapping[str, Table]) -> bytes:
    """A sheet a table. The first has the `lines` above it."""
    book = Workbook()
    book.remove(book.worksheets[0])
    for number, (name, table) in enumerate(tables.items()):
        sheet = book.create_sheet(name)
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        if number:
            _table(sheet, table, 1)
            sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"
        else:
            _paragraphs(sheet, lines, 1)
            sheet["A1"].font = Font(name="Calibri", bold=True, size=14)
            _paragraphs(sheet, [table.caption], _table(sheet, table, len(lines) + 2) + 1)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _paragraphs(sheet: Any, lines: Sequence[str], first: int) -> None:
    for row, line in enumerate(lines, first):
        _put(sheet, row, 1, line, "").alignment = _WRAPPED
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=_SUMMARY_COLUMNS)
        sheet.row_dimensions[row].height = min(400, 6 + 15 * math.ceil(len(line) / 105))
    for column in range(1, _SUMMARY_COLUMNS + 1):
        own = sheet.column_dimensions[get_column_letter(column)]
        own.width = max(own.width, _WIDTH)


def _table(sheet: Any, table: Table, top: int) -> int:
    """Returns the first row that is left free."""
    frame = table.frame.iloc[:_MOST_ROWS]
    for column, (name, values) in enumerate(frame.items(), 1):
        heading, cells = _put(sheet, top, column, str(name), ""), values.tolist()
        side = "right" if values.dtype.kind in "iufM" else "left"
        heading.font, heading.alignment = _BOLD, Alignment(side, "bottom", wrap_text=True)
        style = _number_format(table.formats.get(str(name), ""))
        for row, value in enumerate(cells, top + 1):
            _put(sheet, row, column, value, style)
        longest = max((len(each) for each in cells if isinstance(each, str)), default=0)
        sheet.column_dimensions[get_column_letter(column)].width = min(70, max(_WIDTH, longest + 2))
    if left_out := len(table.frame) - len(frame):
        _put(sheet, top + len(frame) + 1, 1, f"{left_out:,} more rows are in the CSV files.", "")
    return top + len(frame) + 1 + bool(left_out)


def _put(sheet: Any, row: int, column: int, value: Any, number_format: str) -> Any:
    cell = sheet.cell(row, column)
    if isinstance(value, float) and math.isinf(value):
        value = str(value)
    if isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value)[:_LONGEST_TEXT]
        # Without these, `=1+1` would be a formula now, or once the cell is edited.
        cell.data_type, cell.quotePrefix = "s", True
    elif pd.isna(value):
        pass
    elif isinstance(value, dt.date):
        cell.value, cell.number_format = pd.Timestamp(value).date(), "yyyy-mm-dd"
    else:
        cell.value = value
        cell.number_format = "General" if isinstance(value, bool) else number_format
    return cell


def _number_format(spec: str) -> str:
    """Excel's for Python's, such as `0.00%` for `.2%`."""
    if not (found := re.fullmatch(r"\+?(,?)(?:\.(\d)([f%])|d)", spec)):
        return "General"
    grouped, decimals, kind = found.groups()
    return ("#,##0" if grouped else "0") + f".{'0' * int(decimals or 0)}".rstrip(".") + "%" * (kind == "%")
