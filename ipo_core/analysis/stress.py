"""Stress tests: what a book would lose if a past episode, or the user's shocks, came today."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ipo_core.analysis.episodes import Episode, StressTest, episodes
from ipo_core.analysis.option_stress import OptionStress
from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, within
from ipo_core.ledger.costs import CostRates, forgone_interest
from ipo_core.ledger.schedule import HedgeProgramme, Schedule
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.durations import durations_in
from ipo_core.market.by_name import by_name
from ipo_core.market.calendar import CalendarPeriod
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.scenarios.distributions.correlations import correlation_of, needed_shrinkage, toward_identity
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.floors import WORST_RETURN


class Periods(NamedTuple):
    """A test's holding periods. A book returns to its weights at the start of each, as a fixed rule does."""

    moves: Floats
    """(periods, variables): simple returns. NaN for a series with neither a move of its own nor scenarios."""
    interest: Floats
    """(periods, currencies): what cash earns in its own currency. NaN where the base has no rate."""
    carry: Floats
    """(periods, currencies): what a forward's leg gains in its own currency, as a share of its worth."""
    years: Floats
    """(periods,)"""
    options: OptionStress | None = None

    def effects(
        self, weights: Weights, universe: Universe, costs: CostRates | None = None
    ) -> tuple[dict[str, float], float]:
        """The parts of a book's return as shares of its opening wealth, and what futures make of them all.

        No trade is charged.
        """
        local, foreign = np.split(np.nan_to_num(self.moves), [len(universe.assets)], axis=1)
        currencies, interest = np.insert(foreign, 0, 0.0, axis=1), np.nan_to_num(self.interest)
        held = (weights.assets * (universe.funded + local)) @ universe.priced_in.T + weights.cash * (
            1 + interest
        )
        options = [
            self.options.returns(each, np.nan_to_num(self.moves)) for each in weights.options if self.options
        ]
        margin = costs.margin * weights.gross if costs else 0.0
        fees = (
            costs.holding.total(weights.assets, weights.cash[0] - margin) if costs and costs.holding else 0.0
        )
        parts = {
            "local_assets": local @ weights.assets,
            "currency_moves": (held * currencies).sum(axis=1),
            "hedges": ((1 + self.carry) * (1 + currencies) - 1) @ weights.net_forwards(universe),
            "options": sum(options, 0 * self.years),
            "interest": interest @ weights.cash - forgone_interest(margin, interest[:, 0]),
            "holding_costs": 0.0 - fees * self.years,
        }
        futures = (local * (1 + currencies[:, universe.currency_of])) @ (weights.assets * universe.futures)
        growth = np.maximum(1 + np.sum(list(parts.values()), axis=0), 0.0)
        opening = np.cumprod(np.r_[1.0, growth[:-1]])
        return {name: float(opening @ part) for name, part in parts.items()}, float(opening @ futures)


class Stress(NamedTuple):
    """One test, which no book changes."""

    name: str
    dates: tuple[np.datetime64, np.datetime64]
    periods: Periods
    implied: Bools
    """(variables,): the move is the one that the scenarios imply."""
    references: Mapping[str, float]
    """The returns of the benchmark and the liabilities."""
    costs: CostRates
    funding_ratio: float | None
    """Before the test."""

    def on(self, weights: Weights, universe: Universe, outside: float = 0.0) -> dict[str, Any]:
        """A row of the table. `outside` is the book's exposure to currencies that the universe lacks."""
        effects, futures = self.periods.effects(weights, universe, self.costs)
        worth = weights.gain + (weights.new_options.value if weights.new_options else 0.0)
        call = max(0.0, -(effects["hedges"] + effects["options"] + futures + worth))
        sizes = np.abs(np.r_[weights.assets, weights.exposure(universe)[1:]])
        without_rate = abs(weights.cash[0]) * np.isnan(self.periods.interest).any()
        return {
            "test": self.name,
            "start": self.dates[0],
            "end": self.dates[1],
            "total_return": sum(effects.values()),
            **effects,
            "cash_call": call,
            "assets_to_sell": max(0.0, call - max(0.0, weights.cash[0])),
            "share_implied": sizes @ self.implied,
            "share_unknown": sizes @ np.isnan(self.periods.moves[0]) + outside + without_rate,
            **{f"{name}_return": value for name, value in self.references.items()},
        } | self._funding(sum(effects.values()))

    def _funding(self, total_return: float) -> dict[str, float]:
        if self.funding_ratio is None or "liabilities" not in self.references:
            return {}
        return {
            "funding_ratio": self.funding_ratio * (1 + total_return) / (1 + self.references["liabilities"])
        }


