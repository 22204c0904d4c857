"""Named tables, some of which are computed when they are first read."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd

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

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __or__(self, other: Mapping[str, pd.DataFrame]) -> "LazyTables":
        return LazyTables(self._sources | LazyTables(other)._sources)

    def __ror__(self, other: Mapping[str, pd.DataFrame]) -> "LazyTables":
        return LazyTables(other) | self

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self)}>"
