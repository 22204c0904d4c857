"""Reads a scenario file, flat or a tree, and refuses a malformed one with the node named."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats, Ints, read_only
from ipo_core.errors import InputError, Note, nearest
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.reader import read_records
from ipo_core.scenarios.tree import Stage

SHAPE = ("node", "parent", "probability")
_ROUNDED = 5e-5
"""Siblings' probabilities may miss 1 by this much, as rounded decimals do."""
_MOST_STAGES = 100


@dataclass(frozen=True, eq=False)
class TreeFile:
    columns: tuple[str, ...]
    """The expected series that the file has. A series is complete, or NaN throughout."""
    unknown: tuple[str, ...]
    """Its other columns."""
    stages: tuple[Stage, ...]
    nodes: tuple[Ints, ...]
    """The file's own number for each node of each stage."""
    notes: tuple[Note, ...]


def read_tree(
    path: Path,
    assets: tuple[str, ...],
    currencies: tuple[str, ...],
    strategy: str | None = None,
    dialect: Dialect | None = None,
) -> TreeFile:
    """Rows and columns may come in any order. Siblings are put in the order of their numbers."""
    variables = assets + currencies
    table = read_records(
        path,
        required=SHAPE,
        numeric=(*SHAPE, *variables),
        dialect=dialect,
        aliases={"strategy": ()},
        encoding_key="scenarios.format.encoding",
    )
    try:
        tree = tree_of(_of_strategy(table, strategy), assets, currencies, path.name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(tree, notes=(*table.attrs["notes"], *tree.notes))


def tree_of(
    table: pd.DataFrame, assets: tuple[str, ...], currencies: tuple[str, ...], source: str, unit: str = "line"
) -> TreeFile:
    """From a table with a scenario file's columns. Messages name its index as this `unit` of `source`."""
    variables, rows, notes = assets + currencies, _Rows(table, unit), []
    columns = tuple(name for name in variables if name in table)
    returns = rows.returns(columns, currencies)
    levels = rows.levels()
    probability, largest_miss = rows.probabilities()
    if largest_miss:
        message = f"{source}: probabilities that missed a sum of 1 by up to {largest_miss:.1g} were rescaled."
        notes.append(Note("probabilities_rescaled", message))
    return TreeFile(
        columns,
        tuple(name for name in table.columns if name not in (*SHAPE, "strategy", *variables)),
        tuple(
            Stage(read_only(parent), read_only(probability[at]), read_only(returns[at]))
            for at, parent in levels
        ),
        tuple(rows.node[at] for at, _ in levels),
        tuple(notes),
    )


def _of_strategy(table: pd.DataFrame, strategy: str | None) -> pd.DataFrame:
    names = list(table["strategy"].unique()) if "strategy" in table else []
    if strategy is None:
        if len(names) > 1:
            raise InputError(
                f"it holds {len(names)} strategies' scenarios. Choose one, as in `strategy: {names[0]}`."
            )
        return table
    if not names:
        raise InputError("it has no column 'strategy'. Remove the key `strategy`.")
    if strategy not in names:
        raise InputError(f"it has no strategy '{strategy}'. {nearest(strategy, names)}")
    return table[table["strategy"] == strategy]


class _Rows:
    """The file's rows, with each one's parent found among them."""

    def __init__(self, table: pd.DataFrame, unit: str) -> None:
        self.table, self.lines, self.unit = table, table.index.to_numpy(), unit
        self.node, self.parent = self._numbers("node"), self._numbers("parent")
        for row in np.flatnonzero(self.node == 0):
            raise self.fault(row, "is the root, which has no row. Remove it, or number the nodes from 1.")
        index = pd.Index(self.node)
        for row in np.flatnonzero(index.duplicated()):
            first = self.lines[np.argmax(self.node == self.node[row])]
            raise self.fault(row, f"is also on {self.unit} {first}. Give each node a number of its own.")
        self.parent_row: Ints = index.get_indexer(pd.Index(self.parent))
        """-1 for the root."""
        for row in np.flatnonzero((self.parent_row < 0) & (self.parent != 0)):
            raise self.fault(
                row, f"is an orphan: its parent, {self.parent[row]}, has no row. Add one; the root is node 0."
            )

    def fault(self, row: int | np.integer, text: str) -> InputError:
        return InputError(f"{self.unit} {self.lines[row]}: node {self.node[row]} {text}")

    def _numbers(self, column: str) -> Ints:
        values = self.table[column].to_numpy(dtype=float)
        for row in np.flatnonzero(~((values >= 0) & (values < 2**53) & (values == np.floor(values)))):
            found = "empty" if np.isnan(values[row]) else f"{values[row]:g}"
            raise InputError(
                f"{self.unit} {self.lines[row]}: {column} is {found}. "
                "Give a whole number; the root is node 0."
            )
        return values.astype(np.intp)

    def returns(self, columns: tuple[str, ...], currencies: tuple[str, ...]) -> Floats:
        values = self.table[list(columns)].to_numpy(dtype=float)
        is_currency = np.array([name in currencies for name in columns], dtype=bool)
        left_out = np.isnan(values).all(axis=0)
        for row, column in np.argwhere(~np.isfinite(values) & ~left_out)[:1]:
            raise self.fault(row, f"has no return for {columns[column]}. Fill it in.")
        for row, column in np.argwhere((values < -1) | ((values == -1) & is_currency))[:1]:
            raise self.fault(
                row,
                f"gives {columns[column]} a return of {values[row, column]:g}, a loss of "
                f"{-values[row, column]:.0%}. Write simple returns as decimals: -0.02 for a fall of 2%.",
            )
        return values

    def levels(self) -> list[tuple[Ints, Ints]]:
        """For each stage, its rows and their parents' places in the stage before."""
        # The last entry stands for the root, so that a parent row of -1 finds it.
        depth, place = np.full(len(self.node) + 1, -1), np.zeros(len(self.node) + 1, dtype=np.intp)
        depth[-1] = 0
        levels: list[tuple[Ints, Ints]] = []
        while len(rows := np.flatnonzero(depth[self.parent_row] == len(levels))):
            if len(levels) == _MOST_STAGES:
                raise self.fault(rows[0], f"lies below stage {_MOST_STAGES}, the limit. Use fewer stages.")
            rows = rows[np.lexsort((self.node[rows], place[self.parent_row[rows]]))]
            levels.append((rows, place[self.parent_row[rows]]))
            depth[rows], place[rows] = len(levels), np.arange(len(rows))
        for row in np.flatnonzero(depth < 0):
            raise self._cycle(int(row))
        is_leaf = ~np.isin(np.arange(len(self.node)), self.parent_row)
        for row in np.flatnonzero(is_leaf & (depth[:-1] < len(levels))):
            raise self.fault(
                row,
                f"is a leaf at depth {depth[row]}, but node {self.node[levels[-1][0][0]]} is at depth "
                f"{len(levels)}. Give every path the same number of stages.",
            )
        return levels

    def _cycle(self, row: int) -> InputError:
        seen: dict[int, int] = {}
        while row not in seen:
            seen[row] = len(seen)
            row = int(self.parent_row[row])
        loop = [str(self.node[at]) for at in [*list(seen)[seen[row] :], row]]
        path = " -> ".join(loop if len(loop) <= 8 else [*loop[:6], "...", loop[-1]])
        return self.fault(
            row, f"is in a cycle of parents ({path}). Every path must lead to the root, node 0."
        )

    def probabilities(self) -> tuple[Floats, float]:
        """Conditional probabilities that sum to 1, and the largest miss that was rescaled."""
        given = self.table["probability"].to_numpy(dtype=float)
        for row in np.flatnonzero(~((given >= 0) & (given <= 1 + _ROUNDED))):
            found = "no probability" if np.isnan(given[row]) else f"a probability of {given[row]:g}"
            raise self.fault(row, f"has {found}. Give a decimal from 0 to 1.")
        total = np.bincount(self.parent_row + 1, given)[self.parent_row + 1]
        miss = np.abs(total - 1)
        for row in np.flatnonzero(miss > _ROUNDED):
            raise InputError(
                f"{self.unit} {self.lines[row]}: the probabilities of the children of node "
                f"{self.parent[row]} sum to {total[row]:.6g}, not 1. Give each conditional on its parent."
            )
        rounded = miss > 1e-10
        return np.where(rounded, given / total, given), float(miss[rounded].max(initial=0.0))
