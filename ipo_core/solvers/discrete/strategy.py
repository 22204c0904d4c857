"""Which searches run on a Program with indicators, in what order and for how long."""

import time
from collections import defaultdict
from dataclasses import replace
from typing import Literal

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.errors import Note, SolverError
from ipo_core.solvers.continuous import ContinuousSolver
from ipo_core.solvers.discrete.branching import Branching
from ipo_core.solvers.discrete.engines import find_any, run_engine
from ipo_core.solvers.discrete.enumeration import Enumeration
from ipo_core.solvers.discrete.search import Search
from ipo_core.solvers.discrete.search_space import SearchSpace
from ipo_core.solvers.discrete.settings import Genetic
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solution, Solver

# Five currencies have ten pairs. Prices bound an asset's worth loosely, so fewer of those are enumerated.
_ENUMERATED, _ENUMERATED_ASSETS = 10, 4
# Up to so many indicators, the default tries for a proof before it turns to the genetic solver.
_PROVABLE = 100
_ENGINE_NODES = 500
_FIRST_DIVES = 30
# Warm nodes are far cheaper than an engine's, so `exact` spends this many budgets before it hands over.
_PATIENCE = 10


def budget(program: Program, objective: Objective) -> int:
    """Continuous solves that a search may spend: fewer as each grows dearer. The clock plays no part."""
    returns = program.returns
    scenarios = 0 if objective.risk.quadratic else len(returns.probability)
    # Half of the scenarios lie below the mean, and far fewer in a tail.
    effort = program.size * (1 if returns.group is None else 20) + scenarios * (
        2 - objective.risk.includes_mean
    )
    return int(np.clip(8e6 / effort, 60, 4000))


class DiscreteSolver:
    def __init__(
        self, method: Literal["exact", "genetic"] | None, time_limit: float | None, genetic: Genetic
    ) -> None:
        self._method, self._time_limit, self._genetic = method, time_limit, genetic
        self._solvers: defaultdict[str, Solver] = defaultdict(ContinuousSolver)
        self._space: SearchSpace | None = None
        self._enumeration: Enumeration | None = None
        self._last: set[tuple[str, bool]] | None = None
        """What was on at the neighbouring target or the last date."""

    def solve(self, program: Program, objective: Objective) -> Solution:
        if not objective.suits_fast_solvers(program):
            raise SolverError(f"the discrete search does not take risk: {objective.risk.kind}")
        deadline = None if self._time_limit is None else time.monotonic() + self._time_limit
        if self._space is None or self._space.program is not program:
            space = self._space = SearchSpace(program)
            free = ~space.needed & ~space.barred
            few = free.sum() <= _ENUMERATED and (free & ~space.two_sided).sum() <= _ENUMERATED_ASSETS
            self._enumeration = Enumeration(space) if few and self._method != "genetic" else None
        space = self._space
        if space.cap:  # the objective has no risk of its own then
            objective = replace(objective, risk=space.cap.measure)
        search = Search(space, objective, self._solvers, deadline)
        labels = list(zip(space.indicators.names, space.two_sided.tolist(), strict=True))
        start = None if self._last is None else np.array([label in self._last for label in labels])
        if self._enumeration:
            self._enumeration.run(search, start, np.inf if self._method else budget(program, objective))
            solution = search.answer("enumeration")
        else:
            solution = self._search(search, start)
        if search.best:
            self._last = {label for label, on in zip(labels, search.trimmed(search.best), strict=True) if on}
        if self._method is None:
            message = (
                f"No `solver` is given; for {len(space)} on/off choices the choice was: {solution.solver}."
            )
            solution = replace(solution, notes=(*solution.notes, Note("solver_chosen", message)))
        return solution

    def _search(self, search: Search, start: Bools | None) -> Solution:
        space, objective = search.space, search.objective
        solves = budget(space.program, objective)
        if start is not None:
            search.size(space.repaired(start, start.astype(float)))
        tree = Branching(search)
        tree.grow(1 if self._method == "genetic" else _FIRST_DIVES)
        if search.best is None and not search.proven:
            find_any(search, _ENGINE_NODES)
        if self._method == "genetic":
            return self._evolve(search, tree, solves)
        if not search.proven and not objective.aversion and space.cap is None:
            # Without risk there are no scenarios, and HiGHS's cuts settle the counts at once.
            name = run_engine(search, None if self._method else _ENGINE_NODES)
            if search.proven:
                return search.answer(name)
        if not search.proven and (self._method == "exact" or len(space) <= _PROVABLE):
            tree.grow(solves * (_PATIENCE if self._method else 1))
        if search.proven or search.timed_out:
            return search.answer("branch and bound")
        return search.answer(run_engine(search)) if self._method else self._evolve(search, tree, solves)

    def _evolve(self, search: Search, tree: Branching, solves: int) -> Solution:
        from ipo_core.solvers.discrete.genetic import Evolution

        table = Evolution(search, self._genetic, solves).run(tree.root)
        return replace(search.answer("genetic"), tables={"convergence": table})
