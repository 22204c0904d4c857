"""A genetic algorithm on DEAP. A gene is an indicator; the continuous solver sets the sizes."""

import random
from collections.abc import Callable, Iterable
from itertools import islice
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from deap import algorithms, base, tools

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.discrete.branching import Branching
from ipo_core.solvers.discrete.search import Search
from ipo_core.solvers.discrete.settings import Genetic
from ipo_core.solvers.solver import Solution

_TOURNAMENT = 3
# A child that has been seen before is mutated again, up to so many times.
_ATTEMPTS = 8
# A rebuild frees up to so many positions, and considers so many of the closed assets.
_FREED, _CANDIDATES = 5, 30


class _Fitness(base.Fitness):
    """A grade, then the objective. 0 has a portfolio, 1 misses the target or cap, 2 breaks the mandate."""

    weights = (-1.0, -1.0)


class _Individual(bytearray):
    def __init__(self, on: Bools, sizes: Floats, reduced_costs: Floats) -> None:
        super().__init__(on.tobytes())
        self.fitness = _Fitness()
        # From its own solve or its parent's: they tell mutation and repair what to open and close.
        self.sizes, self.reduced_costs = sizes, reduced_costs

    @property
    def on(self) -> Bools:
        return np.frombuffer(self, dtype=bool)

    def copied(self) -> "_Individual":
        return _Individual(self.on, self.sizes, self.reduced_costs)


def _drawing_from(source: random.Random, function: Callable[..., Any]) -> Callable[..., Any]:
    """A DEAP operator, and those that it calls, with `source` in place of the module `random`.

    Seeding the module and restoring it afterwards would race with the caller's other threads.
    """
    assert isinstance(function, FunctionType)
    scope = {**function.__globals__, "random": source}
    for name, member in function.__globals__.items():
        if isinstance(member, FunctionType) and member.__globals__ is function.__globals__:
            scope[name] = FunctionType(member.__code__, scope, name, member.__defaults__, member.__closure__)
    return scope[function.__name__]


