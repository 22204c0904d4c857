"""Turns a generator's draws into futures: with today's means, and with rates that revert within bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.projection import Projection
from ipo_core.market.calendar import Dates
from ipo_core.market.volatility.surface import Surface
from ipo_core.market.yields import KNOTS, Projected, YieldCurve, years_between
from ipo_core.projection.drivers import Drivers
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.floors import floor_notes, raise_ruined
from ipo_core.scenarios.means.premium import premiums
from ipo_core.scenarios.process import PathProcess
from ipo_core.scenarios.source import random_stream

_ROOM = 0.01
"""Rates may always move this far either way, even from the highest or lowest that history has."""
_NEWTON_STEPS, _NEAR = 6, 1e-6
_VALUES_A_BLOCK = 4_000_000


class Paths(NamedTuple):
    """Each (dates, paths, items) from today on, as in a Market."""

    prices: Floats
    fx: Floats
    rates: Floats
    shocks: Floats
    """Of the yields at each curve's KNOTS."""

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))

    def some(self, paths: slice) -> "Paths":
        return Paths(*(np.ascontiguousarray(part[:, paths]) for part in self))


@dataclass(frozen=True, eq=False)
class Futures:
    """A block of paths depends on its number alone, and so not on who draws it or in which order."""

    drivers: Drivers
    settings: Projection
    generator: Drawn
    seed: int
    periods: int
    stated: Floats
    """(assets + currencies,): the user's expected returns a year, and NaN for the rest."""
    errors: Floats
    """(assets + currencies,): the standard errors of the means."""
    prices_options: bool = False
    process: PathProcess | None = None
    """Once it is fitted, unless nothing moves."""

    @cached_property
    def dates(self) -> Dates:
        """From today on."""
        market = self.drivers.market
        return market.calendar.through(len(market.dates) - 1 + self.periods)[len(market.dates) - 1 :]

    @cached_property
    def _times(self) -> Floats:
        """(dates,): since today, in the calendar's unit."""
        is_daily = self.drivers.market.frequency == "daily"
        return (self.dates - self.dates[0]).astype(float) if is_daily else np.arange(self.periods + 1.0)

    @cached_property
    def years(self) -> Floats:
        """(dates,): since today."""
        market = self.drivers.market
        return self._times / (365.25 if market.frequency == "daily" else market.calendar.time_a_year)

    @cached_property
    def _ages(self) -> Floats:
        """The same by days, as curves count them."""
        return years_between(self.dates[0], self.dates)

    @property
    def block_size(self) -> int:
        return int(np.clip(_VALUES_A_BLOCK // (self.periods * len(self.stated)), 100, 1000))

    @cached_property
    def premiums(self) -> Floats:
        """(assets,): a year, over the short rate."""
        drivers, per_year = self.drivers, self.drivers.market.periods_per_year
        returns, drawn = (drivers.split(each).assets for each in (drivers.changes, drivers.described))
        found = np.zeros(len(drawn))
        found[drawn] = premiums(returns[:, drawn], per_year) * per_year
        return found

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest that any rate or yield of the market has been, as decimals."""
        market, drivers = self.drivers.market, self.drivers
        rates = market.rates[:, drivers.split(drivers.described).rates] / 100
        every = np.hstack([rates, *(market.yields[code].rates for code in drivers.curves)])
        return float(np.nanmin(every)), float(np.nanmax(every))

    @cached_property
    def later_surface(self) -> Surface | None:
        """The smiles of every date after today. At today's level, options would be mispriced for years."""
        market = self.drivers.market
        today = market.surface() if self.prices_options else None
        if today is None or self.settings.option_volatility == "today":
            return today
        moves = self.drivers.split(self.drivers.changes).currencies[:, 1 : len(market.universe.currencies)]
        return today.at_level(np.log1p(moves).std(axis=0)[:, None] * np.sqrt(market.periods_per_year))

    def fitted(self) -> "Futures":
        if self.drivers.columns.max() < 0:
            return self
        process = self.generator.process(self.drivers.history(self.periods))
        assert isinstance(process, PathProcess)
        return replace(self, process=process.bounded())

    def central(self) -> Paths:
        """One path without any shock."""
        return self._paths(np.zeros((self.periods, 1, len(self.drivers.columns))), 0.0)

    def block(self, number: int) -> tuple[Paths, tuple[Note, ...]]:
        drivers, count, priced = self.drivers, self.block_size, len(self.stated)
        purpose = f"projection|{self.generator.as_seeded.canonical()}|{number}"
        rng, notes = random_stream(self.seed, drivers.market.date, purpose), tuple[Note, ...]()
        # A series that never moved takes the last column, which stays 0.
        drawn = np.zeros((self.periods, count, drivers.columns.max() + 2))
        if self.process:
            periods = self.process.periods(rng, self.process.start()[None], count)
            for period, (returns, _) in zip(drawn, periods, strict=True):
                period[:, :-1] = returns[0]
        changes = drawn.take(drivers.columns, axis=-1)
        if not np.isfinite(changes).all():
            with within("projection", "scenarios"):
                raise InputError("its paths overflow. Choose a generator with a steadier volatility.")
        if changes.min() <= -1:
            floored = raise_ruined(changes[..., :priced]).sum(axis=0)
            notes = floor_notes(floored, [*drivers.names.assets, *drivers.names.currencies])
        return self._paths(changes, self._mean_errors(number) if self.errors.any() else 0.0), notes

    def _mean_errors(self, block: int) -> Floats:
        """(paths, assets + currencies): each path's own error in the means, correlated as the returns are."""
        drivers, window = self.drivers, self.drivers.window
        rng = random_stream(self.seed, drivers.market.date, f"projection|means|{block}")
        standard = standardised(drivers.changes[:, : len(self.errors)], np.full(window, 1 / window))[2]
        together = rng.standard_normal((self.block_size, window)) @ standard / np.sqrt(window)
        alone = rng.standard_normal(together.shape)
        return np.asarray(self.errors * np.where(standard.any(axis=0), together, alone))

    def _paths(self, changes: Floats, mean_errors: Floats | float) -> Paths:
        """From (periods, paths, series) changes, whose own means are all discarded."""
        market, own = self.drivers.market, self.drivers.split(changes)
        priced, years = len(self.stated), self.years[:, None, None]
        rates, shocks = self._rates(own.rates), self._yield_shocks(own.yields)
        growth = _compounded(1 + changes[..., :priced])
        if np.any(mean_errors):
            growth *= np.exp(mean_errors * years)
        growth /= growth.mean(axis=1, keepdims=True)
        growth *= _compounded(self._drift(rates, shocks))
        if (is_stated := ~np.isnan(self.stated)).any():
            means = growth[..., is_stated].mean(axis=1, keepdims=True)
            growth[..., is_stated] *= (1 + self.stated[is_stated]) ** years / means
        growth[..., ~self.drivers.described[:priced]] = 1.0
        assets, currencies = np.split(growth, [len(self.premiums)], axis=-1)
        return Paths(assets * market.prices[-1], currencies * market.fx[-1], 100 * rates, shocks)

    def _drift(self, rates: Floats, shocks: Floats) -> Floats:
        """(periods, paths, assets + currencies): the growth that comes from these rates and yields.

        An asset earns its deposit and its premium, a currency its forward rate, and a bond what its curve
        gives. A future earns the same without the deposit. Of those with a stated mean, only a bond still
        follows its curve.
        """
        drivers, market, steps = self.drivers, self.drivers.market, np.diff(self._times)[:, None, None]
        home = market.universe.currency_of
        deposits = 1 + rates[:-1] * (steps / market.calendar.time_a_year)
        assets = deposits.take(home, axis=-1) + self.premiums * np.diff(self.years)[:, None, None]
        basis = market.curves.at(-1).log_basis(steps.mean()) * steps / steps.mean()
        forwards = np.nan_to_num(deposits[..., :1] / deposits, nan=1.0) * np.exp(basis)
        drift = np.concatenate([assets, forwards], axis=-1)
        drift[..., ~np.isnan(self.stated)] = 1.0
        has_deposit = np.isnan(self.stated[: len(home)]) | (drivers.durations > 0)
        for code in drivers.curves:
            if len(bonds := np.flatnonzero(drivers.durations * (np.array(market.currencies)[home] == code))):
                drift[..., bonds] = self.curve(code, shocks).bond_growth(self.dates, drivers.durations[bonds])
        futures = np.flatnonzero(market.universe.futures & has_deposit)
        drift[..., futures] -= deposits.take(home[futures], axis=-1) - 1
        return drift

    def _reverting(self, changes: Floats, centre: Floats, pull: Floats) -> Floats:
        """(dates, paths, rates): the (dates, rates) `centre` plus x, within the bounds.

        From 0, x' = k x + (1 - k) pull + the change less its mean, with k by the half-life.
        """
        kept = 0.5 ** (np.diff(self.years) / self.settings.rate_half_life)
        low = np.fmin(centre + pull.clip(max=0) - _ROOM, self.bounds[0])[..., None]
        high = np.fmax(centre + pull.clip(0) + _ROOM, self.bounds[1])[..., None]
        rates = np.empty((len(centre), *changes.shape[1:]))
        rates[0], moved = centre[0], np.zeros(changes.shape[:0:-1])
        for at, change in enumerate(changes, 1):
            moved = kept[at - 1] * moved + change.T
            moved += (pull * (1 - kept[:at].prod()) - moved.mean(axis=1))[:, None]
            rates[at] = _bounded(centre[at, :, None] + moved, low[at], high[at]).T
        return rates

    def _rates(self, changes: Floats) -> Floats:
        """(dates, paths, currencies): the short rates, as decimals.

        Unless it has a stated level, one with a curve follows that curve's short end as it ages.
        """
        market, given = self.drivers.market, self.settings.long_run_rates
        centre = np.tile(market.rates[-1] / 100, (len(self.years), 1))
        for code in set(self.drivers.curves).intersection(market.currencies).difference(given):
            aged = market.yields[code].at(-1, self.years)
            centre[:, market.currencies.index(code)] += aged - aged[0]
        today = dict(zip(market.currencies, centre[0], strict=True))
        pull = np.array([given[code] - now if code in given else 0.0 for code, now in today.items()])
        return self._reverting(changes, centre, pull)

    def _yield_shocks(self, changes: Floats) -> Floats:
        curves, given = self.drivers.market.yields, self.settings.long_run_yields
        if not curves:
            return np.zeros((len(changes) + 1, *changes.shape[1:]))
        tenors = self._ages[:, None] + KNOTS
        centre = np.nan_to_num(np.concatenate([curve.at(-1, tenors) for curve in curves.values()], axis=-1))
        last = dict(zip(curves, centre[-1, 1 :: len(KNOTS)], strict=True))
        pull = np.repeat([given.get(code, last[code]) - last[code] for code in curves], len(KNOTS))
        return self._reverting(changes, centre, pull) - centre[:, None]

    def curve(self, code: str, shocks: Floats) -> YieldCurve:
        """One currency's from today on, given the `shocks` of all."""
        curves, dates = self.drivers.market.yields, len(self.dates)
        own = shocks[..., list(curves).index(code) * len(KNOTS) :][..., : len(KNOTS)]
        later = Projected(self._ages, np.ascontiguousarray(own))
        today = np.tile(curves[code].rates[-1], (dates, 1))
        return YieldCurve(curves[code].tenors, today, np.full(dates, code in self.drivers.curves), later)


def _bounded(rates: Floats, low: Floats, high: Floats) -> Floats:
    """(rates, paths) within (rates, 1) bounds, and with the means that they had.

    A bound that is near would move the mean, and with it every return. So the rates are first shifted toward
    that bound, as a shadow rate lies beyond its floor (Black, 1995).
    """
    bounded, means, shifts = rates.clip(low, high), rates.mean(axis=1, keepdims=True), np.zeros(low.shape)
    for _ in range(_NEWTON_STEPS):
        missing = means - bounded.mean(axis=1, keepdims=True)
        if not len(rows := np.flatnonzero(np.abs(missing) > _NEAR)):
            break
        free = ((bounded[rows] > low[rows]) & (bounded[rows] < high[rows])).mean(axis=1, keepdims=True)
        shifts[rows] += missing[rows] / free.clip(0.1)
        bounded[rows] = (rates[rows] + shifts[rows]).clip(low[rows], high[rows])
    return bounded


def _compounded(growth: Floats) -> Floats:
    """(dates, ...) from 1, given each period's."""
    levels = np.ones((len(growth) + 1, *growth.shape[1:]))
    for at, own in enumerate(growth):  # several times faster than cumprod along this axis
        np.multiply(levels[at], own, out=levels[at + 1])
    return levels
