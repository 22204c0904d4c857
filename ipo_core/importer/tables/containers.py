"""Opens a file by what it holds, not by its name, and finds the sheet or member with the table."""

import gzip
import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TypeVar

from ipo_core.errors import InputError, Note, nearest
from ipo_core.files import as_utf8, file_bytes
from ipo_core.importer.dialect import MARK_NAMES, Dialect, setting
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.delimited import Fit, cut_text
from ipo_core.importer.tables.grid import Grid, NoTableError
from ipo_core.importer.tables.workbooks import Sheets, opening, parquet_grid, xls_sheets, xlsx_sheets
from ipo_core.importer.tables.xml_workbook import is_xml_workbook, xml_sheets

_Table = TypeVar("_Table")
_Part = Callable[[list[Note], int | None], Grid]
"""Loads a sheet or file. Given a number, it may stop after so many rows."""
_FIRST_ROWS = 100
# The kind of the notes that describe a file. Other notes tell of something left out or doubtful.
INFERRED = "inferred"
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")
_NOT_TABLES = {
    rb"\s*<(!doctype|html|head|body|table|meta|\?xml|div|script)": "a web page or XML",
    rb'\s*(\{\s*"|\[\s*[{\[])': "JSON",
    rb"%PDF": "a PDF document",
    rb"version https://git-lfs": "a Git LFS pointer, not the data",
}


class SeveralTablesError(InputError):
    """The user must choose a sheet or a member of the archive."""


def read_file(
    path: Path, dialect: Dialect, fit: Fit, understand: Callable[[Grid, list[Note]], _Table]
) -> tuple[_Table, list[Note]]:
    """What `understand` makes of the file's one table, and the notes. Errors get the path in front."""
    try:
        parts = _parts(file_bytes(path), dialect, fit)
        tables: dict[str, tuple[_Table, list[Note]] | InputError] = {}
        absent: InputError = NoTableError("the file is empty. Download or save it again.")
        names = _wanted(list(parts), dialect.sheet, path.stem)
        if len(names) > 1:
            _refuse_several([name for name in names if _starts_a_table(parts[name], understand)])
        for name in names:
            notes = [Note(INFERRED, f"the table is in '{name}'")] if name else []
            try:
                grid = parts[name](notes, None)
                if len(grid):
                    tables[name] = (understand(grid, notes), notes)
            except NoTableError as error:
                absent = error
            except InputError as error:
                tables[name] = InputError(f"in '{name}', {error}") if len(parts) > 1 else error
        _refuse_several(list(tables))
        found = next(iter(tables.values()), absent)
        if isinstance(found, InputError):
            raise found
        return found
    except InputError as error:
        raise type(error)(f"{path}{',' if re.match('lines? [0-9]', str(error)) else ':'} {error}") from None


def _refuse_several(names: list[str]) -> None:
    if len(names) > 1:
        choice = setting("sheet", *map(repr, names[:12]))
        raise SeveralTablesError(f"there are {len(names)} tables in it. {choice}")


def _starts_a_table(part: _Part, understand: Callable[[Grid, list[Note]], object]) -> bool:
    """By a sheet's first rows, so that a large workbook asks for a sheet before all of it is read."""
    try:
        grid = part([], _FIRST_ROWS)
        return bool(len(grid)) and understand(grid, []) is not None
    except InputError:
        return False


def _wanted(names: list[str], sheet: str | None, stem: str) -> list[str]:
    if len(names) > 1:
        asked = (sheet or stem).casefold()
        named = [name for name in names if asked in (name.casefold(), PurePosixPath(name).stem.casefold())]
        if sheet and not named:
            raise InputError(f"there is no sheet '{sheet}'. {nearest(sheet, names)}")
        names = named or names
    limits.check_count(len(names), limits.PARTS, "sheets or files in it")
    return names


def _parts(data: bytes, dialect: Dialect, fit: Fit, *, packed: bool = False) -> dict[str, _Part]:
    def sheets(found: Sheets) -> dict[str, _Part]:
        return {name: partial(_sheet, load, dialect, fit) for name, load in found.items()}

    def member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, notes: list[Note], rows: int | None) -> Grid:
        with opening("zip archive"), archive.open(entry) as stream:
            inner = _parts(stream.read(entry.file_size), dialect, fit, packed=True)
        if len(inner) != 1:
            raise InputError("the archive holds a workbook of several sheets. Unpack it first.")
        return next(iter(inner.values()))(notes, rows)

    if data.startswith(b"PAR1"):
        return {"": lambda *_: parquet_grid(data)}
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return sheets(xls_sheets(data))
    if data.startswith(b"\x1f\x8b") and not packed:
        with opening("gzip file"):
            unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.unpacked_limit(len(data)) + 1)
        limits.check_unpacked(len(unpacked), len(data))
        return _parts(unpacked, dialect, fit, packed=True)
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        if is_xml_workbook(data):
            return sheets(xml_sheets(data, dialect.encoding))
        return {"": lambda notes, _: _text(data, dialect, fit, notes)}
    with opening("zip archive or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(data))
    if "xl/workbook.xml" in archive.namelist():
        return sheets(xlsx_sheets(data, archive))
    if packed or {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        raise InputError(
            "this kind of workbook or nested archive is not read. Save the table as xlsx or CSV."
        )
    files = [
        e for e in archive.infolist() if not e.is_dir() and not PurePosixPath(e.filename).name.startswith(".")
    ]
    tables = [entry for entry in files if entry.filename.lower().endswith(TABLE_SUFFIXES)]
    return {entry.filename: partial(member, archive, entry) for entry in tables or files}


def _text(data: bytes, dialect: Dialect, fit: Fit, notes: list[Note]) -> Grid:
    data, encoding = as_utf8(data, dialect.encoding)
    limits.check_count(len(data), limits.UNPACKED_BYTES, "bytes of text")
    for start, what in _NOT_TABLES.items():
        if re.match(start, data[:200], re.IGNORECASE):
            raise NoTableError(f"this is {what}. Download the table as CSV or Excel, or save it as one.")
    grid = _unwrapped(cut_text(data, dialect, fit), dialect, fit)
    if not (encoding.startswith("utf") or encoding == "cp1252" or dialect.encoding):
        notes.append(
            Note("encoding", f"the code page is guessed to be {encoding}; if names look wrong, set encoding")
        )
    notes.append(Note(INFERRED, f"text in {encoding}, separated by {MARK_NAMES[grid.separator or ',']}s"))
    return grid


def _sheet(
    load: Callable[..., Grid], dialect: Dialect, fit: Fit, notes: list[Note], rows: int | None
) -> Grid:
    return _unwrapped(load(rows), dialect, fit)


def _unwrapped(grid: Grid, dialect: Dialect, fit: Fit) -> Grid:
    """A spreadsheet that opens CSV in another locale puts each whole line into one cell."""
    if not len(grid) or grid.widths.max() > 1 or grid.lines[-1] > limits.DATES:
        return grid
    lines = [""] * int(grid.lines[-1])
    for line, cell in zip(grid.lines, grid.cells.take(grid.starts).to_pylist(), strict=True):
        lines[line - 1] = cell.replace("\n", " ")
    return cut_text("\n".join(lines).encode(), dialect, fit)
