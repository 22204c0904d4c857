"""Makes numbers by date from a grid, whether it is wide, long or several tables side by side."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note, some
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.tables import limits, synonyms
from ipo_core.importer.tables.columns import Columns, read_columns
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.date_formats import in_order, read_dates
from ipo_core.importer.tables.grid import Grid, distinct, quote
from ipo_core.importer.tables.keys import by_identifier, key_columns
from ipo_core.importer.tables.layout import Layout, dated_rows, find_layout
from ipo_core.importer.tables.numbers import Numbers
from ipo_core.importer.tables.price_fields import main_column
from ipo_core.market.calendar import Dates

_MOST_CLASHES = 200
"""With more, the rows of one date are different series that nothing tells apart."""


class Fault(NamedTuple):
    """Something that cannot be read. It matters only to a caller that wants its column on its date."""

    date: np.datetime64 | None
    """None if it is about the whole column."""
    message: str


@dataclass(frozen=True, eq=False)
class Table:
    """A file of numbers by date, as it was understood."""

    frame: pd.DataFrame
    """Every column of numbers, in the order of the file, on ascending dates."""
    fields: tuple[tuple[str, dict[str, str]], ...]
    """Each instrument, and its columns by their own headers. The name is empty where the file gives none."""
    units: dict[str, str]
    """The currency or percent sign that a column's cells carry."""
    has_text: bool
    """The file has columns of text too."""
    faults: dict[str, list[Fault]] = field(default_factory=dict)
    """By column. The frame has NaN in their place, but keeps the first of two columns of one name."""
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each instrument of a long table, the columns of text that never change, by header."""
    tickers: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The tickers that were reused or changed, with the identifiers that name their instruments instead."""
    notes: tuple[Note, ...] = ()

    def owner_of(self, column: str) -> tuple[str, dict[str, str]]:
        """The entry of `fields` that holds a column."""
        return next(each for each in self.fields if column in each[1].values())

    def by_header(self, columns: dict[str, str]) -> pd.DataFrame:
        """One instrument's `columns`, as in `fields`, under their own headers."""
        return self.frame[list(columns.values())].set_axis(list(columns), axis=1)

    @cached_property
    def main(self) -> dict[str, str]:
        """The columns that a market would use, by the name of their series."""
        main: dict[str, str] = {}
        for owner, columns in self.fields:
            chosen: str | None = next(iter(columns))
            if len(columns) > 1:
                chosen = main_column(self.by_header(columns), one_instrument=bool(owner))
            main |= (
                {name: name for name in columns.values()}
                if chosen is None
                else {owner or chosen: columns[chosen]}
            )
        return main


@dataclass(frozen=True, eq=False)
class _Piece:
    """Some columns of one owner (or of none) with their own dates."""

    owner: str
    frame: pd.DataFrame
    faults: dict[str, list[Fault]]
    labels: dict[str, str] = field(default_factory=dict)
    is_named: bool = True
    """The owner alone is a name for a series, which a frequency's letter is not."""


def series_of(grid: Grid, notes: list[Note], *, dialect: Dialect, percent: bool) -> Table:
    layout = find_layout(grid, notes)
    columns = read_columns(layout, dialect, notes, percent=percent)
    units = {column.name: column.unit for column in columns.numbers.values()}
    pieces, keys, tickers = [], None, dict[str, tuple[str, ...]]()
    for start, stop in pairwise([*columns.dates, len(columns.header.names)]):
        own = [at for at in columns.numbers if (start < at or start == columns.dates[0]) and at < stop]
        rows, dates = _dates(layout, columns, start, own, dialect, notes)
        keys = key_columns(columns, dates) if len(columns.dates) == 1 else None
        if keys is not None:
            columns, keys, tickers = by_identifier(columns, dates, keys)
            pieces += _long_pieces(layout, columns, dates, keys, notes)
            continue
        for owner in dict.fromkeys(columns.header.owners[at] for at in own):
            chosen = [columns.numbers[at] for at in own if columns.header.owners[at] == owner]
            faults, lines = _faults(chosen, rows, dates), layout.grid.lines[columns.body[rows]]
            names = [column.name for column in chosen]
            values = np.array([column.values[rows] for column in chosen]).T
            pieces.append(_Piece(owner, _by_date(values, dates, names, lines, faults, notes), faults))
    if keys is None and columns.texts:
        shown = ", ".join(
            quote(columns.header.names[at] or f"column {at + 1}") for at in list(columns.texts)[:8]
        )
        notes.append(Note(INFERRED, f"columns of text are left out: {shown}"))
    if tickers:
        message = f"tickers were reused or changed, so identifiers name their series: {some(tickers)}"
        notes.append(Note("tickers_reused", message))
    return replace(_joined(pieces, units, has_text=bool(columns.texts)), tickers=tickers)


def _faults(columns: list[Numbers], rows: Ints, dates: Dates) -> dict[str, list[Fault]]:
    """Those on these ascending `rows` of the body, which have these `dates`."""
    found = {}
    for column in (column for column in columns if column.first_fault):
        cells = [
            Fault(dates[at], column.bad_cells[rows[at]])
            for at in np.flatnonzero(np.isin(rows, list(column.bad_cells)))
        ]
        if column.fault:
            column.values[rows] = np.nan
        if own := [*cells, *([Fault(None, column.fault)] if column.fault else [])]:
            found[column.name] = own
    return found


