"""Makes a table without dates from a grid: assets, flows or scenarios."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ipo_core.arrays import Ints
from ipo_core.errors import InputError, Note, nearest
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.tables import limits, synonyms
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.grid import Grid, NoRowsError, NoTableError, distinct, quote
from ipo_core.importer.tables.numbers import Numbers, number, read_numbers, settle_marks

_SEARCHED_ROWS = 100
REMARK = re.compile(
    r"#[ #]|//|```|©|\*+ |(sources?|notes?|quelle|hinweis|fuente|fonte|nota)\s*:|copyright\b", re.IGNORECASE
)


@dataclass(frozen=True)
class Records:
    """The columns that a caller expects."""

    required: tuple[str, ...]
    numeric: tuple[str, ...] | None
    aliases: Mapping[str, tuple[str, ...]]
    dialect: Dialect
    mapping: Mapping[str, str | int] | None = None
    """The only columns to read: for each name, the file's header, or the column's number from 1."""

    def named(self, cells: list[str]) -> list[str]:
        """A header with the expected columns in the caller's spelling. An alias yields to the name itself."""
        names, folded = list(cells), [synonyms.fold(cell) for cell in cells]
        if self.mapping is not None:
            own = {
                place if isinstance(place, int) else synonyms.fold(place): name
                for name, place in self.mapping.items()
            }
            return [own.get(at) or own.get(cell, "") for at, cell in enumerate(folded, 1)]
        expected = [*self.required, *(self.numeric or ()), *self.aliases]
        for name in expected:
            aliases = self.aliases.get(name, synonyms.ALIASES.get(name, ()))
            for spelling in map(
                synonyms.fold, [name, *(alias for alias in aliases if alias not in expected)]
            ):
                if spelling in folded:
                    names = [name if f == spelling else n for n, f in zip(names, folded, strict=True)]
                    break
        return names

    def _known(self, cells: list[str]) -> tuple[int, int]:
        names = set(self.named(cells))
        return len(names & set(self.required)), len(names & {*(self.numeric or ()), *self.aliases})

    def fit(self, rows: list[list[str]]) -> float:
        """How many expected names one row has, and then how many rows have the usual width."""
        widths = Counter(len(row) for row in rows if len(row) > 1)
        known = max((sum(self._known(row[:200])) for row in rows if len(row) > 1), default=0)
        usual = max(widths.values(), default=0)
        return known + usual / (usual + 1)

    def read(self, grid: Grid, notes: list[Note]) -> pd.DataFrame:
        top = self._header_row(grid)
        names = self.named([grid.label(cell) for cell in grid.row(top)])
        if not set(self.required) <= set(names):
            raise self.missing_column(grid)
        for name, count in Counter(name.casefold() for name in names if name).items():
            if count > 1:
                raise InputError(f"line {grid.lines[top]}: two columns are named {quote(name)}. Rename one.")
        body = self._body(grid, top, names, notes)
        lines = grid.lines[body]
        table, numbers = {}, []
        for at in range(max(len(names), grid.widths[body].max())):
            name = names[at] if at < len(names) else ""
            if name and (self.numeric is None or name in self.numeric):
                column = read_numbers(grid, at, body, name, percent=False)
                numbers.append(column)
                if column.first_fault or column.codes:
                    raise InputError(column.first_fault or _letter_fault(grid, at, body, column))
                table[name] = column.values
                continue
            labels, codes = distinct(grid.column(at, body))
            if name:
                table[name] = np.array([grid.label(label) for label in labels], dtype=object)[codes]
            elif not any(labels) or (at == 0 and all(label.isdecimal() for label in labels)):
                continue
            elif grid.separator is None or len(set(grid.widths[[top, *body]])) == 1:
                notes.append(Note("cells_left_out", f"column {at + 1} has no name, so it is left out"))
            else:
                row = int(np.argmax(np.array([bool(label) for label in labels])[codes]))
                raise InputError(
                    f"line {lines[row]}: {quote(labels[codes[row]])} is in column {at + 1}, which has no "
                    "name. Name the column, or put quotes round cells that hold the separator."
                )
        settle_marks(numbers, self.dialect.decimal, usual_point=grid.separator in (",", " "), notes=notes)
        frame = pd.DataFrame(table | {column.name: column.values for column in numbers}, index=lines)
        frame.attrs["units"] = {column.name: column.unit for column in numbers if column.unit}
        return frame

    def missing_column(self, grid: Grid) -> NoTableError:
        """The error for a file without a header that has all the required columns."""
        top = self._header_row(grid)
        cells = [grid.label(cell) for cell in grid.row(top)]
        start, names = f"line {grid.lines[top]}:", self.named(cells)
        for name in (name for name in self.required if name not in names):
            place = (self.mapping or {}).get(name, name)
            hint = nearest(str(place), filter(None, cells))
            if self.mapping:
                return NoTableError(f"{start} there is no column '{place}' to take as `{name}`. {hint}")
            needs = ", ".join(self.required)
            return NoTableError(f"{start} there is no column '{name}'. {hint} The header needs {needs}.")
        return NoTableError(f"{start} this is no header, since it holds numbers. Add one above the rows.")

    def _header_row(self, grid: Grid) -> int:
        def merit(row: int) -> tuple[int, ...]:
            cells = grid.row(row)
            known = self._known(cells)
            return *known, 0 if any(known) else sum(bool(cell) and not number(cell) for cell in cells)

        if self.required and merit(0)[0] == len(self.required):
            return 0
        return max(range(min(len(grid), _SEARCHED_ROWS)), key=merit)

    def _body(self, grid: Grid, top: int, names: list[str], notes: list[Note]) -> Ints:
        """The rows below the header, without units, repeated headers, remarks and a closing sum."""
        rows = np.arange(top + 1, len(grid))
        first = next((at for at, name in enumerate(names) if name), 0)
        header = [cell.casefold() for cell in grid.row(top) if cell]
        needed = [names.index(name) for name in self.required]
        labels, codes = distinct(grid.column(first, rows))
        markers = {"", *synonyms.TOTAL, synonyms.fold(grid.row(top)[first])}
        odd = np.array(
            [not c.isdecimal() and (_is_prose(c) or synonyms.fold(c) in markers) for c in labels], dtype=bool
        )
        keep = np.ones(len(rows), dtype=bool)
        for at in np.flatnonzero(odd[codes]):
            label, cells = labels[codes[at]], grid.row(rows[at])
            filled = [cell for cell in cells if cell]
            if [cell.casefold() for cell in filled] in ([], header):
                keep[at] = False
                continue
            complete = all(column < len(cells) and cells[column] for column in needed)
            apart = grid.lines[rows[at]] > grid.lines[rows[at] - 1] + 1 or not keep[at - 1]
            if synonyms.fold(label) in synonyms.TOTAL:
                skip = at >= len(rows) - 5 and not complete
            elif any(map(number, filled[1:])):
                skip = bool(REMARK.match(label)) and not complete
            elif _is_prose(label):
                skip = bool(REMARK.match(label)) or (not complete and (apart or len(filled) == 1))
            else:
                # Units stand right below the header. A row with a currency is an asset that lacks its name.
                currencies = [cell for cell, name in zip(cells, names, strict=False) if name == "currency"]
                skip = at == 0 and not any(re.fullmatch("[A-Za-z]{3}", cell) for cell in currencies)
            if skip or label.startswith("# "):
                keep[at] = False
                text = f"line {grid.lines[rows[at]]} is not read as data: {quote(' '.join(filled))}"
                notes.append(Note(INFERRED if REMARK.match(label) and not complete else "rows_skipped", text))
                limits.check_count(len(notes), limits.NOTE_ROWS, "rows of remarks")
        if not keep.any():
            raise NoRowsError(f"line {grid.lines[top]}: there are no rows below the header. Add them.")
        return rows[keep]


def _is_prose(cell: str) -> bool:
    return bool(REMARK.match(cell)) or len(cell.split()) >= 3 or ": " in cell


def _letter_fault(grid: Grid, at: int, body: Ints, column: Numbers) -> str:
    """An amount or a cost is never missing by a provider's code."""
    line = grid.lines[body[grid.column(at, body).to_pylist().index(column.codes[0])]]
    return f"line {line}, column {quote(column.name)}: {quote(column.codes[0])} is not a number. Correct it."
