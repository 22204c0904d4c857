"""One objective's search: the settings tried, the best of them, the proven bound and the budget."""

import time
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note, SolverError
from ipo_core.solvers.discrete.search_space import IDLE, SearchSpace
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solution, Solver

_KEPT_NUMBERS = 5_000_000


def tolerance(value: float) -> float:
    """An objective this close to its bound is optimal."""
    return 1e-10 + 1e-7 * abs(value)


@dataclass(frozen=True, eq=False)
class Trial:
    """A setting, sized."""

    on: Bools
    value: float
    """Infinite without a portfolio."""
    solution: Solution

    @property
    def failed(self) -> bool:
        """The continuous solver gave neither a portfolio nor a proof that there is none."""
        return self.solution.status == "not_found"


class Search:
    def __init__(
        self,
        space: SearchSpace,
        objective: Objective,
        solvers: defaultdict[str, Solver],
        deadline: float | None = None,
    ) -> None:
        """`solvers` holds a warm continuous solver for each kind of problem; `deadline` is monotonic time."""
        self.space, self.objective, self.solvers, self.deadline = space, objective, solvers, deadline
        self.seen: set[bytes] = set()
        self.tried: dict[bytes, Trial] = {}
        """The latest settings, oldest first. The answers of all would fill the memory in a long search."""
        self.best: Trial | None = None
        self.bound = -np.inf
        """No setting has a lower objective. Infinite once infeasibility is proven."""
        self.solves = 0
        self.timed_out = False
        self.failures: list[str] = []

    @property
    def cutoff(self) -> float:
        """Only a bound below this leaves room for a better setting."""
        return np.inf if self.best is None else self.best.value - tolerance(self.best.value)

    @property
    def proven(self) -> bool:
        return self.bound >= self.cutoff

    def prove(self, bound: float) -> None:
        """Takes in a bound on every setting that is better than the best one."""
        self.bound = max(self.bound, min(bound, np.inf if self.best is None else self.best.value))

    def seconds_left(self) -> float:
        left = np.inf if self.deadline is None else self.deadline - time.monotonic()
        self.timed_out |= left <= 0
        return left

    def solve(self, program: Program, purpose: str) -> tuple[float, Solution]:
        self.solves += 1
        objective = self.objective
        try:
            solution = self.solvers[f"{purpose} {bool(objective.aversion)}"].solve(program, objective)
        except SolverError as error:
            self.failures.append(str(error))
            return np.inf, Solution("not_found", "")
        return np.inf if solution.x is None else objective.value(program, solution.x), solution

    def size(self, on: Bools) -> Trial:
        """The best sizes for a setting. Of equally good settings, the search keeps the one with fewest on."""
        key = on.tobytes()
        if key not in self.tried:
            trial = self.tried[key] = Trial(on.copy(), *self.solve(self.space.fixed(on), "sizes"))
            self.seen.add(key)
            if len(self.tried) > max(_KEPT_NUMBERS // self.space.program.size, 1000):
                del self.tried[next(iter(self.tried))]
            best = self.best
            if trial.solution.x is not None and (
                best is None or trial.value < best.value + (1e-12 if on.sum() < best.on.sum() else -1e-12)
            ):
                self.best = trial
        return self.tried[key]

    def trimmed(self, trial: Trial) -> Bools:
        """A trial's setting without the indicators that are on for nothing."""
        if trial.solution.x is None:
            return trial.on
        on = trial.on & ((self.space.sizes(trial.solution.x) > IDLE) | self.space.needed)
        return on if self.space.allows(on) else trial.on

    @cached_property
    def nearest(self) -> "Search | None":
        """The search for most return or least risk, which tells how far a setting is from target or cap."""
        objective = self.objective
        if objective.target is None and self.space.cap is None:
            return None
        easier = (
            Objective(objective.risk)
            if objective.target is None
            else Objective(objective.risk, aversion=0.0, reward=1.0)
        )
        return Search(self.space.uncapped, easier, self.solvers, self.deadline)

    def answer(self, method: str) -> Solution:
        notes = []
        if self.failures and not self.proven:
            message = f"{len(self.failures)} of the search's problems could not be solved. {self.failures[0]}"
            if self.best is None:
                raise SolverError(message)
            notes.append(Note("search_incomplete", message))
        if self.timed_out and not self.proven:
            message = "The time limit stopped the search, so another run may give another answer."
            notes.append(Note("time_limit", message))
        if self.best is None:
            return Solution("infeasible" if self.proven else "not_found", method, notes=tuple(notes))
        best, proven = self.best, self.proven
        lean = self.size(self.trimmed(best))
        if lean.value <= best.value + tolerance(best.value):
            best = lean
        proven = proven and best.solution.status == "optimal"
        return replace(
            best.solution,
            status="optimal" if proven else "feasible",
            solver=method,
            x=self._cleaned(best),
            gap=0.0 if proven else max(0.0, best.value - self.bound) / max(abs(best.value), 1e-12),
            notes=(*best.solution.notes, *notes),
        )

    def _cleaned(self, trial: Trial) -> Floats:
        """Exact zeros and ones, and no forward both bought and sold."""
        assert trial.solution.x is not None
        indicators, x = self.space.indicators, trial.solution.x.copy()
        x[indicators.columns], x[indicators.controls[~trial.on]] = trial.on, 0.0
        sides = indicators.controls[self.space.two_sided]
        both = x[sides].min(axis=1, keepdims=True)
        if not both.any():
            return x
        netted = x.copy()
        netted[sides] -= both
        return netted if self.objective.accepts(self.space.program, netted) else x