def shocked(shocks: Mapping[str, float], universe: Universe) -> Floats:
    """(variables,): NaN where none is given. The base's fall is the rise of every currency not named."""
    if any(name.casefold() == "default" for name in shocks):
        raise InputError(
            "`default` would leave nothing for the scenarios to imply. Name classes and currencies."
        )
    of_base = list(filter(universe.names_base, shocks))
    others = {name: shock for name, shock in shocks.items() if name not in of_base}
    moves, count = by_name(others, universe.variables, universe.series, "shocks"), len(universe.assets)
    for name in of_base:
        if shocks[name] <= -1:
            raise InputError(f"{name} is the base, and cannot lose all its value. Give more than -100%.")
        moves[count:] = np.where(np.isnan(moves[count:]), 1 / (1 + shocks[name]) - 1, moves[count:])
    return moves


def moves_of(test: StressTest, universe: Universe) -> Floats:
    """(variables,): its `shocks`, and for the other assets that have a duration, those of its `yields`."""
    with within("shocks"):
        moves = shocked(test.shocks or {}, universe)
    with within("yields"):
        for code, shift in test.shifts(universe.currencies).items():
            years = durations_in(universe, [code])
            for at in np.flatnonzero(years * np.isnan(moves[: len(years)])):
                moves[at] = np.expm1(-years[at] * shift)
        if test.yields is not None and np.isnan(moves).all():
            raise InputError(
                "no asset in these currencies has a `duration` in assets.csv, so none would move. Add that "
                "column, or give the bonds' returns under `shocks`."
            )
    test.volatility_shifts(universe)  # refuses a wrong name
    return np.zeros(len(moves)) if np.isnan(moves).all() else moves


def _replayed(market: Market, episode: Episode) -> Floats:
    """(variables,): NaN for a series that was not live at both ends."""
    first, last = (market.availability(row) for row in episode[1:])
    live = np.r_[first.live & last.live, (first.live_currencies & last.live_currencies)[1:]]
    start, end = (market.until(row).levels(0)[0] for row in episode[1:])
    return np.divide(end, start, out=np.full(len(live), np.nan), where=live) - 1


def _at_once(moves: Floats, universe: Universe) -> Periods:
    nothing = np.zeros((1, len(universe.currencies)))
    return Periods(moves[None], nothing, nothing, np.zeros(1))


def _as_backtest(market: Market, schedule: Schedule, moves: Floats, own: Bools) -> Periods:
    """An episode, cut at the schedule's decisions, with the interest and forward rates of its own time.

    `moves` are over the whole episode. Those that are not a series' `own` come at an even pace.
    """
    rows, count = np.array([*schedule.rows, schedule.last_row]), len(market.universe.currencies)
    curves = market.curves
    years = np.array([market.years_ahead(end - start, start) for start, end in pairwise(rows)])
    levels = market.until(rows[-1]).levels(rows[-1] - rows[0])[rows - rows[0]]
    even = (1 + moves) ** (years / years.sum())[:, None]
    growth = np.divide(levels[1:], levels[:-1], out=even, where=own & (levels[:-1] > 0))
    accrued = np.multiply.reduceat(1 + curves.accrual(rows[0], rows[-1]), rows[:-1] - rows[0]) - 1
    # A forward that is due before the next decision is taken to last until then.
    maturities = np.maximum([schedule.maturities(row) for row in schedule.rows], rows[1:, None])
    dues = np.vectorize(market.calendar.time)(maturities).T
    worth = [[np.multiply(*curves.discounts(at, due, count)) for at in (rows[:-1], rows[1:])] for due in dues]
    carry = np.mean([closing / opening for opening, closing in worth], axis=0) - 1
    # A currency that had no rate yet earns the base's, so its forwards have no carry.
    accrued, carry = (np.where(np.isnan(each), each[:, :1], each)[:, :count] for each in (accrued, carry))
    return Periods(growth - 1, accrued, np.where(np.isnan(carry[:, :1]), 0.0, carry), years)


