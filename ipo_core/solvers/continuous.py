"""The solver for Programs without switches: the fast one, with the reference behind it."""

from dataclasses import replace

from ipo_core.errors import Note, SolverError
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Goal, Solution, Solver


class ContinuousSolver:
    def __init__(self) -> None:
        from ipo_core.solvers.fast.flat import FlatSolver

        self._flat = FlatSolver()

    def solve(self, program: Program, goal: Goal) -> Solution:
        if program.switches or program.returns.group is not None:
            return _by_reference(program, goal)
        try:
            return self._flat.solve(program, goal)
        except SolverError as doubt:
            note = Note("solver_fallback", f"The reference solver took over from the fast one: {doubt}.")
        solution = _by_reference(program, goal)
        return replace(solution, notes=(note, *solution.notes))


def _by_reference(program: Program, goal: Goal) -> Solution:
    from ipo_core.solvers.reference import ReferenceSolver  # cvxpy takes a second to import

    return ReferenceSolver().solve(program, goal)


def continuous_solver() -> Solver:
    return ContinuousSolver()
