"""The chance-constrained problem, and the solutions that its search gives."""

from collections.abc import Iterable
from dataclasses import dataclass

from ipo_core.arrays import Floats
from ipo_core.errors import SolverError
from ipo_core.models.chance.surplus import Surplus
from ipo_core.risk.cvar import CVaR
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.solver import Duals, Objective

ROUNDING = 1e-10
"""A probability that is short by less than this has been reached."""


@dataclass(frozen=True, eq=False)
class ChanceSolution:
    x: Floats
    expected: float
    probability: float
    satisfied: bool
    """The probability reaches the required one."""
    duals: Duals | None = None
    """`target` is the return gained for each unit of probability given up."""

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Greater is better: most return among books that meet the constraint, else the closest."""
        return self.satisfied, 0.0 if self.satisfied else self.probability, self.expected


@dataclass(frozen=True, eq=False)
class ChanceProblem:
    """Most expected return within the Program, with the required return reached at least this often."""

    program: Program
    surplus: Surplus
    probability: float

    def answer(self, x: Floats | None, duals: Duals | None = None) -> ChanceSolution | None:
        """The point judged exactly; None if it breaks the mandate."""
        if x is None or not is_allowed(self.program, x):
            return None
        reached = self.surplus.distribution(x).probability()
        return ChanceSolution(
            x, self.program.returns.expected(x), reached, reached >= self.probability - ROUNDING, duals
        )


def is_allowed(program: Program, x: Floats) -> bool:
    return program.violation(x) <= TOLERANCE and program.within_caps(x)


def richest(program: Program) -> Floats | None:
    """The most expected return within the mandate."""
    if not program.caps:
        return solve_linear(program, -program.returns.mean)
    return SolverOptions().make_solver().solve(program, Objective(CVaR(), aversion=0.0, reward=1.0)).x


def best(answers: Iterable[ChanceSolution | None]) -> ChanceSolution:
    """The first of the best."""
    found = [answer for answer in answers if answer is not None]
    if not found:
        raise SolverError("The chance model found no portfolio that passed its checks.")
    return max(found, key=lambda answer: answer.rank)
