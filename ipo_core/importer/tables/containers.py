"""Opens a file by what it holds, not by its name, and finds the sheet or member with the table."""

import gzip
import io
import re
import zipfile
from codecs import BOM_UTF8
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import TypeVar

from ipo_core.errors import InputError, Note, nearest
from ipo_core.files import decoded, file_bytes
from ipo_core.importer.dialect import MARK_NAMES, MARKET_ENCODING, Dialect, setting
from ipo_core.importer.tables import limits
from ipo_core.importer.tables.delimited import Fit, text_grid
from ipo_core.importer.tables.grid import Grid, NoTableError, grid_of
from ipo_core.importer.tables.parquet import parquet_grid
from ipo_core.importer.tables.workbooks import Rows, Sheets, refusing_damage, xls_sheets, xlsx_sheets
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
    path: Path,
    dialect: Dialect,
    fit: Fit,
    understand: Callable[[Grid, list[Note]], _Table],
    encoding_key: str | None = MARKET_ENCODING,
) -> tuple[_Table, list[Note]]:
    """What `understand` makes of the file's one table, and the notes. Errors get the path in front.

    `encoding_key` is where the user states this file's encoding, or None if it must be UTF-8.
    """
    try:
        parts = _Opener(dialect, fit, encoding_key).parts(file_bytes(path))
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


@dataclass(frozen=True)
class _Opener:
    dialect: Dialect
    fit: Fit
    encoding_key: str | None

    def parts(self, data: bytes, *, packed: bool = False) -> dict[str, _Part]:
        """The sheets or members by name. A file that is one table has one part, without a name."""
        if data.startswith(b"PAR1"):
            with refusing_damage("Parquet file"):
                grid = parquet_grid(data)
            return {"": lambda *_: grid}
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            return self._sheets(xls_sheets, data)
        if data.startswith(b"\x1f\x8b") and not packed:
            with refusing_damage("gzip file"):
                unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.unpacked_limit(len(data)) + 1)
            limits.check_unpacked(len(unpacked), len(data))
            return self.parts(unpacked, packed=True)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zipped(data, packed=packed)
        for start, what in _NOT_TABLES.items():
            if re.match(start, data[:200].removeprefix(BOM_UTF8), re.IGNORECASE) and not is_xml_workbook(
                data
            ):
                raise NoTableError(f"this is {what}. Download the table as CSV or Excel, or save it as one.")
        text = decoded(data, self.dialect.encoding, self.encoding_key)
        return self._sheets(xml_sheets, text) if is_xml_workbook(data) else {"": partial(self._text, text)}

    def _zipped(self, data: bytes, *, packed: bool) -> dict[str, _Part]:
        with refusing_damage("zip archive or workbook"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check_unpacked(sum(entry.file_size for entry in archive.infolist()), len(data))
        if "xl/workbook.xml" in archive.namelist():
            return self._sheets(xlsx_sheets, data, archive)
        if packed or {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
            raise InputError(
                "this kind of workbook or nested archive is not read. Save the table as xlsx or CSV."
            )

        def member(entry: zipfile.ZipInfo, notes: list[Note], rows: int | None) -> Grid:
            with refusing_damage("zip archive"), archive.open(entry) as stream:
                inner = self.parts(stream.read(entry.file_size), packed=True)
            if len(inner) != 1:
                raise InputError("the archive holds a workbook of several sheets. Unpack it first.")
            return next(iter(inner.values()))(notes, rows)

        files = [
            e for e in archive.infolist() if not (e.is_dir() or PurePosixPath(e.filename).name[:1] == ".")
        ]
        tables = [entry for entry in files if entry.filename.lower().endswith(TABLE_SUFFIXES)]
        return {entry.filename: partial(member, entry) for entry in tables or files}

    def _sheets(self, open_workbook: Callable[..., Sheets], *content: object) -> dict[str, _Part]:
        def sheet(read: Callable[[], Rows], notes: list[Note], rows: int | None) -> Grid:
            with refusing_damage("workbook"):
                grid = grid_of(islice(read(), rows))
            return self._unwrapped(grid)

        with refusing_damage("workbook"):
            return {name: partial(sheet, read) for name, read in open_workbook(*content).items()}

    def _text(self, text: str, notes: list[Note], rows: int | None) -> Grid:
        grid = self._unwrapped(text_grid(text, self.dialect, self.fit))
        encoding, separator = self.dialect.encoding or "utf-8", MARK_NAMES[grid.separator or ","]
        notes.append(Note(INFERRED, f"text in {encoding}, separated by {separator}s"))
        return grid

    def _unwrapped(self, grid: Grid) -> Grid:
        """A spreadsheet that opens CSV in another locale puts each whole line into one cell."""
        if not len(grid) or grid.widths.max() > 1 or grid.lines[-1] > limits.DATES:
            return grid
        lines = [""] * int(grid.lines[-1])
        for line, (cell,) in zip(grid.lines, grid.cells.to_pylist(), strict=True):
            lines[line - 1] = cell.replace("\n", " ")
        return text_grid("\n".join(lines), self.dialect, self.fit)
