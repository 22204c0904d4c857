"""The experiment's solver keys, and the solver that they ask for."""

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

from pydantic import model_validator

from ipo_core.errors import Note
from ipo_core.settings import Positive, Settings
from ipo_core.solvers.continuous import ContinuousSolver
from ipo_core.solvers.discrete.settings import Genetic
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solution, Solver

NOTHING_DISCRETE = "nothing_discrete"
"""The kind of the note that keys of the discrete search found nothing to do."""


class SolverOptions(Settings):
    """Keys of every model that solves a Program."""

    solver: Literal["exact", "genetic", "reference"] | None = None
    """The solver, or with discrete rules the search. Default: chosen by the problem's size, and recorded."""
    time_limit: Positive | None = None
    """Seconds for the search over which positions to open, at each target or date."""
    genetic: Genetic = Genetic()
    """The settings of `solver: genetic`."""

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        if self.solver == "reference" and self.time_limit is not None:
            raise ValueError("the reference solver takes no time_limit. Remove it, or use solver: exact")
        if self.solver in ("exact", "reference") and self.genetic != Genetic():
            raise ValueError(
                f"solver: {self.solver} has no use for the `genetic` settings. Remove one of them"
            )
        return self

    def make_solver(self) -> Solver:
        """A solver for any Program, with indicators or without."""
        if self.solver == "reference":
            from ipo_core.solvers.reference import ReferenceSolver

            return ReferenceSolver()
        return _AnySolver(self)


class _AnySolver:
    def __init__(self, options: SolverOptions) -> None:
        self._options = options
        keys = {
            "`solver: genetic`": options.solver == "genetic",
            "`genetic`": options.genetic != Genetic(),
            "`time_limit`": options.time_limit is not None,
        }
        self._unused = " and ".join(key for key, given in keys.items() if given)

    @cached_property
    def _continuous(self) -> Solver:
        return ContinuousSolver()

    @cached_property
    def _discrete(self) -> Solver:
        from ipo_core.solvers.discrete.strategy import DiscreteSolver

        options = self._options
        assert options.solver != "reference"
        return DiscreteSolver(options.solver, options.time_limit, options.genetic)

    def solve(self, program: Program, objective: Objective) -> Solution:
        """Caps that only the reference solver takes are left out at first, since most do not bind."""
        relaxed = objective.fast_part(program)
        free = self._quickest(relaxed, objective)
        if (
            relaxed is program
            or free.status == "infeasible"
            or (free.x is not None and program.within_caps(free.x))
        ):
            return free
        solution = self._continuous.solve(program, objective)
        if not (self._unused or program.indicators):
            return solution
        return self._handed_over(solution, "A cap on risk binds, which only the reference solver takes.")

    def _handed_over(self, solution: Solution, reason: str) -> Solution:
        unused = f" {self._unused} had no effect." if self._unused else ""
        return replace(solution, notes=(*solution.notes, Note("solver_fallback", reason + unused)))

    def _quickest(self, program: Program, objective: Objective) -> Solution:
        if program.indicators and not objective.suits_fast_solvers(program):
            kind = objective.risk.kind
            reason = f"The discrete search does not take this model's {kind}, so the reference solver did."
            return self._handed_over(self._continuous.solve(program, objective), reason)
        if program.indicators:
            return self._discrete.solve(program, objective)
        solution = self._continuous.solve(program, objective)
        if not self._unused:
            return solution
        message = (
            f"{self._unused} had no effect: without counts, least holdings or fixed costs there is nothing "
            "to search, and the problem was solved exactly."
        )
        return replace(solution, notes=(*solution.notes, Note(NOTHING_DISCRETE, message)))
