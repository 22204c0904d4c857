"""Columns of numbers. The decimal mark is decided from a whole column, then from the other columns."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note
from ipo_core.importer.dialect import MARK_NAMES, MARKS, setting
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.grid import STORED, STORED_NUMBER, Grid, distinct, quote
from ipo_core.importer.tables.synonyms import MISSING, fold

_SIGN = r"(?:[A-Z]{0,3}[$€£¥₹₩₽₺₪฿]|[A-Z]{3}|GBp|ZAc|S?Fr\.?|kr\.?|zł|Kč|Ft|円|元)"
_POWERS = {"k": 3, "K": 3, "Tsd": 3, "M": 6, "Mio": 6, "Mln": 6, "B": 9, "Mrd": 9, "Md": 9, "Bn": 9, "T": 12}
PARTS_OF_ONE = {"%": -2, "‰": -3, "bp": -4, "bps": -4}
_CELL = re.compile(
    rf"(?P<minus>[-+])? ?(?P<before>{_SIGN}|%)? ?(?P<inner>[-+])? ?"
    r"(?P<digits>[.,]?\d[\d.,' ]*?)(?:[eE](?P<exponent>[-+]?\d{1,3}))? ?"
    rf"(?:(?P<power>{'|'.join(_POWERS)})\.?)? ?(?P<after>{_SIGN}|[%‰]|bps?|p)? ?(?P<trailing>-)?"
    # Footnote marks, and Eurostat's flags for a break, an estimate and a provisional or revised value.
    r"(?: ?\*+| [bepr]| ?\([bepr]\))?",
    re.ASCII,
)
_BARE = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)
_SPELLINGS = str.maketrans("\u2212\u2013\u2014\u2019\u2018\u02bc`", "---''''")
_GRAMMARS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(\2\d{{3}})*"
        # India groups by two above the thousands.
        rf"|[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}})([{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_PROVES_MARK = re.compile(r"-?(?![1-9]\d{0,2}[.,]\d{3}$)\d*[.,]\d+")
_USUAL_MISSING = ["", *". - NA N/A n/a NaN nan #N/A null NULL ND #NV".split(), "#N/A N/A"]  # noqa: SIM905
# CRSP and SAS tell why a value is missing by a letter.
_LETTER_CODE = re.compile(r"\.?[A-Za-z]")


class Reading(NamedTuple):
    """A cell's value under each decimal mark: None where that mark does not fit."""

    point: float | None
    comma: float | None
    unit: str = ""


def is_missing(cell: str) -> bool:
    """Empty, a dash or dots, a word such as `null`, or a spreadsheet's error such as `#N/A`."""
    if cell[:1].isdigit():
        return False
    if any(letter.isdigit() for letter in cell[:40]):
        return bool(re.match(r"#DIV/0!|#N/A |\$\$ER", cell))
    folded = fold(cell.replace("%", ""))
    # A column too narrow for its number is saved as ####, which hides a value that exists.
    return not cell.startswith("##") and (not folded or folded in MISSING or cell.startswith("#"))


def number(cell: str, *, percent: bool = False) -> Reading | None:
    """None if the cell is not a number. With `percent`, 5% is 5 rather than 0.05."""
    if len(cell) > 80:
        return None
    if _BARE.fullmatch(cell):
        return Reading(float(cell), None)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[²³¹\u2070-\u2079]", "*", cell)).translate(_SPELLINGS)
    cell = cell.removeprefix("'").removeprefix('="').removesuffix('"')
    bracketed = re.fullmatch(r"([^\d(]*)\(([^()]*\d[^()]*)\)(\D*)", cell)
    found = _CELL.fullmatch("".join(bracketed.groups()).strip() if bracketed else cell)
    # EUR1 and SPX500 are names.
    if not found or re.fullmatch(r"[A-Za-z]+\d+[A-Za-z]*", cell):
        return None
    signs = [sign for sign in (*found.group("minus", "inner", "trailing"), bracketed and "-") if sign]
    unit = found["after"] or found["before"] or ""
    power = int(found["exponent"] or 0) + _POWERS.get(found["power"], 0)
    power += PARTS_OF_ONE[unit] + 2 * percent if unit in PARTS_OF_ONE else 0
    digits = found["digits"].strip()
    point, comma = (
        float(f"{''.join(signs[:1])}{re.sub(f'[^0-9{mark}]', '', digits).replace(',', '.')}e{power}")
        if _GRAMMARS[mark].fullmatch(digits)
        else None
        for mark in ".,"
    )
    if found["exponent"] and STORED_NUMBER.match(cell):
        comma = point
    if len(signs) > 1 or (point is None and comma is None) or np.isinf(point or comma or 0):
        return None
    return Reading(point, comma, unit)


@dataclass
class Numbers:
    """One column. While its decimal mark is open, `values` is the reading with a point."""

    name: str
    values: Floats
    mark: str | None = None
    """The decimal mark that the column proves."""
    with_comma: Floats | None = None
    doubt: str = ""
    """Where the two readings first differ."""
    unit: str = ""
    fault: str = ""
    """Why the column as a whole cannot be read."""
    bad_cells: dict[int, str] = field(default_factory=dict)
    """Why single rows cannot. Their values are NaN."""
    codes: list[str] = field(default_factory=list)
    """The letters that were taken for missing values."""
    is_text: bool = False
    marks_in_doubt: set[str] = field(default_factory=set)

    @property
    def first_fault(self) -> str:
        return next(iter(self.bad_cells.values()), self.fault)


