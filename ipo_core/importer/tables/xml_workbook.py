"""Excel 2003's XML workbooks, which fund houses save as `.xls`."""

import re
from functools import partial
from xml.etree.ElementTree import Element, fromstring

from ipo_core.importer.tables import limits
from ipo_core.importer.tables.workbooks import Rows, Sheets, cell_text

_SPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_SS = f"{{{_SPACE}}}"


def is_xml_workbook(data: bytes) -> bool:
    start = data[:4000].replace(b"\0", b"")
    return _SPACE.encode() in start and bool(re.search(rb"<(\w+:)?Workbook\b", start))


def xml_sheets(text: str) -> Sheets:
    # iShares writes names such as S&P as they are.
    text = re.sub(r"&(?!#?\w+;)", "&amp;", re.sub(r"<\?xml .*?\?>", "", text[text.index("<") :], count=1))
    if "<!DOCTYPE" in text:
        raise ValueError("it declares a document type")
    book = fromstring(text)
    styles = {
        style.get(f"{_SS}ID", ""): shown.get(f"{_SS}Format", "").replace("Percent", "%")
        for style in book.iter(f"{_SS}Style")
        for shown in style.iter(f"{_SS}NumberFormat")
    }
    return {
        sheet.get(f"{_SS}Name", ""): partial(_rows, sheet, styles) for sheet in book.iter(f"{_SS}Worksheet")
    }


def _rows(sheet: Element, styles: dict[str, str]) -> Rows:
    """Empty rows and cells are left out, and the next one then states its place."""
    line = 0
    for count, row in enumerate(sheet.iter(f"{_SS}Row"), 1):
        line, cells = int(row.get(f"{_SS}Index", line + 1)), list[str]()
        for cell in row.iter(f"{_SS}Cell"):
            place = int(cell.get(f"{_SS}Index", len(cells) + 1))
            merged = int(cell.get(f"{_SS}MergeAcross", 0))
            limits.check_shape(count, place + merged)
            cells += [*[""] * (place - 1 - len(cells)), _text(cell, styles), *[""] * merged]
        yield line, cells


def _text(cell: Element, styles: dict[str, str]) -> str:
    data = cell.find(f"{_SS}Data")
    text = "" if data is None else "".join(data.itertext()).strip()
    kind = None if data is None else data.get(f"{_SS}Type")
    if kind == "Number" and re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", text):
        return cell_text(float(text), styles.get(cell.get(f"{_SS}StyleID", "")))
    return text.removesuffix(".000").removesuffix("T00:00:00") if kind == "DateTime" else text
