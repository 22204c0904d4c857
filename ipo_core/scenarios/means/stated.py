"""The user's expected returns a year: `forecasts` by date, and `expected_returns` for all dates."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InputError, Note, some, within
from ipo_core.files import file_bytes
from ipo_core.importer.reader import read_series
from ipo_core.market.by_name import by_name
from ipo_core.market.calendar import Dates
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.means.settings import Forecasts

_ALWAYS = np.array(["0001-01-01"], dtype="datetime64[D]")


def by_variable(given: Mapping[str, float], universe: Universe, what: str) -> dict[str, float]:
    """The number of each variable that a name covers. `default` covers assets, and only its name an index."""
    is_index = np.isin(universe.variables, universe.indices)

    def members(name: str) -> Bools:
        found = universe.series(name)
        return found & ~is_index if (found & ~is_index).any() else found

    numbers = by_name(given, universe.variables, members, what)
    named = np.any([members(name) for name in given if name.casefold() != "default"], axis=0)
    is_asset = (np.arange(len(numbers)) < len(universe.assets)) & ~is_index
    covered = np.flatnonzero(~np.isnan(numbers) & (is_asset | named))
    return {universe.variables[at]: float(numbers[at]) for at in covered}


@dataclass(frozen=True, eq=False)
class StatedMeans:
    """Each value is used only from its own date on."""

    names: tuple[str, ...]
    """Assets, classes, tags or currencies."""
    dates: Dates
    values: Floats
    """(dates, names): returns a year; NaN where a cell is empty."""
    file: Forecasts | None = None
    digest: str = ""
    """The file's."""
    notes: tuple[Note, ...] = ()

    @cached_property
    def _latest(self) -> Ints:
        """(dates, names): the row of the newest value so far; -1 before the first."""
        rows = np.arange(len(self.values))[:, None]
        return np.maximum.accumulate(np.where(np.isnan(self.values), -1, rows), axis=0)

    def check(self, market: Market) -> None:
        """Refuses unknown names, names that disagree, and a 5 that was meant as 5%."""
        with within("forecasts" if self.file else "expected_returns"):
            try:
                columns = [column.tobytes() for column in self.values.T]
                distinct = dict(zip(self.names, map(columns.index, columns), strict=True))
                by_variable(distinct, market.universe, "expected returns")
                self._check_sizes(market)
            except InputError as error:
                raise InputError(f"{self.file.path}: {error}" if self.file else str(error)) from None

    def _check_sizes(self, market: Market) -> None:
        """High interest rates allow high returns. A signal may have outliers, so its median is judged."""
        most = 1 + 3 * np.nanmax(market.rates[:, : len(market.universe.currencies)], initial=0.0) / 100
        for name, column in zip(self.names, self.values.T, strict=True):
            sizes = np.abs(column)
            in_percent = (sizes > most).any() and np.median(sizes[sizes > 0]) > most
            for row in np.flatnonzero((column <= -1) | ((sizes > most) & in_percent))[:1]:
                when = f" on {self.dates[row]}" if self.file else ""
                raise InputError(
                    f"{name} has {column[row]:g}{when}, which means {column[row]:.0%} a year. This market's "
                    f"rates allow from -100% to {most:.0%}. Give a decimal such as 0.05, or write 5%."
                )

    def in_force(self, market: Market, wanted: Sequence[str]) -> tuple[dict[str, float], tuple[Note, ...]]:
        """By variable, on the market's last date. A note names the `wanted` columns without a value."""
        row = int(np.searchsorted(self.dates, market.dates[-1], "right")) - 1
        newest = self._latest[row] if row >= 0 else np.full(len(self.names), -1)
        usable, age, universe = newest >= 0, self.file.max_age if self.file else None, market.universe
        if age is not None and age + 2 <= len(market.dates):
            usable &= self.dates[newest] > market.dates[-age - 2]
        given = {self.names[at]: float(self.values[newest[at], at]) for at in np.flatnonzero(usable)}
        found = by_variable(given, universe, "expected returns") if given else {}
        lapsed = (name for name in self.names if name not in given)
        missing = some(name for name in lapsed if by_variable({name: 0.0}, universe, "").keys() & wanted)
        if not (self.file and missing):
            return found, ()
        message = f"{self.file.path.name} has no forecast in force for {missing}, so their other means stay."
        return found, (Note("no_forecast", message),)


def stated_means(generator: Generator) -> tuple[StatedMeans, ...]:
    """A later one wins over an earlier one."""
    found = []
    if given := generator.expected_returns:
        found.append(StatedMeans(tuple(given), _ALWAYS, np.array([list(given.values())])))
    if file := generator.forecasts:
        with within("forecasts"):
            try:
                digest = hashlib.sha256(file_bytes(file.path)).hexdigest()
            except InputError as error:
                raise InputError(f"{file.path}: {error}") from None
            found.append(_parsed(file, digest))
    return tuple(found)


@lru_cache(maxsize=4)
def _parsed(file: Forecasts, digest: str) -> StatedMeans:
    frame = read_series(file.path, dialect=file.format, encoding_key="forecasts.format.encoding")
    values = frame.to_numpy(dtype=float)
    if np.isnan(values).all():
        raise InputError(f"{file.path}: it holds no forecast. Add a row with a date and returns a year.")
    dates = frame.index.to_numpy().astype("datetime64[D]")
    return StatedMeans(tuple(frame.columns), dates, values, file, digest, frame.attrs["notes"])
