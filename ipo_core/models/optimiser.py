"""What the models that trade risk against return share: targets, fallbacks and explained conflicts."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.errors import InfeasibleError, InputError, Note, SolverError
from ipo_core.market.market import Market
from ipo_core.models.model import Model, Situation
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.mandate import Rules
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.source import derived_seed
from ipo_core.settings import Number, Probability
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.program import Program
from ipo_core.solvers.risk import Risk
from ipo_core.solvers.shadow import rule_states
from ipo_core.solvers.solver import Goal, Solution, Solver

# The highest return is a vertex, which rounding could put just out of reach.
_BELOW_THE_TOP = 1e-11


def warm_solver(options: SolverOptions, situation: Situation, purpose: str = "solver") -> Solver:
    """The solver that this chain of decisions keeps for one purpose."""
    if purpose not in situation.memory:
        situation.memory[purpose] = options.make_solver()
    return situation.memory[purpose]


def solver_seed(situation: Situation) -> int:
    return derived_seed(situation.seed, situation.market.date, "solver") % 2**63


def unmet(program: Program) -> InfeasibleError | SolverError:
    """Why a solver found nothing, from the `complete` form of its Program."""
    from ipo_core.solvers.conflicts import find_conflict

    conflict = find_conflict(program)
    if conflict is None:
        return SolverError(
            "The search found no portfolio, although the mandate can be met. Use `solver: exact`, "
            "with a longer `time_limit` or none."
        )
    return InfeasibleError(f"No portfolio meets the mandate. {conflict}")


def reached(decision: Decision, program: Program, goal: Goal, solution: Solution) -> Decision:
    """The decision with how the solver reached it: status, gap, binding rules and notes."""
    facts: dict[str, float | str] = {"solver": solution.solver, "gap": solution.gap}
    facts["objective"] = "risk" if not goal.reward else "utility" if goal.aversion else "return"
    return replace(
        decision,
        status="optimal" if solution.status == "optimal" else "feasible",
        rules=rule_states(program, solution),
        notes=(*solution.notes, *decision.notes),
        facts={**decision.facts, **facts},
        tables={**solution.tables, **decision.tables},
    )


@dataclass(frozen=True, eq=False)
class Problem:
    """One date's Program, with its solver and the way to read an answer."""

    program: Program
    solver: Solver
    read: Callable[[Goal, Solution], Decision]
    """Weights, expected return and risk from a Solution that has an `x`."""

    def solve(self, goal: Goal) -> Decision:
        solution = self.solver.solve(self.program, goal)
        if solution.x is not None:
            return reached(self.read(goal, solution), self.program, goal, solution)
        decision = Decision("infeasible", notes=solution.notes, facts={"solver": solution.solver})
        if solution.status == "not_found":
            return decision.noting(Note("not_proven", "The search found no portfolio; one may still exist."))
        return decision


Solve = Callable[[Goal], Decision]


class Optimiser(Model, SolverOptions):
    alpha: Probability = 0.95
    """The confidence level of CVaR and VaR."""
    target_return: Number | None = None
    """A backtest's least expected return after costs, over the horizon. Without one, least risk."""

    @abstractmethod
    def measure(self) -> Risk: ...

    @abstractmethod
    def formulate(self, situation: Situation, *, complete: bool = False) -> Problem:
        """Pass `complete` on to `add_portfolio`."""

    def solving(self, situation: Situation) -> Solve:
        return self.formulate(situation).solve

    def check(self, market: Market, rules: Rules, costs: CostRates, generator: Generator | None) -> None:
        rules.check_margin(costs.margin)

    def least_risk(self, situation: Situation) -> Goal:
        return Goal(self.measure(), seed=solver_seed(situation))

    def attained(self, situation: Situation, solve: Solve, goal: Goal) -> Decision:
        """The answer to a goal that only the mandate can put out of reach."""
        decision = solve(goal)
        if decision.weights is None:
            raise unmet(self.formulate(situation, complete=True).program)
        return decision

    def highest(self, situation: Situation, solve: Solve) -> Decision:
        return self.attained(situation, solve, replace(self.least_risk(situation), aversion=0.0, reward=1.0))

    def decide(self, situation: Situation) -> Decision:
        solve, goal = self.solving(situation), self.least_risk(situation)
        if self.target_return is None:
            return self.attained(situation, solve, goal)
        decision = solve(replace(goal, target=self.target_return))
        if decision.weights is not None:
            return decision
        top = self.highest(situation, solve)
        message = (
            f"The target of {self.target_return:.4%} is out of reach; "
            f"took the highest expected return, {top.expected_return:.4%}."
        )
        return self.safest_of(top, solve, goal).noting(*decision.notes, Note("target_missed", message))

    def safest_of(self, top: Decision, solve: Solve, goal: Goal) -> Decision:
        """The least risky of the portfolios that share the highest return."""
        try:
            safest = solve(replace(goal, target=top.expected_return - _BELOW_THE_TOP))
        except SolverError:
            return top
        return top if safest.weights is None else safest

    def check_targets(self, targets: Sequence[float | None]) -> None:
        if any(target is not None and target <= -1 for target in targets):
            raise InputError("a target is a return over the horizon, as a decimal above -1.")

    def targets(self, situation: Situation, given: Sequence[float | None] | int) -> list[float | None]:
        if not isinstance(given, int):
            return list(given)
        solve = self.solving(situation)
        low = self.attained(situation, solve, self.least_risk(situation)).expected_return
        high = self.highest(situation, solve).expected_return - _BELOW_THE_TOP
        return [float(target) for target in np.linspace(min(low, high), high, given)]

    def trace(self, situation: Situation, targets: Sequence[float | None]) -> list[Decision]:
        solve, goal = self.solving(situation), self.least_risk(situation)
        decisions = [solve(replace(goal, target=target)) for target in targets]
        if all(decision.weights is None for decision in decisions):
            self.highest(situation, solve)  # raises if the mandate is at fault, not the targets
        return decisions
