"""Finds the tables of positions in a file, among titles, remarks and other tables, and reads their lines."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ipo_core.arrays import Ints
from ipo_core.errors import InputError, Note, some
from ipo_core.importer.tables.grid import Grid, quote
from ipo_core.importer.tables.numbers import Numbers, is_missing, number, read_numbers, settle_marks
from ipo_core.importer.tables.records import REMARK, Records
from ipo_core.importer.tables.synonyms import fold
from ipo_core.orders import vocabulary

_TICKER = re.compile(r"[A-Z.]{1,5}\**|[A-Z0-9.]*[0-9_][A-Z0-9._]*")
_CUT_AT_THOUSANDS = re.compile(r"\D*\d{1,3},\d{3}(\.\d+)?")

IsKnown = Callable[[str, str], bool]
"""Whether a text in the column `name` is an asset or a currency, or one in `kind` a kind of holding."""


@dataclass(frozen=True, eq=False)
class Line:
    """A row below a header. The three lists have an entry for each column of the file."""

    number: int
    headers: list[str]
    texts: list[str]
    values: list[float]
    """NaN where a cell is no number."""
    places: dict[str, int]
    """Where the columns of a holdings file are."""

    @contextmanager
    def locating(self, path: Path | None = None) -> Iterator[None]:
        """Puts the line, and the file if given, in front of an InputError's message."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{f'{path}, ' if path else ''}line {self.number}: {error}") from None

    def text(self, column: str) -> str:
        return self.texts[self.places[column]] if column in self.places else ""

    def value(self, column: str) -> float:
        return self.values[self.places[column]] if column in self.places else np.nan

    def unmapped(self) -> list[int]:
        """The places of its filled cells in other columns."""
        return [at for at, text in enumerate(self.texts) if text and at not in self.places.values()]

    def labels(self) -> list[str]:
        """Its cells of text."""
        return [text for text in self.texts if any(map(str.isalpha, text)) and not number(text)]

    def under(self, headers: frozenset[str]) -> str:
        """Its first unmapped cell below one of these folded headers."""
        return next((self.texts[at] for at in self.unmapped() if fold(self.headers[at]) in headers), "")

    def cells(self, numeric: Sequence[str]) -> dict[str, Any]:
        """Its filled cells, by the columns of a holdings file."""
        found: dict[str, Any] = {}
        for column, at in self.places.items():
            text = self.texts[at]
            if column not in numeric:
                found |= {column: text} if text.strip("-\u2013\u2014") else {}
            elif not np.isnan(self.values[at]):
                found[column] = self.values[at]
            elif not is_missing(text):
                raise InputError(f"{quote(text)} in `{column}` is not a number. Correct it.")
        return found


@dataclass(eq=False)
class Section:
    """A header and the rows below it, which count from the top of the grid."""

    header: list[str]
    top: int
    title: list[str]
    """The cells of the row above."""
    places: dict[str, int]
    """Empty unless it has all the required columns."""
    rows: list[int] = field(default_factory=list)

    @property
    def lists_trades(self) -> bool:
        return any(fold(cell) in vocabulary.TRADES for cell in self.header)

    @property
    def has_values(self) -> bool:
        return any(map(vocabulary.is_market_value, self.header))

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(fold(cell) for cell in self.header if cell)


def find_sections(grid: Grid, records: Records, is_known: IsKnown, notes: list[Note]) -> list[Section]:
    """Every table that has rows. The first section, without a header, holds the rows above all tables."""
    rows = [[grid.label(cell) for cell in grid.row(row)] for row in range(len(grid))]
    by_number = bool(records.mapping) and all(isinstance(at, int) for at in (records.mapping or {}).values())
    is_flex = {"BOS", "EOS"} <= {cells[0] for cells in rows}
    sections, remarks, last = [Section([], -1, [], {})], [], None
    for row, cells in enumerate(rows):
        current, in_words = sections[-1], not any(map(number, cells))
        places = _places(records, cells, grid.lines[row]) if in_words else {}
        if places and by_number:
            # Any row has columns of these numbers. The header is the first above figures, and its repeats.
            above_figures = any(number(cell) for below in rows[row + 1 : row + 2] for cell in below)
            places = places if (cells == last.header if last else above_figures) else {}
        if places or (in_words and _is_header(cells, current, is_known)):
            sections.append(Section(cells, row, rows[row - 1] if row else [], places))
            last = sections[-1] if places else last
        elif not any(cells):
            continue
        elif is_flex and cells[0] in vocabulary.FLEX_MARKERS and not is_known("name", cells[0]):
            remarks.append(row)
        elif row == current.top + 1 and current.places and in_words and _are_units(cells, current):
            units = _padded(cells, len(current.header))
            current.header = [f"{a} {b}".strip() for a, b in zip(current.header, units, strict=True)]
        elif _is_remark(cells, current, is_known, in_words=in_words):
            # A comment that is marked as one, and has no figure, needs no warning.
            remarks += [] if in_words and REMARK.match(cells[0]) else [row]
        elif last and not current.places and _belongs_to(cells, last, current, is_known):
            raise InputError(
                f"line {grid.lines[row]}: this looks like a position, but line {grid.lines[current.top]} "
                "seems to start another table. Remove that line, or repeat the header."
            )
        else:
            current.rows.append(row)
    if remarks := sorted(remarks + [each.top for each in sections[1:] if not each.rows]):
        shown = (f"{grid.lines[row]} ({quote(' '.join(filter(None, rows[row])))})" for row in remarks)
        notes.append(Note("rows_skipped", f"lines of titles or remarks are left out: {some(shown)}"))
    return [section for section in sections if section.rows or section.places]


