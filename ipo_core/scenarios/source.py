"""Turns a generator's settings into the scenarios of any date, the same in any order and any process."""

import datetime as dt
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.deferred import Deferred
from ipo_core.errors import InputError, Note, SolverError
from ipo_core.mandate.references import Reference
from ipo_core.market.market import Market
from ipo_core.market.universe import Subset
from ipo_core.scenarios.adjustments import Adjustment, check_adjustments
from ipo_core.scenarios.generator import Fitted, Generator, History
from ipo_core.scenarios.means.stated import StatedMeans, stated_means
from ipo_core.scenarios.tree import Scenarios, Stage
from ipo_core.scenarios.unsmoothing import unsmoothed_market


def derived_seed(seed: int, date: dt.date, purpose: str) -> int:
    """The only source of randomness: the experiment's seed, the date and some canonical settings."""
    digest = hashlib.sha256(f"{seed}|{date}|{purpose}".encode()).digest()
    return int.from_bytes(digest, "big")


def random_stream(seed: int, date: dt.date, purpose: str) -> np.random.Generator:
    return np.random.default_rng(derived_seed(seed, date, purpose))


class NothingEligible(InputError):
    """No asset of the strategy has a window of returns."""


@dataclass(eq=False)
class ScenarioSource:
    generator: Generator
    market: Market
    allowed: Bools
    """(assets,): the strategy's part of the universe."""
    horizon: int
    """Of the first date, and of any other that `horizons` does not list."""
    seed: int
    first_row: int
    """The first date asked for. Fits are kept from here, `periods_between_fits` at a time."""
    horizons: Mapping[int, int] = field(default_factory=dict)
    """By row."""
    has_outsiders: bool = False
    """`allowed` holds a reference's assets too, or `market` its index."""
    benchmark: Reference | None = None
    """As weights of `market`'s assets, if the means are to be in equilibrium with it."""
    _kept: dict[tuple[int, object, int], Fitted] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _settings(self) -> str:
        """Kept, since a backtest asks on every date, and a scenario file would be hashed each time."""
        return self.generator.as_seeded.canonical()

    @cached_property
    def _is_adjusted(self) -> bool:
        return self.generator.is_adjusted

    @cached_property
    def stated(self) -> tuple[StatedMeans, ...]:
        return stated_means(self.generator)

    @cached_property
    def _unseeded(self) -> tuple[str, ...]:
        """What else the scenarios depend on."""
        benchmark = self.benchmark.canonical() if self.benchmark else ""
        return self.generator.canonical(), benchmark, *(table.digest for table in self.stated)

    @cached_property
    def key(self) -> str:
        """Equal for sources on one market that give equal scenarios at equal horizons."""
        fits = self.first_row % self.generator.periods_between_fits()
        parts = (self._settings, self.allowed.tobytes(), self.seed, fits)
        outside = self.has_outsiders and self.market.digest
        return hashlib.sha256(repr((*parts, outside, *self._unseeded)).encode()).hexdigest()[:24]

    @cached_property
    def _described(self) -> Bools:
        return self.allowed & self.generator.describes(self.market.universe, self.allowed)

    @cached_property
    def _currencies(self) -> Bools:
        return self.generator.describes_currencies(self.market.universe)

    def horizon_at(self, row: int) -> int:
        return self.horizons.get(row, self.horizon)

    def check(self) -> None:
        """Raise InputError if the settings cannot serve the first date that has an eligible asset."""
        self.generator.check(self.market, self.horizon)
        for table in self.stated:
            table.check(self.market)
        check_adjustments(self.generator, self.market)
        first = self.first_row
        if self._window(self.market.until(first)) <= first:
            first = next((row for row in self.horizons if self.subset(row).assets.any()), first)
        self.generator.check_history(self.history(first, max([self.horizon, *self.horizons.values()]))[0])

    def fit_row(self, row: int) -> int:
        return row - (row - self.first_row) % self.generator.periods_between_fits()

    def _window(self, past: Market) -> int:
        return self.generator.window_in(past, self._described)

    def subset(self, row: int) -> Subset:
        """The strategy's assets and currencies that have a window of their own returns at `row`."""
        past = self.market.until(row)
        return self._subset(past, self._window(past))

    def _subset(self, past: Market, window: int) -> Subset:
        assets, currencies = past.with_history(window)
        if self.generator.needs_past_rates():
            currencies[1:] &= ~np.isnan(past.rates[-min(window + 1, len(past.dates)), 1 : len(currencies)])
            assets &= currencies[past.universe.currency_of]
        return Subset(
            assets & self._described, past.currencies_of(self.allowed, currencies & self._currencies)
        )

    def history(self, row: int, horizon: int | None = None) -> tuple[History, Subset]:
        """What the generator sees at `row`, and which part of the universe that is."""
        past, horizon = self.market.until(row), horizon or self.horizon_at(row)
        window = self._window(past)
        subset = self._subset(past, window)
        if not subset.assets.any():
            lengths = np.where(self._described & past.live(), past.history_length(), -1)
            best = f"{past.universe.assets[lengths.argmax()]} has the most, {max(0, lengths.max())}"
            raise NothingEligible(
                f"window: {window} returns are needed on {past.date}, observed in both an asset and its "
                f"currency. In {past.source}, {best if lengths.max() >= 0 else 'no asset has a recent one'}. "
                "Shorten the window or choose another date."
            )
        if "window" in type(self.generator).model_fields and window <= horizon:
            raise InputError(
                f"window: {window} returns on {past.date} are too few for a horizon of {horizon}. "
                "Lengthen the window or choose a later date."
            )
        return History(unsmoothed_market(past.select(subset))[0], window, horizon, past.universe), subset

    def fit(self, row: int) -> tuple[Fitted, Subset]:
        (history, subset), anchor = self.history(row), self.fit_row(row)
        if anchor != row and self.subset(anchor).key != subset.key:
            return self.generator.fit(history), subset
        key = (anchor, subset.key, history.horizon)
        if key not in self._kept:
            self._kept = {other: fit for other, fit in self._kept.items() if other[:2] == key[:2]}
            self._kept[key] = self.generator.fit(
                history if anchor == row else self.history(anchor, history.horizon)[0]
            )
        return (self._kept[key] if anchor == row else self._kept[key].updated(history)), subset

    def at(self, row: int, repeat: str = "") -> Scenarios:
        """The scenarios of a date. Each `repeat` names another, independent draw from the same fit."""
        return self.drawn(row, *self.fit(row), repeat)

    def or_none_at(self, row: int) -> Scenarios:
        """For a backtest, which goes on: scenarios without stages if the date cannot be served."""
        try:
            return self.at(row)
        except NothingEligible:
            notes: tuple[Note, ...] = ()
        except (InputError, SolverError, np.linalg.LinAlgError) as error:
            if row == self.first_row or not self.generator.may_skip_dates:
                raise
            notes = (Note("scenarios_failed", f"No scenarios could be made, so the book was kept. {error}"),)
        return Scenarios((), self.horizon_at(row), self.subset(row), notes, has_outsiders=self.has_outsiders)

    def drawn(self, row: int, fitted: Fitted, subset: Subset, repeat: str) -> Scenarios:
        """The same as `at`, from a fit that the caller already has."""
        purpose, past, horizon = self._settings + repeat, self.market.until(row), self.horizon_at(row)
        draw = fitted.draw(random_stream(self.seed, self.market.date_at(row), purpose))
        past, on_private_assets = unsmoothed_market(past, subset.assets)
        generator, window, means = self.generator, self._window(past), dict[int, float]()
        sampled = generator.sample_means(past.universe)[subset.variables]
        adjustment = Adjustment(generator, past, subset, horizon, window, self.stated, self.benchmark)
        forecast = Deferred(partial(_forecast_means, adjustment, draw.stages[0], sampled.copy()))
        if self._is_adjusted:
            if window:
                forecast()  # before the adjustment, which keeps what it finds
            draw, means = adjustment.applied(draw, fitted.tested_pricing()), adjustment.means
            sampled[sorted(adjustment.believed)] = False
        return Scenarios(
            tuple(self._widened(stage, subset) for stage in draw.stages),
            horizon,
            subset,
            generator.window_notes(past, self._described) + on_private_assets + fitted.notes + draw.notes,
            draw.fitted or fitted,
            draw.tables,
            purpose,
            self.has_outsiders,
            window,
            is_reduced=bool(generator.reduce_to),
            law_means=means if generator.keeps_factor_law else None,
            covariance=fitted.covariance(means) if generator.gives_covariance else None,
            sample_means=frozenset(past.universe.variables[at] for at in subset.variables[sampled].tolist()),
            forecast_means=forecast if window else None,
            states_risk=not window or generator.states_risk,
        )

    def _widened(self, stage: Stage, subset: Subset) -> Stage:
        universe = self.market.universe
        if subset.is_whole(universe):
            return stage
        returns, interest = np.zeros((len(stage.parent), len(universe.variables))), None
        returns[:, subset.variables] = stage.returns
        if stage.interest is not None:
            interest = np.zeros((len(stage.parent), len(universe.currencies)))
            interest[:, subset.currencies] = stage.interest
        return replace(stage, returns=returns, interest=interest)


def _forecast_means(adjustment: Adjustment, drawn: Stage, sampled: Bools) -> Floats:
    """(the universe's variables,)"""
    means = np.zeros(len(adjustment.market.universe.variables))
    means[adjustment.subset.variables] = adjustment.forecast_means(drawn, sampled)
    return means
