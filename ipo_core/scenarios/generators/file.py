"""The user's own scenarios, from a file."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from pathlib import Path
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from ipo_core.arrays import Bools, Ints
from ipo_core.deferred import Deferred
from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.files import file_bytes
from ipo_core.importer.dialect import Dialect
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.scenarios.generator import Draw, Fitted, Generator, History
from ipo_core.scenarios.tree import Stage
from ipo_core.scenarios.tree_file import TreeFile, read_tree
from ipo_core.settings import UserPath


@dataclass(frozen=True, eq=False)
class FromFile(Fitted):
    name: str
    stages: tuple[Stage, ...]
    nodes: tuple[Ints, ...]
    """The file's own number for each node of each stage."""
    notes: tuple[Note, ...] = ()

    def draw(self, rng: np.random.Generator) -> Draw:
        return Draw(self.stages)

    def node_numbers(self) -> tuple[Ints, ...]:
        return self.nodes

    def updated(self, history: History) -> "FromFile":
        message = (
            f"{self.name} gives the same scenarios on every date. If they were made with data from after the "
            "backtest's start, it looks ahead and its results are not out of sample."
        )
        return replace(self, notes=(*self.notes, Note("may_look_ahead", message)))


class File(Generator):
    """A flat set or a tree, with the columns of scenarios.csv. Each stage lasts one horizon."""

    quick: ClassVar[bool] = True

    kind: Literal["file"]
    path: UserPath
    """The file, relative to the experiment."""
    strategy: str | None = None
    """Whose scenarios to take from a scenarios.csv that holds several strategies'."""
    format: Dialect | None = None
    """Decides a file that can be read in two ways."""

    _digest: Deferred[str] | None = PrivateAttr(None)

    def for_one_run(self) -> Self:
        own = self.model_copy()
        own._digest = Deferred(self.digest)
        return own

    def input_files(self) -> dict[str, Path]:
        return {"path": self.path} | super().input_files()

    def digest(self) -> str:
        """The SHA-256 of the file as it is now, or as its run first found it."""
        if self._digest:
            return self._digest()
        try:
            return hashlib.sha256(file_bytes(self.path)).hexdigest()
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def canonical(self) -> str:
        """With the file's digest, so that a key made from it changes when the file does."""
        return json.dumps(json.loads(super().canonical()) | {"digest": self.digest()}, sort_keys=True)

    def periods_between_fits(self) -> int:
        return np.iinfo(np.int32).max

    def tree(self, universe: Universe) -> TreeFile:
        return _parsed(
            self.digest(), self.path, universe.assets, universe.currencies[1:], self.strategy, self.format
        )

    def node_numbers(self, market: Market) -> tuple[Ints, ...]:
        return self.tree(market.universe).nodes

    def check(self, market: Market, horizon: int) -> None:
        universe = market.universe
        with within("path"):
            tree = self.tree(universe)
            for name in tree.unknown:
                if name.upper() == universe.base:
                    raise InputError(
                        f"{self.path}: column '{name}' is the base. Give the others' returns against it."
                    )
                raise InputError(
                    f"{self.path}: column '{name}' is not an asset or a foreign currency of this market. "
                    f"{nearest(name, universe.variables)}"
                )

    def describes(self, universe: Universe, allowed: Bools) -> Bools:
        """(assets,): those with returns in the file. An empty column leaves an asset out on purpose."""
        return self._described(self.tree(universe), universe, allowed)

    def _described(self, tree: TreeFile, universe: Universe, allowed: Bools) -> Bools:
        first = dict(zip(tree.columns, tree.stages[0].returns[0].tolist(), strict=True))
        for name in compress(universe.assets, allowed):
            if name not in first:
                raise self._missing(name)
        described = ~np.isnan([first.get(name, np.nan) for name in universe.assets])
        if not (described & allowed).any():
            raise InputError(
                f"{self.path}: the columns of all the strategy's assets are empty. Fill them in."
            )
        needed = universe.currencies_in(described & allowed)
        for currency in needed[~self.describes_currencies(universe)[needed]]:
            name = universe.currencies[currency]
            raise InputError(
                f"{self.path}: there is no column '{name}'. Add its returns against {universe.base}."
            )
        return described

    def describes_currencies(self, universe: Universe) -> Bools:
        tree = self.tree(universe)
        filled = {universe.base, *compress(tree.columns, ~np.isnan(tree.stages[0].returns[0]))}
        return np.array([code in filled for code in universe.currencies])

    def _missing(self, asset: str) -> InputError:
        return InputError(
            f"{self.path}: there are no returns for '{asset}'. Add its column, or leave it out of the "
            "strategy's `universe`."
        )

    def fit(self, history: History) -> FromFile:
        universe = history.market.universe
        tree = self.tree(universe)
        described = self._described(tree, universe, np.ones(len(universe.assets), dtype=bool))
        for asset in np.flatnonzero(~described):
            raise self._missing(universe.assets[asset])
        return FromFile(self.path.name, tree.stages, tree.nodes, tree.notes)


@lru_cache(maxsize=4)
def _parsed(
    digest: str,
    path: Path,
    assets: tuple[str, ...],
    currencies: tuple[str, ...],
    strategy: str | None,
    dialect: Dialect | None,
) -> TreeFile:
    """`digest` is only part of the key: a file is parsed again when it changes."""
    return read_tree(path, assets, currencies, strategy, dialect)
