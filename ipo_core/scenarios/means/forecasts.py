"""The user's expected returns by date. Each is used only from its own date on."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note, some
from ipo_core.files import file_bytes
from ipo_core.importer.reader import read_series
from ipo_core.market.calendar import Dates
from ipo_core.market.market import Market
from ipo_core.scenarios.means.settings import Forecasts
from ipo_core.scenarios.means.stated import by_variable


@dataclass(frozen=True, eq=False)
class ForecastTable:
    settings: Forecasts
    digest: str
    names: tuple[str, ...]
    dates: Dates
    values: Floats
    """(dates, names): returns a year; NaN where a cell is empty."""
    latest: Ints
    """(dates, names): the row of the newest forecast so far; -1 before the first."""
    notes: tuple[Note, ...]

    def check(self, market: Market, most: float) -> None:
        """A typical forecast above `most` is taken for a percentage."""
        path, universe = self.settings.path, market.universe
        for name in self.names:
            try:
                by_variable({name: 0.0}, universe, "forecasts")
            except InputError as error:
                raise InputError(f"{path}: column '{name}': {error}") from None
        try:
            by_variable({name: at for at, name in enumerate(self.names)}, universe, "forecasts")
        except InputError as error:
            raise InputError(f"{path}: the columns {error}") from None
        if not (stated := np.abs(self.values[np.abs(self.values) > 0])).size:
            return
        too_large = np.abs(self.values) > (most if np.median(stated) > most else np.inf)
        for row, column in np.argwhere((self.values <= -1) | too_large)[:1]:
            value = self.values[row, column]
            raise InputError(
                f"{path}: {self.names[column]} has {value:g} on {self.dates[row]}, which means {value:.0%} a "
                "year. Give decimals such as 0.05, or write 5%."
            )

    def on(self, market: Market, wanted: tuple[str, ...]) -> tuple[dict[str, float], tuple[Note, ...]]:
        """The forecasts in force on the market's last date. A note names the `wanted` columns without one."""
        row = int(np.searchsorted(self.dates, market.dates[-1], "right")) - 1
        newest = self.latest[row] if row >= 0 else np.full(len(self.names), -1)
        usable, age = newest >= 0, self.settings.max_age
        if age is not None and age + 2 <= len(market.dates):
            usable &= self.dates[newest] > market.dates[-age - 2]
        found = {self.names[at]: float(self.values[newest[at], at]) for at in np.flatnonzero(usable)}
        lapsed = (name for name in self.names if name not in found)
        missing = some(
            n for n in lapsed if by_variable({n: 0.0}, market.universe, "forecasts").keys() & wanted
        )
        message = (
            f"{self.settings.path.name} has no forecast in force for {missing}, so their other means stay."
        )
        return found, (Note("no_forecast", message),) if missing else ()


def read_forecasts(settings: Forecasts) -> ForecastTable:
    try:
        digest = hashlib.sha256(file_bytes(settings.path)).hexdigest()
    except InputError as error:
        raise InputError(f"{settings.path}: {error}") from None
    return _parsed(settings, digest)


@lru_cache(maxsize=4)
def _parsed(settings: Forecasts, digest: str) -> ForecastTable:
    frame = read_series(settings.path, dialect=settings.format, encoding_key="forecasts.format.encoding")
    values = frame.to_numpy(dtype=float)
    if np.isnan(values).all():
        raise InputError(f"{settings.path}: it holds no forecast. Add a row with a date and returns a year.")
    latest = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))[:, None]), axis=0)
    dates = frame.index.to_numpy().astype("datetime64[D]")
    return ForecastTable(settings, digest, tuple(frame.columns), dates, values, latest, frame.attrs["notes"])
