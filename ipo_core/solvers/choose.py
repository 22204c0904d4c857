"""The experiment's solver keys, and the solver that they ask for."""

from typing import Literal

from ipo_core.settings import Settings
from ipo_core.solvers.continuous import continuous_solver
from ipo_core.solvers.solver import Solver


class SolverOptions(Settings):
    """Keys of every model that solves a Program."""

    solver: Literal["exact", "reference"] | None = None
    """Default: chosen by the problem's size, and recorded."""

    def make_solver(self) -> Solver:
        """A solver for any Program, with switches or without."""
        return continuous_solver()