class Evolution:
    """Parents and children compete for the places of the next generation, and no setting holds two."""

    def __init__(self, search: Search, settings: Genetic, budget: int) -> None:
        self._search, self._space, self._settings = search, search.space, settings
        self._rng = np.random.default_rng(search.objective.seed)
        source = random.Random(search.objective.seed)
        self._select = _drawing_from(source, tools.selTournament)
        self._vary = _drawing_from(source, algorithms.varAnd)
        self._cross = _drawing_from(source, tools.cxUniform)
        self._toolbox = base.Toolbox()
        self._toolbox.register("clone", _Individual.copied)
        self._toolbox.register("mate", self._mate)
        self._toolbox.register("mutate", lambda child: (self._mutated(child),))
        self._first_solve, self._budget = search.solves, settings.evaluations or budget

    def run(self, relaxed: Solution | None) -> pd.DataFrame:
        """Evolves from the settings tried so far and the relaxation's answer. Returns the convergence."""
        search, settings = self._search, self._settings

        def going() -> bool:
            return not search.proven and self._evaluations() < self._budget and search.seconds_left() > 0

        def survivors(parents: list[_Individual], children: Iterable[_Individual]) -> list[_Individual]:
            grown = [self._evaluated(self._novel(child)) for child in children if going()]
            return tools.selBest(
                {bytes(each): each for each in parents + grown}.values(), settings.population
            )

        population = survivors(self._known(0), self._roundings(relaxed))
        rows, stalled = [self._row(population)], 0
        while population and stalled < settings.stall and going():
            leader = population[0].fitness.values
            parents = self._select(population, settings.population, _TOURNAMENT)
            children = self._vary(parents, self._toolbox, settings.crossover, settings.mutation)
            population = survivors(population, children)
            if going():
                population = survivors(population + self._rebuilt(population), [])
            gain = np.array(leader) > np.array(population[0].fitness.values) + 1e-10
            stalled = 0 if gain.any() else stalled + 1
            rows.append(self._row(population))
            if rows[-1][2] == rows[-2][2] and stalled > 1:
                break  # every setting within reach has been tried
        table = pd.DataFrame(rows, columns=["best", "mean", "evaluations", "bound"])
        return table.rename_axis("generation").reset_index()

    def _known(self, since: int) -> list[_Individual]:
        """The settings with a portfolio among those that the search tried after its first so many."""
        search, blank = self._search, np.zeros(len(self._space))
        trials = islice(reversed(search.tried.values()), len(search.seen) - since)
        found = sorted((each for each in trials if each.value < np.inf), key=lambda each: each.value)
        return [
            self._evaluated(_Individual(each.on, blank, blank)) for each in found[: self._settings.population]
        ]

    def _rebuilt(self, population: list[_Individual]) -> list[_Individual]:
        """Frees a few of a leader's positions, and lets a short branch and bound fill their places.

        An asset and the forward that hedges it pay only together, which single mutations rarely find.
        """
        space, rng, since = self._space, self._rng, len(self._search.seen)
        leader = population[int(rng.exponential(2.0)) % len(population)]
        held = np.flatnonzero(leader.on & ~space.needed)
        freed = rng.permutation(held)[: rng.integers(2, _FREED + 1)]
        on, off = leader.on.copy(), space.barred.copy()
        on[freed], off[freed[:1]] = False, True
        closed = np.flatnonzero(~leader.on & ~space.two_sided)
        off[closed[np.argsort(leader.reduced_costs[closed], kind="stable")[_CANDIDATES:]]] = True
        Branching(self._search, (on, off)).grow(
            min(self._settings.population, self._budget - self._evaluations())
        )
        return self._known(since)

    def _evaluations(self) -> int:
        return self._search.solves - self._first_solve

    def _row(self, population: list[_Individual]) -> tuple[float, float, int, float]:
        search = self._search
        feasible = [each.fitness.values[1] for each in population if not each.fitness.values[0]]
        best, mean = (min(feasible), float(np.mean(feasible))) if feasible else (np.nan, np.nan)
        return best, mean, self._evaluations(), search.bound if np.isfinite(search.bound) else np.nan

    def _roundings(self, relaxed: Solution | None) -> Iterable[_Individual]:
        """The relaxation's positions, in ever more shuffled order of size, cut down to the counts."""
        space, count = self._space, self._settings.population
        sizes, reduced_costs = np.ones(len(space)), np.zeros(len(space))
        if relaxed is not None and relaxed.x is not None:
            sizes, reduced_costs = space.sizes(relaxed.x), space.reduced_costs(relaxed)
        for noise in np.linspace(0.0, 1.5, count):
            shuffled = sizes * self._rng.lognormal(0.0, noise, len(space))
            yield _Individual(shuffled > space.indicators.least / 2 + 1e-9, shuffled, reduced_costs)

    def _mate(self, first: _Individual, second: _Individual) -> tuple[_Individual, _Individual]:
        first.sizes = second.sizes = np.maximum(first.sizes, second.sizes)
        return self._cross(first, second, 0.5)

    def _mutated(self, child: _Individual) -> _Individual:
        """Opens a position, closes one or swaps two, leaning to those that the prices and sizes point at."""
        space, rng, on = self._space, self._rng, child.on
        movable = ~space.needed & ~space.barred
        if not movable.any():
            return child
        # Assets and forwards take turns by how many are open, with a chance for a kind that has none.
        odds = movable * (on + 1 / len(space))
        kind = movable & (space.two_sided == (rng.random() * odds.sum() < odds[space.two_sided].sum()))

        def pick(among: Bools, order: Floats, spread: float) -> int:
            ranked = np.flatnonzero(among)[np.argsort(order[among], kind="stable")]
            return int(ranked[int(rng.exponential(spread)) % len(ranked)])

        held, closed, move = kind & on, kind & ~on, rng.random()
        if held.any() and move > 0.25:
            on[pick(held, child.sizes, held.sum() / 2)] = False
        if closed.any() and move < 0.85:
            opened = pick(closed, child.reduced_costs, 1 + np.sqrt(closed.sum()) / 2)
            on[opened] = True
            child.sizes = np.where(np.arange(len(space)) == opened, np.inf, child.sizes)  # repair spares it
        return child

    def _novel(self, child: _Individual) -> _Individual:
        for attempt in range(_ATTEMPTS):
            if attempt:
                self._mutated(child)
            merit = child.sizes * self._rng.lognormal(0.0, 0.5, len(child))
            # Closed positions rank below every open one, by their prices.
            child.on[:] = self._space.repaired(
                child.on, np.where(child.on, 1 + merit, np.tanh(-child.reduced_costs))
            )
            if bytes(child) not in self._search.seen:
                break
        return child

    def _evaluated(self, child: _Individual) -> _Individual:
        search, space = self._search, self._space
        trial = search.size(child.on)
        on, fitness = search.trimmed(trial), (0.0, trial.value)
        if trial.solution.x is None and search.nearest:
            trial = search.nearest.size(child.on)
            fitness = (1.0, trial.value)
        if trial.solution.x is None:
            grown, fitness = child, (2.0, 0.0)
        else:
            grown = _Individual(on, space.sizes(trial.solution.x), space.reduced_costs(trial.solution))
        grown.fitness.values = fitness
        return grown
