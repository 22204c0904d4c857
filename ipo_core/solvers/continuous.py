"""The solver for Programs without indicators: the fast one, with the reference behind it."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from ipo_core.errors import Note, SolverError
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solution, Solver

if TYPE_CHECKING:
    from ipo_core.solvers.tree import TreeSolver


class ContinuousSolver:
    @cached_property
    def _flat(self) -> Solver:
        from ipo_core.solvers.flat import FlatSolver

        return FlatSolver()

    @cached_property
    def _tree(self) -> "TreeSolver":
        from ipo_core.solvers.tree import TreeSolver

        return TreeSolver()

    def solve(self, program: Program, objective: Objective) -> Solution:
        flat = program.returns.group is None
        handled = objective.suits_fast_solvers(program) if flat else self._tree.handles(program, objective)
        if program.indicators or not handled:
            return _by_reference(program, objective)
        try:
            return (self._flat if flat else self._tree).solve(program, objective)
        except SolverError as doubt:
            note = Note("solver_fallback", f"The reference solver took over from the fast one: {doubt}.")
        solution = _by_reference(program, objective)
        return replace(solution, notes=(note, *solution.notes))


def _by_reference(program: Program, objective: Objective) -> Solution:
    from ipo_core.solvers.reference import ReferenceSolver  # cvxpy takes a second to import

    return ReferenceSolver().solve(program, objective)
