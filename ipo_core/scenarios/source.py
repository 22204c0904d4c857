"""Turns a generator's settings into the scenarios of any date, the same in any order and any process."""

import datetime as dt
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import InputError
from ipo_core.market.market import Market
from ipo_core.scenarios.estimates import stated_means, with_means
from ipo_core.scenarios.generator import Fitted, Generator, History
from ipo_core.scenarios.tree import Scenarios, Stage


def derived_seed(seed: int, date: dt.date, purpose: str) -> int:
    """The only source of randomness: the experiment's seed, the date and some canonical settings."""
    digest = hashlib.sha256(f"{seed}|{date}|{purpose}".encode()).digest()
    return int.from_bytes(digest, "big")


def random_stream(seed: int, date: dt.date, purpose: str) -> np.random.Generator:
    return np.random.default_rng(derived_seed(seed, date, purpose))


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
    _kept: dict[tuple[int, bytes, int], Fitted] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _settings(self) -> str:
        """Kept, since a backtest asks on every date, and a scenario file would be hashed each time."""
        return self.generator.canonical()

    @property
    def key(self) -> str:
        """Equal for sources on one market that give equal scenarios at equal horizons."""
        parts = (self._settings, self.allowed.tobytes(), self.horizon, self.seed, self.first_row)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]

    @cached_property
    def _described(self) -> Bools:
        return self.allowed & self.generator.describes(self.market.universe, self.allowed)

    def horizon_at(self, row: int) -> int:
        return self.horizons.get(row, self.horizon)

    def check(self) -> None:
        """Raise InputError if the first date cannot be served."""
        self.generator.check(self.market, self.horizon)
        stated_means(self.generator.expected_returns or {}, self.market, self.horizon)
        self.generator.check_history(
            self.history(self.first_row, max([self.horizon, *self.horizons.values()]))[0]
        )

    def fit_row(self, row: int) -> int:
        return row - (row - self.first_row) % self.generator.periods_between_fits()

    def history(self, row: int, horizon: int | None = None) -> tuple[History, Bools]:
        """What the generator sees at `row`, and which assets have enough of it."""
        past, horizon = self.market.until(row), horizon or self.horizon_at(row)
        window = self.generator.window_in(past)
        candidates = self._described & past.live()
        eligible = candidates & ~np.isnan(past.prices[max(0, row - window)])
        if window > row or not eligible.any():
            longest = max(0, past.history_length()[candidates].max(initial=0))
            raise InputError(
                f"window: {window} returns are needed on {past.date}, but {past.source} has only {longest} "
                "by then. Shorten the window or choose a later date."
            )
        if "window" in type(self.generator).model_fields and window <= horizon:
            raise InputError(
                f"window: {window} returns on {past.date} are too few for a horizon of {horizon}. "
                "Lengthen the window or choose a later date."
            )
        past.require(fx_from=row - window, rates_from=row)
        return History(past.select(eligible), window, horizon), eligible

    def fit(self, row: int) -> tuple[Fitted, Bools]:
        history, eligible = self.history(row)
        anchor = self.fit_row(row)
        earlier, eligible_then = (
            (history, eligible) if anchor == row else self.history(anchor, history.horizon)
        )
        if not np.array_equal(eligible, eligible_then):
            return self.generator.fit(history), eligible
        key = (anchor, eligible.tobytes(), history.horizon)
        if key not in self._kept:
            self._kept = {other: fit for other, fit in self._kept.items() if other[:2] == key[:2]}
            self._kept[key] = self.generator.fit(earlier)
        return (self._kept[key] if anchor == row else self._kept[key].updated(history)), eligible

    def at(self, row: int, repeat: str = "") -> Scenarios:
        """The scenarios of a date. Each `repeat` names another, independent draw from the same fit."""
        return self.drawn(row, *self.fit(row), repeat)

    def drawn(self, row: int, fitted: Fitted, eligible: Bools, repeat: str) -> Scenarios:
        """The same, from a fit that the caller already has."""
        purpose, past, horizon = self._settings + repeat, self.market.until(row), self.horizon_at(row)
        draw = fitted.draw(random_stream(self.seed, self.market.date_at(row), purpose))
        stages = tuple(self._widened(stage, eligible) for stage in draw.stages)
        if self.generator.expected_returns:
            means = stated_means(self.generator.expected_returns, past, horizon)
            stages = tuple(with_means(stage, means) for stage in stages)
        notes = self.generator.window_notes(past) + fitted.notes + draw.notes
        return Scenarios(stages, horizon, eligible, notes, draw.fitted or fitted, draw.tables, purpose)

    def _widened(self, stage: Stage, eligible: Bools) -> Stage:
        if eligible.all():
            return stage
        returns = np.zeros((len(stage.parent), len(self.market.universe.variables)))
        returns[:, np.r_[np.flatnonzero(eligible), len(eligible) : returns.shape[1]]] = stage.returns
        return replace(stage, returns=returns)
