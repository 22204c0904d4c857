"""Where a table of dates lies in a grid: its columns of dates, its body and the rows around it."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ipo_core.arrays import Ints
from ipo_core.errors import InputError, Note
from ipo_core.importer.tables import limits, synonyms
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.date_formats import WRITTEN, stamp
from ipo_core.importer.tables.grid import Grid, NoTableError, distinct, quote
from ipo_core.importer.tables.numbers import is_missing, number
from ipo_core.importer.tables.reshaping import dates_across, with_joined_dates, with_years_down

_SEARCHED_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class Layout:
    grid: Grid
    date_column: int
    family: str
    """How the dates are written: see `Stamp`."""
    body: Ints
    """The rows of data."""
    above: list[list[str]]
    """Titles and headers, top first."""


def fit_series(rows: list[list[str]]) -> float:
    """How many rows have a date beside other cells. A row counts less for cells that are not numbers."""
    score = 0.0
    for row in rows:
        cells = [cell for cell in (row if len(row) < 36 else row[:32] + row[-4:]) if cell]
        stamps = (
            [stamp(cell) for cell in cells[: 1 if cells and stamp(cells[0]) else None]]
            if len(row) > 1
            else []
        )
        if any(stamps):
            sure = stamps[0] or any(found and found.family == WRITTEN for found in stamps)
            odd = [not (stamp(cell) or number(cell) or is_missing(cell)) for cell in cells[:6]]
            score += (1 if sure else 0.1) * (1 - sum(odd) / len(odd) / 2)
    return score


def find_layout(grid: Grid, notes: list[Note]) -> Layout:
    grid = with_years_down(with_joined_dates(grid, notes), notes)
    found = _date_column(grid)
    across = dates_across(grid)
    if across > (found.dates if found else 0):
        grid = grid.transposed()
        found = _date_column(grid)
        notes.append(Note(INFERRED, "dates run across the table, so lines here count its columns"))
    if not found:
        raise NoTableError(
            f"no column of dates was found; the first line starts {quote(' '.join(grid.row(0)[:5]))}. "
            "Give a header, and rows with a date such as 2024-01-31 and numbers."
        )
    column, family = found.column, found.family
    body = _body(grid, column, dated_rows(grid, column, family, np.arange(len(grid))), notes)
    limits.check_count(int(body[0]), limits.NOTE_ROWS, "rows above the table")
    above = [grid.row(row) for row in range(body[0])]
    if above:
        _refuse_bad_date(grid, int(body[0]) - 1, column, at_edge=True)
    # Yahoo's pages put rows such as "0.24 Dividend" among the prices.
    events = pc.match_substring_regex(
        grid.column(column + 1, body), r"(?i)^[\d.,:/]+ +(dividend|stock split)"
    )
    if events.true_count and events.false_count:
        notes.append(Note(INFERRED, f"{events.true_count} rows of dividends and splits are left out"))
        body = body[~events.to_numpy(zero_copy_only=False)]
    return Layout(grid, column, family, body, above)


def dated_rows(grid: Grid, column: int, family: str, rows: Ints) -> Ints:
    texts, codes = distinct(grid.column(column, rows))
    limits.check_count(len(texts), limits.DATES, "different dates")
    # SDMX puts annual rows among those of other frequencies.
    sdmx = any(synonyms.fold(text) == "timeperiod" for text in texts[:30])
    families = (family, "years", WRITTEN) if sdmx else (family,)
    return rows[
        np.array([bool((found := stamp(text)) and found.family in families) for text in texts])[codes]
    ]


class _Candidate(NamedTuple):
    """A column that may hold the dates. Counts are over a sample of rows."""

    column: int
    family: str
    dates: int
    headed: bool
    """By a word for dates."""
    varies: bool

    @property
    def merit(self) -> tuple[int, ...]:
        return self.headed, self.family == WRITTEN, self.varies, -self.column


def _date_column(grid: Grid) -> _Candidate | None:
    sample = np.unique(np.r_[: min(len(grid), 60), np.linspace(0, len(grid) - 1, 140).astype(int)])
    width = int(grid.widths.max())
    candidates = []
    for column in (c for c in range(width) if c < _SEARCHED_COLUMNS or c >= width - 4):
        if candidate := _candidate(grid, column, sample):
            if all(candidate.merit[:-1]) and candidate.dates >= len(sample) / 2:
                return candidate
            candidates.append(candidate)
    most = max((candidate.dates for candidate in candidates), default=0)
    usable = [c for c in candidates if c.dates >= most / 2 or (c.headed and c.dates >= min(3, most / 3))]
    return max(usable, key=lambda candidate: candidate.merit, default=None)


def _candidate(grid: Grid, column: int, sample: Ints) -> _Candidate | None:
    cells = grid.column(column, sample).to_pylist()
    stamps = {at: found for at, cell in enumerate(cells) if (found := stamp(cell))}
    if not stamps:
        return None
    family = Counter(found.family for found in stamps.values()).most_common(1)[0][0]
    rows = [at for at, found in stamps.items() if found.family == family]
    parts = [stamps[at].parts for at in rows]
    head = [cell for cell in cells[: rows[min(1, len(rows) - 1)]] if cell and not stamp(cell)]
    # Any price can look like a serial number or a year, so a bare number needs more in its favour.
    if family != WRITTEN:
        named = any(synonyms.names_dates(cell, loosely=True) for cell in head)
        leads = not any(grid.row(sample[rows[-1]], column))
        priced = bool(head) and (synonyms.field_of(head[-1]) is not None or synonyms.key_rank(head[-1]) < 2)
        ordered = family.startswith("YYYYMM") or parts in (sorted(parts), sorted(parts, reverse=True))
        numbers = sum(bool(number(cell)) for cell in cells)
        if len(rows) < 0.6 * numbers or not (named or (leads and ordered and not priced)):
            return None
    return _Candidate(column, family, len(rows), any(map(synonyms.names_dates, head)), len(set(parts)) > 1)


def _body(grid: Grid, column: int, dated: Ints, notes: list[Note]) -> Ints:
    """The first table: runs of dated rows, joined across comments and repeated headers."""
    runs = np.split(dated, np.flatnonzero(np.diff(dated) > 1) + 1)
    limits.check_count(len(runs), limits.NOTE_ROWS, "rows without a date in the table")
    # A date in a title or a footnote has no number beside it, or a header after it.
    while len(runs) > 1 and len(runs[0]) <= 2 and _is_title(grid, runs[0], runs[1], column):
        runs.pop(0)
    if len(runs) > 1 and len(runs[-1]) == 1 and not _numbers_in(grid.row(runs[-1][0]), column):
        runs.pop()
    headers = {_key(grid.row(row)) for row in range(max(0, runs[0][0] - 30), runs[0][0])}
    kept, skipped = runs[:1], list[int]()
    for run in runs[1:]:
        between = range(kept[-1][-1] + 1, run[0])
        limits.check_count(len(skipped) + len(between), limits.NOTE_ROWS, "rows without a date in the table")
        rows = {row: cells for row in between if any(cells := grid.row(row))}
        new = [row for row, cells in rows.items() if _key(cells) not in headers]
        first = next(iter(rows), None)
        if first in new and first is not None:
            _refuse_bad_date(grid, first, column, at_edge=False)
        has_header = any(_is_header(cells, column) for cells in rows.values())
        again = grid.row(run[0])[column] in grid.column(column, kept[0]).to_pylist() if new else False
        if any(_is_header(rows[row], column) for row in new) or (again and has_header):
            break
        for row in new:
            _refuse_bad_date(grid, row, column, at_edge=False)
        skipped += new
        kept.append(run)
    if skipped:
        line, text = grid.lines[skipped[0]], " ".join(grid.row(skipped[0])).strip()
        notes.append(
            Note("rows_skipped", f"{len(skipped)} rows of text are skipped, first line {line}: {quote(text)}")
        )
    _check_below(grid, int(kept[-1][-1]) + 1, column, notes)
    return np.concatenate(kept)


def _check_below(grid: Grid, start: int, column: int, notes: list[Note]) -> None:
    rows = {row: cells for row in range(start, min(len(grid), start + 60)) if any(cells := grid.row(row))}
    if not rows:
        return
    first = next(iter(rows))
    _refuse_bad_date(
        grid, first, column, at_edge=True, dateless=grid.lines[first] == grid.lines[start - 1] + 1
    )
    shown = f"from line {grid.lines[first]} on ({quote(' '.join(rows[first]).strip())})"
    if any(_numbers_in(cells, column) for cells in rows.values()):
        notes.append(Note("rows_skipped", f"a second table or a summary is left out, {shown}"))
    else:
        notes.append(Note(INFERRED, f"notes {shown}"))


def _is_title(grid: Grid, run: Ints, following: Ints, column: int) -> bool:
    between = range(run[-1] + 1, min(following[0], run[-1] + 100))
    headed = any(_is_header(grid.row(row), column) for row in between)
    return headed and (
        not any(_numbers_in(grid.row(row), column) for row in run)
        or not any(_is_header(grid.row(row), column) for row in range(max(0, run[0] - 3), run[0]))
    )


def _numbers_in(cells: list[str], column: int) -> bool:
    return any(number(cell) for at, cell in enumerate(cells[:200]) if cell and at != column)


def _is_header(cells: list[str], column: int) -> bool:
    """Words in all other cells up to the last, and no sentence that a comma has cut."""
    others = [cell for at, cell in enumerate(cells) if at != column and cell]
    corner = cells[column] if column < len(cells) else ""
    worded = any(not is_missing(cell) for cell in others) and not _numbers_in(cells, column)
    return worded and not corner.startswith("#") and len(corner.split()) <= 2


def _key(cells: list[str]) -> str:
    return "\n".join(cells).strip().casefold()


def _refuse_bad_date(grid: Grid, row: int, column: int, *, at_edge: bool, dateless: bool = False) -> None:
    """A row of numbers without a date is an error inside a table. At its edge it may be a header or a sum."""
    cells = grid.row(row)
    cell = cells[column] if column < len(cells) else ""
    if not _numbers_in(cells, column):
        return
    like_a_date = len(cell) < 30 and (
        len(re.findall(r"\d", cell)) >= 4 and not re.search(r"[^\W\d]{4}.*[^\W\d]{4}|:\s", cell)
    )
    if at_edge and not (like_a_date or (dateless and is_missing(cell))):
        return
    what = (
        f"{quote(cell)} is not a date like those of the other rows"
        if cell
        else "there are numbers but no date"
    )
    raise InputError(f"line {grid.lines[row]}: {what}. Correct the date, or remove the row.")
