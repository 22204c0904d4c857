"""Named tables that are computed when they are read, and a sweep's long tables a batch at a time."""

import pickle
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import pandas as pd

K = TypeVar("K")
T = TypeVar("T")
BATCH = 32
"""The most strategies that are simulated together, or whose long tables are in memory at once."""


def batches(items: Sequence[T]) -> list[Sequence[T]]:
    return [items[at : at + BATCH] for at in range(0, len(items), BATCH)]


class Compressed(Mapping[K, T]):
    """A mapping of many small objects in a fifth of the memory. It is quick to read again and again."""

    def __init__(self, mapping: Mapping[K, T]) -> None:
        self._packed = zlib.compress(pickle.dumps(mapping, pickle.HIGHEST_PROTOCOL), level=1)

    def __getitem__(self, key: K) -> T:
        value: T = _unpacked(self._packed)[key]
        return value

    def __iter__(self) -> Iterator[K]:
        return iter(_unpacked(self._packed))

    def __len__(self) -> int:
        return len(_unpacked(self._packed))


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(zlib.decompress(packed))


def stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    # An empty part would turn the numbers of the others into objects.
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


@dataclass(frozen=True)
class LongTable:
    """One with many rows for each date, and the same columns for every strategy."""

    strategies: Sequence[str]
    rows_of: Callable[[Sequence[str]], pd.DataFrame]

    def __call__(self) -> pd.DataFrame:
        return stacked([self.rows_of(batch) for batch in batches(self.strategies)])


Source = pd.DataFrame | Callable[[], pd.DataFrame]


class LazyTables(Mapping[str, pd.DataFrame]):
    """Pickles if its functions do, with whatever it has computed so far. `|` computes nothing."""

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources: dict[str, Source] = dict(
            sources._sources if isinstance(sources, LazyTables) else sources
        )

    def __getitem__(self, name: str) -> pd.DataFrame:
        source = self._sources[name]
        if not isinstance(source, pd.DataFrame):
            source = self._sources[name] = source()
        return source

    def _too_long(self, name: str) -> LongTable | None:
        source = self._sources[name]
        return source if isinstance(source, LongTable) and len(source.strategies) > BATCH else None

    def parts(self, name: str) -> Iterator[pd.DataFrame]:
        """The table in order, with no strategy split. Reading them does not keep a long one in memory."""
        long = self._too_long(name)
        yield from map(long.rows_of, batches(long.strategies)) if long else [self[name]]

    def of(self, name: str, strategies: Sequence[str]) -> pd.DataFrame:
        """At least the table's rows for these few strategies."""
        long = self._too_long(name)
        if long:
            return long.rows_of(
                [each for each in strategies if each in long.strategies] or long.strategies[:1]
            )
        return self[name][self[name]["strategy"].isin(strategies)]

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __or__(self, other: Mapping[str, Source]) -> "LazyTables":
        return LazyTables(self._sources | LazyTables(other)._sources)

    def __ror__(self, other: Mapping[str, Source]) -> "LazyTables":
        return LazyTables(other) | self

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self)}>"