def _implied(context: DecisionContext, returns: Floats, moves: Floats, *, shrink: bool) -> Floats:
    """The moves, with each NaN replaced by its regression on the given ones, if it has scenarios.

    Correlations are shrunk for an episode, which gives nearly every series, and if scenarios are too few.
    """
    chances, moves = context.probability, moves.copy()
    described = ~np.isnan(returns[0])
    if not (wanted := described & np.isnan(moves)).any():
        return moves
    given = described & ~np.isnan(moves)
    _, deviation, standard = standardised(returns[:, given], chances)
    intensity = needed_shrinkage(standard, chances, asked=shrink)[0]
    correlation = toward_identity(correlation_of(standard, chances), intensity)
    scores = np.linalg.lstsq(
        correlation, moves[given] / np.where(deviation > 0, deviation, np.inf), rcond=1e-10
    )[0]
    moves[wanted] = np.maximum(
        (1 - intensity) * (chances * (standard @ scores)) @ returns[:, wanted], WORST_RETURN
    )
    return moves


def stresses(
    context: DecisionContext,
    tests: Sequence[StressTest] | None,
    every: int | CalendarPeriod,
    programme: HedgeProgramme,
) -> list[Stress]:
    """On the context's date. Shocks come at once. An episode runs as a backtest with these settings would."""
    market, universe, count = context.market, context.universe, len(context.universe.variables)
    past = episodes(tests, market, 0, len(market.dates) - 1)[0]
    shocks = [each for each in tests or () if each.is_shock]
    if not (past or shocks):
        return []
    # A reference's index is one more series, in the base.
    indexed = {name: each for name, each in context.references.items() if each.in_indices}
    missing = np.full(len(context.probability), np.nan)
    columns = [missing if each.index_returns is None else each.index_returns for each in indexed.values()]
    described = np.isin(np.arange(count), context.flat.subset.variables)
    returns = np.column_stack([np.where(described, context.flat.stages[0].returns, np.nan), *columns])

    def stress(name: str, given: Floats, source: Episode | StressTest) -> Stress:
        moves = _implied(context, returns, given, shrink=isinstance(source, Episode))
        dates, periods = np.array(["NaT", "NaT"], "datetime64[D]"), _at_once(moves[:count], universe)
        if isinstance(source, Episode):
            schedule = Schedule.of(market.calendar, source.first_row, source.last_row, every, programme)
            dates = market.dates[list(source[1:])]
            periods = _as_backtest(market, schedule, moves[:count], ~np.isnan(given[:count]))
            if context.has_options:
                rows = [*schedule.rows, schedule.last_row]
                periods = periods._replace(options=OptionStress.replayed(context.state, rows))
        elif context.has_options:
            periods = periods._replace(
                options=OptionStress.shocked(context.state, source.volatility_shifts(universe))
            )
        references = dict(zip(indexed, moves[count:].tolist(), strict=True))
        owed = context.references["liabilities"].valuation if "liabilities" in indexed else None
        if owed and owed.worth and isinstance(source, StressTest) and source.yields is not None:
            foreign = np.nan_to_num(moves[len(universe.assets) : count])
            spots = dict(zip(universe.currencies[1:], foreign, strict=True))
            references["liabilities"] = owed.shocked(source.shifts(owed), spots)
        for key, reference in context.references.items():
            if weights := reference.weights:
                unknown = weights.assets[np.isnan(moves[: len(universe.assets)])].any() or (
                    weights.cash[0] and np.isnan(periods.interest).any()
                )
                references[key] = np.nan if unknown else sum(periods.effects(weights, universe)[0].values())
        implied = (np.isnan(given) & ~np.isnan(moves))[:count]
        return Stress(
            name,
            tuple(dates.astype("datetime64[ns]")),
            periods,
            implied,
            references,
            context.costs,
            context.funding_ratio,
        )

    found = []
    for episode in past:
        of_indices = [each.past_returns(*np.array(episode[1:])) for each in indexed.values()]
        found.append(stress(episode.name, np.r_[_replayed(market, episode), of_indices], episode))
    for test in shocks:
        found.append(stress(test.name, np.r_[moves_of(test, universe), np.full(len(indexed), np.nan)], test))
    return found