def _places(records: Records, cells: list[str], line: int) -> dict[str, int]:
    names = records.named(cells)
    if not set(records.required) <= set(names):
        return {}
    wanted = {*records.required, *(records.numeric or ()), *records.aliases}
    for name in (name for name in names if name in wanted and names.count(name) > 1):
        raise InputError(f"line {line}: two columns are named {quote(cells[names.index(name)])}. Rename one.")
    return {name: at for at, name in enumerate(names) if name in wanted}


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _cell(cells: list[str], section: Section, column: str) -> str:
    at = section.places.get(column, len(cells))
    return cells[at] if at < len(cells) else ""


def _names_a_holding(cells: list[str], section: Section, is_known: IsKnown) -> bool:
    return any(is_known(column, _cell(cells, section, column)) for column in ("name", "kind"))


def _is_header(cells: list[str], current: Section, is_known: IsKnown) -> bool:
    """Of another table, for a row without numbers. Interactive Brokers marks each with `Header`."""
    if "Header" in cells[:2]:
        return True
    filled = [cell for cell in cells if not is_missing(cell)]
    without_gaps = filled == cells[: len(filled)]
    headings = sum(map(vocabulary.is_heading, filled))
    return headings >= 2 and without_gaps and not _names_a_holding(cells, current, is_known)


def _are_units(cells: list[str], current: Section) -> bool:
    """Such as USD or `in thousands`, which belong to the headers above them."""
    return not _cell(cells, current, "name") and all(
        len(cell) <= 3 or vocabulary.THOUSANDS.intersection(vocabulary.words_of(cell)) for cell in cells
    )


def _is_remark(cells: list[str], current: Section, is_known: IsKnown, *, in_words: bool) -> bool:
    """A row that may be a position without its figures is no remark, and so is refused later."""
    filled, name = [cell for cell in cells if cell], _cell(cells, current, "name")
    sized = any(number(_cell(cells, current, column)) for column in ("amount", "units"))
    if filled[0].startswith("# "):
        return True
    if _names_a_holding(cells, current, is_known):
        return False
    if REMARK.match(filled[0]):
        return not sized
    sparse = len(filled) <= 1 + (not name) or len(cells) < len(current.header)
    is_sentence = len(" ".join(filled).split()) >= 4 * len(filled)
    return in_words and (sparse or is_sentence or not current.places) and not _TICKER.fullmatch(name)


def _belongs_to(cells: list[str], positions: Section, other: Section, is_known: IsKnown) -> bool:
    """Whether a row below another header still has the shape of the positions."""
    sized = any(number(_cell(cells, positions, column)) for column in ("amount", "units"))
    wider = any(cells[len(other.key) :]) and len(cells) == len(positions.header)
    return sized and wider and is_known("name", _cell(cells, positions, "name"))


def read_lines(
    grid: Grid, notes: list[Note], records: Records, is_known: IsKnown, wanted: Sequence[str]
) -> list[Line]:
    """The lines of the tables that have the required columns. `wanted` chooses among unlike ones."""
    sections = find_sections(grid, records, is_known, notes)
    fitting = [section for section in sections if section.places]
    if not fitting:
        raise records.missing_column(grid)
    chosen = _chosen(grid, fitting, wanted)
    for section in (each for each in sections if each not in chosen and each.rows):
        notes.append(_left_out(grid, section))
    if not any(section.rows for section in chosen):
        raise InputError(f"line {grid.lines[chosen[0].top]}: there are no rows below the header. Add them.")
    alike: dict[tuple[str, ...], list[Section]] = {}
    for section in (section for section in chosen if section.rows):
        alike.setdefault(tuple(section.header), []).append(section)
    lines = [line for group in alike.values() for line in lines_of(grid, group, records, notes)]
    return sorted(lines, key=lambda line: line.number)


