"""The Market: every series on one calendar, and the view of it that ends at a date."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats, Ints, read_only
from ipo_core.errors import InputError, Note
from ipo_core.market.calendar import Calendar, Dates, Frequency
from ipo_core.market.curves import Curve, Curves
from ipo_core.market.universe import Universe


@dataclass(frozen=True, eq=False)
class Market:
    """Read-only series with a row a date. A gap holds the last known value; NaN means none yet."""

    universe: Universe
    dates: Dates
    prices: Floats
    """(dates, assets): total-return levels in each asset's own currency."""
    quoted: Bools
    """(dates, assets): the price is that date's own, not a carried one."""
    currencies: tuple[str, ...]
    """The universe's currencies in its order, then any others that have exchange rates."""
    curves: Curves
    """Exchange rates, interest rates and forward rates, for all of `currencies`."""
    benchmarks: Mapping[str, Floats]
    """Index levels by name, each (dates,)."""
    factors: pd.DataFrame | None
    """Factor returns as decimals, on their own calendar."""
    stale_after: int
    """Periods without a price after which an asset counts as gone."""
    source: str
    """Where the data came from, for messages."""
    digest: str
    synthetic: bool = False
    notes: tuple[Note, ...] = ()
    newest: Mapping[tuple[str, str], dt.date] = field(default_factory=dict)
    """By ("fx" or "rates", currency): the date of the value that the last row holds."""

    @property
    def date(self) -> dt.date:
        """The last date: in a strategy's view, today."""
        return self.date_at(-1)

    @property
    def calendar(self) -> Calendar:
        """It holds dates alone, and those after a view's end are known in advance."""
        return self.curves.calendar

    @property
    def frequency(self) -> Frequency:
        return self.curves.calendar.frequency

    @property
    def periods_per_year(self) -> float:
        """On a daily calendar, as seen up to the last date."""
        return self.calendar.periods_per_year(0, len(self.dates) - 1)

    def time_ahead(self, periods: int, row: int = -1) -> float:
        """The time that so many periods last from the date of `row`, in the unit that curves take."""
        row %= len(self.dates)
        return self.calendar.time(row + periods) - self.calendar.time(row)

    @property
    def fx(self) -> Floats:
        """(dates, currencies): units of the base for one unit."""
        return self.curves.spot

    def date_at(self, row: int) -> dt.date:
        return self.dates[row].item()

    def until(self, row: int) -> "Market":
        """The market as it was known on the date of `row`."""
        past = slice(0, row + 1)
        return replace(
            self,
            dates=self.dates[past],
            prices=self.prices[past],
            quoted=self.quoted[past],
            curves=self.curves.until(row),
            benchmarks={name: levels[past] for name, levels in self.benchmarks.items()},
            factors=None if self.factors is None else self.factors.loc[: pd.Timestamp(self.dates[row])],
            notes=(),
            newest={},
        )

    def select(self, keep: Bools) -> "Market":
        """Some of the assets, with all of the currencies."""
        if keep.all():
            return self
        prices, quoted = read_only(self.prices[:, keep]), read_only(self.quoted[:, keep])
        return replace(self, universe=self.universe.select(keep), prices=prices, quoted=quoted)

    def spot(self, row: int = -1) -> Floats:
        """(universe's currencies,): units of the base for one unit."""
        return self.fx[row, : len(self.universe.currencies)]

    def curve(self, row: int = -1) -> Curve:
        """The curve of one date, for the universe's currencies."""
        return self.curves.at(row, len(self.universe.currencies))

    def index_in_base(self, name: str, currency: str | None) -> Floats:
        """(dates,): a benchmark index's levels in the base, unhedged. A `currency` of None is the base."""
        return self.benchmarks[name] * self.fx[:, self.currencies.index(currency or self.universe.base)]

    def levels(self, window: int) -> Floats:
        """(window + 1, variables): the last prices, then exchange rates of the foreign currencies."""
        rows = slice(-window - 1, None)
        return np.hstack([self.prices[rows], self.fx[rows, 1 : len(self.universe.currencies)]])

    def history_length(self) -> Ints:
        """(assets,): how many returns each asset has; -1 before its first price."""
        return np.where(np.isnan(self.prices[-1]), -1, len(self.dates) - 1 - self.quoted.argmax(axis=0))

    def live(self, row: int = -1) -> Bools:
        """(assets,): had a price within the last `stale_after` periods."""
        end = row % len(self.dates) + 1
        if np.count_nonzero(self.quoted[row]) == self.quoted.shape[1]:
            return self.quoted[row]
        return np.asarray(self.quoted[max(0, end - self.stale_after - 1) : end].any(axis=0))

    def closed(self, row: int = -1) -> Bools:
        """(assets,): live but on holiday, so not tradable. Only daily calendars have holidays."""
        if self.frequency != "daily":
            return np.zeros(len(self.universe.assets), dtype=bool)
        return ~self.quoted[row] & self.live(row)

    def require(self, *, fx_from: int, rates_from: int) -> None:
        """Refuse a study that needs exchange or interest rates from before their first value."""
        for file, row, values in (
            ("fx", fx_from, self.spot(fx_from)),
            ("rates", rates_from, self.curve(rates_from).rates),
        ):
            for missing in np.flatnonzero(np.isnan(values)):
                name, base = self.currencies[missing], self.universe.base
                # Both legs of a cross are quoted in dollars, and either may be the one that is missing.
                legs = [code for code in (name, base) if code != "USD"] if file == "fx" else [name]
                raise InputError(
                    f"{self.source}: {file}.csv has no value for {' or '.join(legs)} on or before "
                    f"{self.dates[row]}, and a later value is never used. Add earlier rows, start later "
                    "or shorten the window."
                )
