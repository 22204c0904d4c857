"""Stress tests: what a book would lose if past moves, or the user's shocks, came at once today."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ipo_core.analysis.episodes import Episode, StressTest, episodes
from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.models.base.model import DecisionContext
from ipo_core.portfolio.by_name import by_name
from ipo_core.portfolio.weights import Weights
from ipo_core.scenarios.distributions.correlations import correlation_of, needed_shrinkage, toward_identity
from ipo_core.scenarios.estimates import standardised
from ipo_core.scenarios.floors import WORST_RETURN


class Stress(NamedTuple):
    """One test's moves, which no book changes."""

    name: str
    dates: tuple[np.datetime64, np.datetime64]
    moves: Floats
    """(variables,): NaN for a series with neither a move of its own nor scenarios."""
    implied: Bools
    """(variables,): the move is the one that the scenarios imply."""
    references: Mapping[str, float]
    """The returns of the benchmark and the liabilities."""

    def on(self, weights: Weights, universe: Universe, outside: float = 0.0) -> dict[str, Any]:
        """A row of the table. `outside` is the book's exposure to currencies that the universe lacks."""
        assets, currencies, hedges = _effects(self.moves, weights, universe)
        call = max(0.0, -hedges - weights.gain)
        sizes = np.abs(np.r_[weights.assets, weights.exposure(universe)[1:]])
        return {
            "test": self.name,
            "start": self.dates[0],
            "end": self.dates[1],
            "total_return": assets + currencies + hedges,
            "local_assets": assets,
            "currency_moves": currencies,
            "hedges": hedges,
            "cash_call": call,
            "assets_to_sell": max(0.0, call - max(0.0, weights.cash[0])),
            "share_implied": sizes @ self.implied,
            "share_unknown": sizes @ np.isnan(self.moves) + outside,
            **{f"{name}_return": value for name, value in self.references.items()},
        }


def _effects(moves: Floats, weights: Weights, universe: Universe) -> tuple[float, float, float]:
    """Of the assets in their own currencies, of the currencies on assets and cash, and on the forwards."""
    local, currencies = np.split(np.nan_to_num(moves), [len(universe.assets)])
    currencies = np.r_[0.0, currencies]
    held = universe.membership @ (weights.assets * (1 + local)) + weights.cash
    return (
        float(weights.assets @ local),
        float(held @ currencies),
        float(weights.net_forwards(universe) @ currencies),
    )


def shocked(shocks: Mapping[str, float], universe: Universe) -> Floats:
    """(variables,): NaN where none is given. The base's fall is the rise of every currency not named."""
    if any(name.casefold() == "default" for name in shocks):
        raise InputError(
            "`default` would leave nothing for the scenarios to imply. Name classes and currencies."
        )
    of_base = [
        name for name in shocks if name.upper() == universe.base and name.casefold() not in universe.places
    ]
    others = {name: shock for name, shock in shocks.items() if name not in of_base}
    moves, count = by_name(others, universe.variables, universe.series, "shocks"), len(universe.assets)
    for name in of_base:
        if shocks[name] <= -1:
            raise InputError(f"{name} is the base, and cannot lose all its value. Give more than -100%.")
        moves[count:] = np.where(np.isnan(moves[count:]), 1 / (1 + shocks[name]) - 1, moves[count:])
    return moves


def _replayed(market: Market, episode: Episode) -> Floats:
    """(variables,): NaN for a series that was not live at both ends."""
    first, last = (market.availability(row) for row in episode[1:])
    live = np.r_[first.live & last.live, (first.live_currencies & last.live_currencies)[1:]]
    start, end = (market.until(row).levels(0)[0] for row in episode[1:])
    return np.divide(end, start, out=np.full(len(live), np.nan), where=live) - 1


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


def stresses(context: DecisionContext, tests: Sequence[StressTest] | None) -> list[Stress]:
    """On the context's date. No time passes: there is no interest, carry or trading."""
    market, universe, count = context.market, context.universe, len(context.universe.variables)
    past = episodes(tests, market, 0, len(market.dates) - 1)[0]
    shocks = [each for each in tests or () if each.shocks]
    if not (past or shocks):
        return []
    # A reference's index is one more series, in the base.
    indexed = {name: each for name, each in context.references.items() if each.index}
    missing = np.full(len(context.probability), np.nan)
    columns = [missing if each.index_returns is None else each.index_returns for each in indexed.values()]
    described = np.isin(np.arange(count), context.flat.subset.variables)
    returns = np.column_stack([np.where(described, context.flat.stages[0].returns, np.nan), *columns])
    levels = np.reshape(
        [market.index_in_base(*each.index) for each in indexed.values() if each.index],
        (-1, len(market.dates)),
    )

    def stress(name: str, dates: Any, given: Floats, *, shrink: bool) -> Stress:
        moves = _implied(context, returns, given, shrink=shrink)
        references = dict(zip(indexed, moves[count:].tolist(), strict=True))
        for key, reference in context.references.items():
            if reference.weights:
                unknown = reference.weights.assets[np.isnan(moves[: len(universe.assets)])].any()
                references[key] = (
                    np.nan if unknown else sum(_effects(moves[:count], reference.weights, universe))
                )
        implied = np.isnan(given) & ~np.isnan(moves)
        return Stress(name, tuple(dates.astype("datetime64[ns]")), moves[:count], implied[:count], references)

    found = []
    for episode in past:
        rows = list(episode[1:])
        given = np.r_[_replayed(market, episode), levels[:, rows[1]] / levels[:, rows[0]] - 1]
        found.append(stress(episode.name, market.dates[rows], given, shrink=True))
    for test in shocks:
        given = np.r_[shocked(test.shocks or {}, universe), np.full(len(indexed), np.nan)]
        found.append(stress(test.name, np.array(["NaT", "NaT"], "datetime64[D]"), given, shrink=False))
    return found
