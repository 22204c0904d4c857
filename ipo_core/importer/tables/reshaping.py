"""Turns a grid into one with a single column of dates, if they run across it or come in parts."""

from itertools import pairwise

from ipo_core.errors import Note
from ipo_core.importer.tables import synonyms
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.date_formats import WRITTEN, stamp
from ipo_core.importer.tables.grid import Grid, grid_of
from ipo_core.importer.tables.numbers import number


def with_years_down(grid: Grid, notes: list[Note]) -> Grid:
    """A table like the World Bank's: labels on the left, then a column a year."""
    for top in range(min(len(grid) - 1, 30)):
        cells = grid.row(top, 500)
        years = {
            at: found.parts[0]
            for at, cell in enumerate(cells)
            if (found := stamp(cell)) and found.family == "years"
        }
        first = next(iter(years), 0)
        steps = {later - year for year, later in pairwise(years.values())}
        labelled = first and not any(stamp(cell) or number(cell) for cell in cells[:first])
        if labelled and steps in ({1}, {-1}) and len(years) == sum(map(bool, cells[first:])) >= 3:
            break
    else:
        return grid
    rows = [row + [""] * len(cells) for row in map(grid.row, range(top + 1, len(grid))) if any(row[first:])]
    counts = [len({row[at] for row in rows}) for at in range(first)]
    naming = (
        [counts.index(len(rows))] if len(rows) in counts else [at for at in range(first) if counts[at] > 1]
    )
    header = ["year", *(" ".join(row[at] for at in naming) for row in rows)]
    notes.append(Note(INFERRED, "years run across the table, so lines here count its columns"))
    columns = ((at + 1, [str(year), *(row[at] for row in rows)]) for at, year in years.items())
    return grid_of([(1, header), *columns], grid.separator)


def dates_across(grid: Grid) -> int:
    """The most dates in one of the top rows, if they ascend or descend and fill the rest of that row."""
    for row in range(min(len(grid) - 1, 30)):
        cells = [cell for cell in grid.row(row, 100) if cell]
        if not (cells and stamp(cells[-1])):
            continue
        stamps = [stamp(cell) for cell in cells]
        first = next((at for at, found in enumerate(stamps) if found), 0)
        rest = [found for found in stamps[first:] if found]
        if len(set(rest)) == len(stamps) - first >= 3 and {found.family for found in rest} == {WRITTEN}:
            return len(rest)
    return 0


def with_joined_dates(grid: Grid, notes: list[Note]) -> Grid:
    """Make one column of dates from columns of year, month and perhaps day."""
    for top in range(min(len(grid), 30)):
        names = [synonyms.fold(cell) for cell in grid.row(top, 8)]
        kinds = (synonyms.YEAR, synonyms.MONTH, synonyms.DAY)
        parts = [next((at for at, name in enumerate(names) if name in kind), None) for kind in kinds]
        used = [at for at in parts if at is not None]
        if None not in parts[:2] and synonyms.DATE.isdisjoint(names):
            break
    else:
        return grid

    def joined(row: int) -> tuple[int, list[str]]:
        cells = grid.row(row)
        date = "date" if row == top else "-".join(cells[at] for at in used if at < len(cells) and cells[at])
        return int(grid.lines[row]), [date, *(cell for at, cell in enumerate(cells) if at not in used)]

    notes.append(Note(INFERRED, "dates are put together from the columns of year, month and day"))
    return grid_of(map(joined, range(top, len(grid))), grid.separator)
