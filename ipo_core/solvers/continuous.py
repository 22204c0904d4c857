"""The solver for Programs without switches."""

from ipo_core.solvers.solver import Solver


def continuous_solver() -> Solver:
    from ipo_core.solvers.reference import ReferenceSolver

    return ReferenceSolver()
