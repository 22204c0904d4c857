"""What a solver is asked, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import pandas as pd

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import Note
from ipo_core.risk.measure import RiskMeasure
from ipo_core.solvers.penalty import Penalty
from ipo_core.solvers.program import TOLERANCE, ConstraintLabel, Program

PERCENT = 100.0
"""Solvers see returns in percent, which suits their tolerances."""
WIDE = 400
"""Variance goes first to the wide solver if the Program has more variables than this."""


@dataclass(frozen=True)
class Objective:
    """Minimise aversion x risk - reward x expected return. The defaults ask for least risk."""

    risk: RiskMeasure
    aversion: float = 1.0
    reward: float = 0.0
    squared: bool = False
    """Penalise the square of the risk: the variance instead of the standard deviation."""
    target: float | None = None
    """The least expected return."""
    seed: int = 0
    """For solvers that draw random numbers."""
    barrier: tuple[Ints, Floats] | None = None
    """Some variables and their weights b, to take sum(b ln x) off the objective. `value` leaves it out."""
    penalised: bool = False

    def penalty_in(self, program: Program) -> Penalty | None:
        return program.penalty if self.penalised else None

    def fast_part(self, program: Program) -> Program:
        """The Program without the caps that the fast solvers cannot take with this objective."""
        if not program.caps:
            return program
        return program.uncapped if self.aversion else program.frontier_capped

    def suits_fast_solvers(self, program: Program) -> bool:
        known = not self.aversion or (self.risk.has_fast_solver and program.risk_returns is None)
        if penalty := self.penalty_in(program):
            fits = self.squared and program.size <= WIDE if self.risk.quadratic else penalty.is_linear
            known = known and fits and bool(self.aversion) and program.indicators is None
        return known and self.barrier is None and self.fast_part(program) is program

    def value(self, program: Program, x: Floats) -> float:
        risk = program.at_risk.risk(self.risk, x) if self.aversion else 0.0
        value = self.aversion * (risk**2 if self.squared else risk) - self.reward * program.returns.expected(
            x
        )
        return value + (penalty.value(x) if (penalty := self.penalty_in(program)) else 0.0)

    def accepts(self, program: Program, x: Floats) -> bool:
        """`x` meets the unscaled constraints, the target and the caps."""
        on_target = self.target is None or program.returns.expected(x) >= self.target - TOLERANCE / PERCENT
        return program.violation(x) <= TOLERANCE and program.within_caps(x) and on_target


@dataclass(frozen=True, eq=False)
class Duals:
    """Derivatives of the least unscaled objective by whichever bound is active.

    They are positive where a lower bound binds and negative where an upper one does. With indicators,
    they belong to `program.fixed(on)` at the answer's own setting.
    """

    rows: Floats
    bounds: Floats
    target: float = 0.0
    caps: Mapping[ConstraintLabel, float] = field(default_factory=dict)
    """The objective's fall for each unit by which a risk cap rises. An absent one is free."""


@dataclass(frozen=True, eq=False)
class Solution:
    status: Literal["optimal", "feasible", "infeasible", "not_found"]
    """`optimal` and `infeasible` are proven. `not_found`: a search ended with neither answer nor proof."""
    solver: str
    x: Floats | None = None
    duals: Duals | None = None
    gap: float = 0.0
    """How far the objective may be above the optimum, as a share of its size."""
    notes: tuple[Note, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


class Solver(Protocol):
    """It may stay warm from one call to the next, so one serves a run of similar problems."""

    def solve(self, program: Program, objective: Objective) -> Solution:
        """An answer that `objective.accepts`, or a status without one, or SolverError."""
        ...
