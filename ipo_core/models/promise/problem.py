"""A promise to keep, and the answers that the methods give."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ipo_core.arrays import Floats
from ipo_core.errors import Note, SolverError
from ipo_core.models.promise.odds import Odds
from ipo_core.solvers.program import TOLERANCE, Program
from ipo_core.solvers.solver import Prices

ROUNDING = 1e-10
"""A probability that is short by less than this has been reached."""


@dataclass(frozen=True, eq=False)
class Answer:
    x: Floats
    expected: float
    probability: float
    kept: bool
    """The probability reaches the promised one."""
    prices: Prices | None = None
    """`target` is the return gained for each unit of probability given up."""
    notes: tuple[Note, ...] = ()

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Greater is better: most return among books that keep the promise, else the closest."""
        return self.kept, 0.0 if self.kept else self.probability, self.expected

    def noting(self, *notes: Note) -> "Answer":
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True, eq=False)
class Problem:
    """Most expected return within the Program, with the hurdle reached at least this often."""

    program: Program
    odds: Odds
    probability: float

    def answer(self, x: Floats | None, prices: Prices | None = None) -> Answer | None:
        """The point judged exactly; None if it breaks the mandate."""
        if x is None or self.program.violation(x) > TOLERANCE:
            return None
        reached = self.odds.lead(x).probability()
        return Answer(
            x, self.program.returns.expected(x), reached, reached >= self.probability - ROUNDING, prices
        )


Method = Callable[[Problem, Answer, Sequence[Floats]], Answer]
"""From a Problem without switches, its book of most return, which misses the promise, and some starts."""


def best(answers: Iterable[Answer | None]) -> Answer:
    """The first of the best."""
    found = [answer for answer in answers if answer is not None]
    if not found:
        raise SolverError("The chance model found no portfolio that passed its checks.")
    return max(found, key=lambda answer: answer.rank)
