"""The Market: every series on one calendar, and the view of it that ends at a date."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats, Ints, read_only
from ipo_core.errors import InputError, Note
from ipo_core.market.calendar import Calendar, Dates, Frequency
from ipo_core.market.curves import Curve, Curves
from ipo_core.market.extent import Extent
from ipo_core.market.frames import Series
from ipo_core.market.observed import STALE_AFTER, Availability, fills_window, own_history
from ipo_core.market.private import Valuations
from ipo_core.market.universe import Subset, Universe
from ipo_core.market.volatility.quotes import Quotes
from ipo_core.market.volatility.surface import Surface
from ipo_core.market.volatility.surfaces import Surfaces
from ipo_core.market.yields import YieldCurve
from ipo_core.pathwise import on_some_path


@dataclass(frozen=True, eq=False)
class Market:
    """Read-only series with a row a date. A gap holds the last known value; NaN means none yet.

    From `with_paths`, `prices`, `fx`, `rates` and `curves` have an axis of paths after that of dates.
    """

    universe: Universe
    dates: Dates
    prices: Floats
    """(dates, assets): total-return levels in each asset's own currency."""
    quoted: Bools
    """(dates, assets): the price is that date's own, not a carried one."""
    currencies: tuple[str, ...]
    """The universe's currencies in its order, then any others that have exchange rates."""
    fx: Floats
    """(dates, currencies): units of the base for one unit."""
    fx_quoted: Bools
    """(dates, currencies): the exchange rate is from that date's own period."""
    rates: Floats
    """(dates, currencies): short rates in percent a year."""
    curves: Curves
    """The prices of money. In place of NaN, a currency that has not begun is worth 1 and earns nothing."""
    benchmarks: Mapping[str, Floats]
    """Index levels by name, each (dates,)."""
    factor_returns: Series | None
    """As decimals, on their own calendar."""
    stale_after: int
    """Periods without a price after which an asset counts as gone."""
    source: str
    """Where the data came from, for messages."""
    digest: str
    synthetic: bool = False
    notes: tuple[Note, ...] = ()
    quote_dates: Mapping[tuple[str, str], Dates] = field(default_factory=dict)
    """By ("fx" or "rates", currency): the date of the value that each row holds."""
    lost: Mapping[str, int] = field(default_factory=dict)
    """By asset: the row on which its price became 0."""
    suspects: Mapping[Note, Extent] = field(default_factory=dict)
    """For those of `notes` that are about a part of the market, which part."""
    benchmarks_quoted: Mapping[str, Bools] = field(default_factory=dict)
    """As `quoted`, for each index."""
    traded_values: Floats | None = None
    """(dates, assets): the last known value that trades on a day, in each asset's own currency."""
    halted: tuple[int, ...] = ()
    """Assets that a real book still holds. On the last date they count as closed, and not as gone."""
    yields: Mapping[str, YieldCurve] = field(default_factory=dict)
    """By currency."""
    volatilities: Quotes | None = None
    surfaces: Surfaces | None = None
    """If there are `volatilities`, or a model for them."""
    valuations: Mapping[str, Valuations] = field(default_factory=dict)
    """By private asset. Its `prices` are the estimates that followed from those."""
    ppp: Mapping[str, Floats] = field(default_factory=dict)
    """By currency, (dates,): the purchasing power parity, in dollars for one unit."""

    @property
    def newest(self) -> dict[tuple[str, str], dt.date]:
        """The last row's `quote_dates`."""
        return {key: dates[-1].item() for key, dates in self.quote_dates.items()}

    @property
    def date(self) -> dt.date:
        """The last date: in a strategy's view, today."""
        return self.date_at(-1)

    @property
    def has_paths(self) -> bool:
        return self.prices.ndim == 3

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

    def years_ahead(self, periods: int, row: int = -1) -> float:
        """The same in years, as yearly rates accrue."""
        return self.time_ahead(periods, row) / self.calendar.time_a_year

    def date_at(self, row: int) -> dt.date:
        return self.dates[row].item()

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        if (series := self.factor_returns) is None:
            return None
        index = pd.DatetimeIndex(series.dates.astype("datetime64[us]"), name="date")
        return pd.DataFrame(series.values, index, list(series.names), copy=False)

    def until(self, row: int) -> "Market":
        """The market as it was known on the date of `row`."""
        return self._until(row) if self.has_paths else _recent_view(self, row)

    def _until(self, row: int) -> "Market":
        past = slice(0, row + 1)
        return replace(
            self,
            dates=self.dates[past],
            prices=self.prices[past],
            quoted=self.quoted[past],
            fx=self.fx[past],
            fx_quoted=self.fx_quoted[past],
            rates=self.rates[past],
            curves=self.curves.until(row),
            lost={name: since for name, since in self.lost.items() if since <= row},
            benchmarks={name: levels[past] for name, levels in self.benchmarks.items()},
            benchmarks_quoted={name: quoted[past] for name, quoted in self.benchmarks_quoted.items()},
            traded_values=None if self.traded_values is None else self.traded_values[past],
            factor_returns=self.factor_returns and self.factor_returns.until(self.dates[row]),
            yields={code: curve.rows(past) for code, curve in self.yields.items()},
            volatilities=self.volatilities and self.volatilities.rows(past),
            valuations={name: each.until(row) for name, each in self.valuations.items()},
            ppp={code: parities[past] for code, parities in self.ppp.items()},
            notes=(),
            quote_dates={},
            halted=self.halted if row == len(self.dates) - 1 else (),
        )

    def as_of(self, day: dt.date) -> "Market":
        """The market as if its files ended on that day. Unlike `until`, it knows no later date."""
        rows = int(np.searchsorted(self.dates, np.datetime64(day), side="right"))
        if rows < 2:
            raise InputError(f"{self.source} has no history by {day}. Give a date from {self.date_at(1)} on.")
        past = self.until(rows - 1)
        return replace(
            past,
            curves=replace(past.curves, calendar=Calendar(past.dates, self.frequency)),
            notes=self.notes,
            quote_dates={key: dates[:rows] for key, dates in self.quote_dates.items()},
        )

    def select(self, subset: Subset) -> "Market":
        """The market with a smaller universe. The currencies that leave it keep their rates.

        It is for estimates, and has no traded values.
        """
        market, keep = self, subset.assets
        if subset.is_whole(self.universe):
            return market
        if not keep.all():
            prices, quoted = read_only(self.prices[:, keep]), read_only(self.quoted[:, keep])
            market = replace(market, prices=prices, quoted=quoted, traded_values=None)
        order = list(dict.fromkeys([*subset.currencies, *range(len(self.currencies))]))
        if order != sorted(order):
            market = replace(
                market,
                currencies=tuple(self.currencies[at] for at in order),
                fx=self.fx[:, order],
                fx_quoted=self.fx_quoted[:, order],
                rates=self.rates[:, order],
                curves=self.curves.reordered(order),
            )
        return replace(market, universe=self.universe.select(keep, subset.currencies))

    def spot(self, row: int = -1) -> Floats:
        """(universe's currencies,): units of the base for one unit."""
        return self.curves.spot[row, : len(self.universe.currencies)]

    def marked_up(self, row: int = -1) -> Floats:
        """(assets,): a private asset's estimate over its last published valuation, and 1 for the others."""
        factors = np.ones(len(self.universe.assets))
        for name, own in self.valuations.items():
            factors[self.universe.assets.index(name)] = own.until(row % len(self.dates)).growth_since
        return factors

    def curve(self, row: int = -1) -> Curve:
        """The curve of one date, for the universe's currencies."""
        return self.curves.at(row, len(self.universe.currencies))

    def surface(self, row: int = -1) -> Surface | None:
        """The smiles of one date, for the foreign currencies of the experiment's universe."""
        return self.surfaces.by_date.on(row % len(self.dates)) if self.surfaces else None

    def index_in_base(self, name: str, currency: str | None) -> Floats:
        """(dates,): a benchmark index's levels in the base, unhedged. A `currency` of None is the base."""
        return self.benchmarks[name] * self.fx[..., self.currencies.index(currency or self.universe.base)]

    def levels(self, window: int) -> Floats:
        """(window + 1, variables): the last prices, then exchange rates of the foreign currencies."""
        rows = slice(-window - 1, None)
        return np.hstack([self.prices[rows], self.fx[rows, 1 : len(self.universe.currencies)]])

    def availability(self, row: int = -1) -> Availability:
        return self._today if row == -1 else self._availability(row)

    @cached_property
    def _today(self) -> Availability:
        return self._availability(-1)

    def _availability(self, row: int) -> Availability:
        row, universe = row % len(self.dates), self.universe
        quoted, fx_quoted = self.quoted[row], self.fx_quoted[row, : len(universe.currencies)]
        has_rates = on_some_path(~np.isnan(self.rates[row, ..., : len(fx_quoted)]))
        if (
            not self.lost
            and np.count_nonzero(quoted) == len(quoted)
            and all((fx_quoted & has_rates).tolist())
        ):
            return Availability(quoted, ~quoted, fx_quoted, ~fx_quoted)
        recent = slice(max(0, row - self.stale_after), row + 1)
        currencies = self.fx_quoted[recent, : len(fx_quoted)].any(axis=0) & has_rates
        live = self.quoted[recent].any(axis=0) & currencies[universe.currency_of]
        for name, since in self.lost.items():
            if since <= row and "asset" in universe.columns_with(name):
                live[universe.asset_index(name)] = False
        closed = live & ~(quoted & fx_quoted[universe.currency_of])
        if row == len(self.dates) - 1:
            live[list(self.halted)] = closed[list(self.halted)] = True
        return Availability(live, closed, currencies, currencies & ~fx_quoted)

    def live(self, row: int = -1) -> Bools:
        return self.availability(row).live

    def currencies_of(self, assets: Bools, among: Bools) -> tuple[int, ...]:
        """The base, then `among` the currencies, those of the `assets` that are listed by now."""
        own = self.universe.currencies_in(assets & on_some_path(~np.isnan(self.prices[-1])))
        return tuple(dict.fromkeys([0, *own[among[own]].tolist()]))

    @property
    def _longest_gap(self) -> int:
        return max(self.stale_after, STALE_AFTER[self.frequency])

    def history_length(self) -> Ints:
        """(assets,): how many returns each has, with its currency, since its last long gap; -1 before any."""
        assets, currencies = (own_history(each, self._longest_gap) for each in (self.quoted, self.fx_quoted))
        return np.minimum(assets, currencies[self.universe.currency_of])

    def with_history(self, window: int) -> tuple[Bools, Bools]:
        """The (assets,) and the universe's (currencies,) that are live and have so many own returns."""
        today, fx_quoted = self.availability(), self.fx_quoted[:, : len(self.universe.currencies)]
        currencies = today.live_currencies & fills_window(fx_quoted, window, self._longest_gap)
        assets = today.live & fills_window(self.quoted, window, self._longest_gap)
        return assets & currencies[self.universe.currency_of], currencies

    def require_base_rate(self, row: int) -> None:
        if np.isnan(self.rates[row, 0]):
            raise InputError(
                f"{self.source}: rates.csv has no value for {self.universe.base} on or before "
                f"{self.dates[row]}, and a later value is never used. Add earlier rows, or start later."
            )


@lru_cache(maxsize=2)
def _recent_view(market: Market, row: int) -> Market:
    """One date's scenarios and all its decisions ask for the same view."""
    return market._until(row)