def _chosen(grid: Grid, fitting: list[Section], wanted: Sequence[str]) -> list[Section]:
    def has(section: Section, text: str) -> bool:
        return fold(text) in map(fold, section.header + section.title)

    for text in wanted:
        if not any(has(section, text) for section in fitting):
            raise InputError(
                f"no table with the mapped columns has '{text}' in its header or the line above. "
                "Correct `holdings.sections`."
            )
    if wanted:
        return [section for section in fitting if any(has(section, text) for text in wanted)]
    chosen = [section for section in fitting if not section.lists_trades] or fitting
    if len({section.key for section in chosen if section.rows}) > 1:
        tops = some(str(grid.lines[section.top]) for section in chosen)
        raise InputError(
            f"lines {tops}: the file has several tables with these columns. In `holdings.sections`, list "
            "those that hold positions, each by a cell of its header or of the line above."
        )
    return chosen


def _left_out(grid: Grid, section: Section) -> Note:
    first = section.rows[0] if section.top < 0 else section.top
    start = quote(" ".join(filter(None, grid.row(first))))
    text = f"lines {grid.lines[first]} to {grid.lines[section.rows[-1]]} ({start}) are left out"
    headings = {word for cell in section.header for word in vocabulary.words_of(cell)}
    may_hold = (section.has_values and headings & vocabulary.UNITS) or headings & {"cash", "balance"}
    if may_hold and not section.lists_trades and not section.places:
        return Note("doubtful_holding", f"{text}, but may hold positions or cash. Check the book's value")
    return Note("rows_skipped", text)


def lines_of(grid: Grid, sections: list[Section], records: Records, notes: list[Note]) -> Iterator[Line]:
    """Of sections that have one header. A column's decimal mark is decided from all of them."""
    header, places = sections[0].header, sections[0].places
    rows = np.array([row for section in sections for row in section.rows])
    _check_widths(grid, rows, len(header), places.get("amount", len(header)))
    width = max(len(header), int(grid.widths[rows].max()))
    header, lines = _padded(header, width), grid.lines[rows]
    columns = [
        read_numbers(grid, at, rows, name or f"column {at + 1}", percent=False, any_units=True)
        for at, name in enumerate(header)
    ]
    needed = [columns[at] for name, at in places.items() if name in (records.numeric or ())]
    _settle_marks(grid, columns, needed, records, notes)
    for line, row, values in zip(lines, rows, np.array([each.values for each in columns]).T, strict=True):
        texts = _padded([grid.label(cell) for cell in grid.row(row)], width)
        yield Line(int(line), header, texts, values.tolist(), places)


def _check_widths(grid: Grid, rows: Ints, width: int, amount: int) -> None:
    """An empty cell too many is harmless, unless an unquoted separator may have pushed it out."""
    cells = [grid.row(row) for row in rows]
    may_be_pushed = any(len(each) == width and not each[-1] for each in cells) or all(
        _CUT_AT_THOUSANDS.fullmatch(",".join(each[amount : amount + 2]))
        for each in cells
        if len(each) > width
    )
    for row, each in zip(rows, cells, strict=True):
        if grid.separator and len(each) > width and (may_be_pushed or any(each[width:])):
            raise InputError(
                f"line {grid.lines[row]}: the row has more cells than the header. Put quotes round cells "
                "that hold the separator."
            )


def _settle_marks(
    grid: Grid, columns: list[Numbers], needed: list[Numbers], records: Records, notes: list[Note]
) -> None:
    """Other columns may prove the decimal mark, but no fault of theirs stops the reading."""
    for column in (column for column in needed if column.fault):
        raise InputError(column.fault)
    decimal, usual_point = records.dialect.decimal, grid.separator in (",", " ")
    proofs = [each for each in needed if each.mark] or [
        each for each in columns if each.mark and not each.is_text
    ]
    settle_marks([*needed, *proofs], decimal, usual_point=usual_point, notes=notes)
    for column in (each for each in columns if each.fault or (each.with_comma is not None and not each.mark)):
        try:
            settle_marks([column, *proofs], decimal, usual_point=usual_point, notes=[])
        except InputError:
            column.fault = column.doubt
        if column.fault:
            column.values = np.full(len(column.values), np.nan)