def _dates(
    layout: Layout, columns: Columns, column: int, own: list[int], dialect: Dialect, notes: list[Note]
) -> tuple[Ints, Dates]:
    """The places in the body that have a date in `column`, and those dates."""
    grid, body = layout.grid, columns.body
    rows = np.arange(len(body))
    if len(columns.dates) > 1:
        dated = np.isin(body, dated_rows(grid, column, layout.family, body))
        for at in own:
            for row in np.flatnonzero(~dated & ~np.isnan(columns.numbers[at].values))[:1]:
                raise InputError(
                    f"line {grid.lines[body[row]]}: column {column + 1} has no date. Correct it."
                )
        rows = rows[dated]
    texts, codes = distinct(grid.column(column, body[rows]))
    lines = grid.lines[body[rows[np.unique(codes, return_index=True)[1]]]]
    return rows, read_dates(texts, lines, dialect.date_order, notes)[codes]


def _long_pieces(
    layout: Layout, columns: Columns, dates: Dates, keys: list[int], notes: list[Note]
) -> list[_Piece]:
    texts = [columns.texts[at] for at in keys]
    combined = np.ravel_multi_index([codes for _, codes in texts], [len(labels) for labels, _ in texts])
    series = pd.factorize(combined)[0]
    limits.check_shape(len(pd.unique(dates)), (int(series.max()) + 1) * len(columns.numbers))
    header = " and ".join(quote(columns.header.names[at]) for at in keys)
    notes.append(Note(INFERRED, f"long form: {header} names the series"))
    names = [column.name for column in columns.numbers.values()]
    values = np.column_stack([column.values for column in columns.numbers.values()])
    lines = layout.grid.lines[columns.body]
    pieces, is_named = (
        [],
        not all(synonyms.is_among(columns.header.names[at], synonyms.FREQUENCY) for at in keys),
    )
    for rows in np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1]):
        owner = " ".join(labels[codes[rows[0]]] for labels, codes in texts)
        faults = _faults(list(columns.numbers.values()), rows, dates[rows])
        fixed = {
            columns.header.names[at]: labels[codes[rows[0]]]
            for at, (labels, codes) in columns.texts.items()
            if (codes[rows] == codes[rows[0]]).all()
        }
        frame = _by_date(values[rows], dates[rows], names, lines[rows], faults, notes)
        pieces.append(_Piece(owner, frame, faults, fixed, is_named))
    return pieces


def _by_date(
    values: Floats,
    dates: Dates,
    names: list[str],
    lines: Ints,
    faults: dict[str, list[Fault]],
    notes: list[Note],
) -> pd.DataFrame:
    """Rows sorted by date. Where the rows of one date disagree, that goes into `faults`."""
    if not (dates[1:] > dates[:-1]).all():
        notes.append(
            Note(
                INFERRED,
                "newest first" if in_order(dates) and dates[0] > dates[-1] else "rows are sorted by date",
            )
        )
        order = np.argsort(dates, kind="stable")
        values, dates, lines = values[order], dates[order], lines[order]
        starts = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]])
        if len(starts) < len(dates):
            low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            clashes = np.argwhere(low < high)
            for group, column in clashes[:_MOST_CLASHES]:
                same = dates == dates[starts[group]]
                a, b = sorted(
                    lines[same & (values[:, column] == end[group, column])][0] for end in (low, high)
                )
                message = (
                    f"lines {a} and {b}: the date {dates[starts[group]]} is duplicated, and "
                    f"{quote(names[column])} is both {low[group, column]:.12g} and "
                    f"{high[group, column]:.12g}. Keep one row a date."
                )
                faults.setdefault(names[column], []).append(Fault(dates[starts[group]], message))
            if len(clashes) > _MOST_CLASHES:
                raise InputError(message)
            at = int(np.argmax(dates[1:] == dates[:-1])) + 1
            text = (
                f"{len(dates) - len(starts)} duplicate rows are merged, first line {lines[at]} ({dates[at]})"
            )
            notes.append(Note("duplicate_dates", text))
            values, dates = np.where(low < high, np.nan, low), dates[starts]
    index = pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")
    return pd.DataFrame(values, index, names, copy=False)


def _without_repeats(piece: _Piece) -> _Piece:
    """A repeated header is a fault of that column. Its first stays, so that no other is taken for it."""
    repeated = piece.frame.columns.duplicated()
    faults = {
        name: [Fault(None, f"the header: two columns are named {quote(name)}. Rename or remove one.")]
        for name in piece.frame.columns[repeated]
    }
    return (
        replace(piece, frame=piece.frame.loc[:, ~repeated], faults=piece.faults | faults) if faults else piece
    )


def _refuse_repeats(frame: pd.DataFrame) -> None:
    if not frame.columns.is_unique:
        name = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"two columns are named {quote(name)}. Rename or remove one.")


def _joined(pieces: list[_Piece], units: dict[str, str], *, has_text: bool) -> Table:
    frames, fields, faults = [], [], dict[str, list[Fault]]()
    for piece in pieces:
        piece = _without_repeats(piece)
        headers = names = piece.frame.columns.tolist()
        if piece.owner and len(pieces) > 1:
            names = (
                [piece.owner]
                if len(headers) == 1 and piece.is_named
                else [f"{piece.owner} {header}" for header in headers]
            )
        fields.append((piece.owner, dict(zip(headers, names, strict=True))))
        faults |= {fields[-1][1][header]: own for header, own in piece.faults.items()}
        frames.append(piece.frame if names is headers else piece.frame.set_axis(names, axis=1))
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, sort=True)
    _refuse_repeats(frame)
    signs = {
        name: units[header] for _, columns in fields for header, name in columns.items() if units[header]
    }
    return Table(
        frame, tuple(fields), signs, has_text, faults, {piece.owner: piece.labels for piece in pieces}
    )