def read_numbers(
    grid: Grid, place: int, rows: Ints, name: str, *, percent: bool, any_units: bool = False
) -> Numbers:
    """These rows of the column at `place`.

    With `any_units`, the cells may carry different currency signs, which the caller must then check.
    """
    if (stored := grid.floats(place, rows)) is not None:
        return Numbers(name, stored)
    cells, lines = grid.column(place, rows), grid.lines[rows]
    if bare := _bare_numbers(cells, name):
        return bare
    texts, codes = distinct(cells)
    readings = [number(text, percent=percent) for text in texts]
    good = {at: reading for at, reading in enumerate(readings) if reading}
    bad = [at for at, reading in enumerate(readings) if not reading and not is_missing(texts[at])]
    letters = [at for at in bad if _LETTER_CODE.fullmatch(texts[at])] if good else []
    bad = [at for at in bad if at not in letters] if letters else bad

    def cell(at: int) -> str:
        return f"line {lines[np.argmax(codes == at)]}, column {quote(name)}: {quote(texts[at])}"

    def under(side: int) -> Floats:
        return np.array([reading[side] if reading else None for reading in readings], np.float64)[codes]

    column = Numbers(name, under(0))
    points = [at for at, reading in good.items() if reading.comma is None]
    commas = [at for at, reading in good.items() if reading.point is None]
    units = {reading.unit: at for at, reading in reversed(good.items()) if reading.unit}
    column.unit = next(iter(units), "")
    column.codes = [texts[at] for at in letters]
    column.is_text = len(bad) > len(good)
    for row in np.flatnonzero(np.isin(codes, bad))[: 1 if column.is_text else None].tolist():
        where = f"line {lines[row]}, column {quote(name)}: {quote(texts[codes[row]])}"
        column.bad_cells[row] = f"{where} is not a number. Correct it, or leave the cell empty."
    if points and commas:
        rare, usual = sorted((points, commas), key=len)
        column.fault = f"{cell(rare[0])} has another decimal mark than {quote(texts[usual[0]])}. Use one."
    elif len(units.keys() - PARTS_OF_ONE.keys()) > 1 and not any_units:
        first, second = sorted(units.values())[:2]
        column.fault = f"{cell(second)} is in another unit than {quote(texts[first])}. Convert to one."
    elif points or commas:
        column.mark, column.values = (".", column.values) if points else (",", under(1))
    elif differing := [at for at, reading in good.items() if reading.point != reading.comma]:
        at = differing[0]
        column.with_comma = under(1)
        column.marks_in_doubt = {mark for at in differing for mark in ".," if mark in texts[at]}
        column.doubt = (
            f"{cell(at)} is {good[at].point:.12g} with a decimal point and {good[at].comma:.12g} "
            "with a decimal comma"
        )
    return column


def _bare_numbers(cells: pa.Array, name: str) -> Numbers | None:
    """A column of bare digits, converted at once. None unless a sample proves its mark, or it needs none."""
    cells = pc.if_else(pc.is_in(cells, pa.array(_USUAL_MISSING, cells.type)), None, cells)
    sample = cells.drop_null()[:: max(1, len(cells) // 100)].to_pylist()
    proof = next(filter(_PROVES_MARK.fullmatch, sample), "")
    mark = "," if "," in proof else "." if proof else None
    fraction = rf"([{mark}]\d+)?([eE][-+]?\d\d?)?" if mark else rf"(\.\d+{STORED})?"
    if pc.match_substring_regex(cells, rf"^-?\d{{1,40}}{fraction}$").false_count:
        return None
    values = pc.replace_substring(cells, ",", ".").cast(pa.float64())
    return Numbers(name, values.to_numpy(zero_copy_only=False, writable=True), mark)


def settle_marks(
    columns: list[Numbers], decimal: str | None, *, usual_point: bool, notes: list[Note]
) -> None:
    """Give each column with two readings the one that the setting, or else the other columns, demand.

    `usual_point` says that nothing else in the file speaks for a locale with decimal commas, so that
    1.234 is no thousand.
    """
    proven = {column.mark for column in columns if column.mark}
    for column in columns:
        if column.with_comma is not None:
            mark = MARKS.get(decimal or "") or (next(iter(proven)) if len(proven) == 1 else None)
            if not mark and not proven and usual_point and column.marks_in_doubt == {"."}:
                mark = "."
            if not mark:
                raise InputError(f"{column.doubt}. {setting('decimal', 'point', 'comma')}")
            column.mark, column.values = mark, column.values if mark == "." else column.with_comma
    if used := sorted({MARK_NAMES[column.mark] for column in columns if column.mark}):
        notes.append(Note(INFERRED, f"decimal {' and '.join(used)}"))
    if decimal and proven - {MARKS[decimal]}:
        notes.append(Note("format", f"decimal is set to {decimal}, but some columns prove otherwise"))
