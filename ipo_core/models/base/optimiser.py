"""What the models that trade risk against return share: targets, fallbacks and explained conflicts."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from pydantic import model_validator

from ipo_core.errors import InfeasibleError, InputError, Note, SolverError
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, ReferenceName
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.risk_limits import RiskLimit
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.model import Model
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.source import derived_seed
from ipo_core.settings import NonNegative, Number, Probability
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.program import ConstraintLabel, Program, RiskCap
from ipo_core.solvers.shadow import constraint_states
from ipo_core.solvers.solver import Objective, Solution, Solver

# The highest return is a vertex, which rounding could put just out of reach.
_BELOW_THE_TOP = 1e-11
_OWN_CAP = ConstraintLabel("the model's cap on risk", "fact")


def warm_solver(options: SolverOptions, context: DecisionContext, purpose: str = "solver") -> Solver:
    """The solver that this chain of decisions keeps for one purpose."""
    solvers = context.warm_start.solvers
    if purpose not in solvers:
        solvers[purpose] = options.make_solver()
    return solvers[purpose]


def solver_seed(context: DecisionContext) -> int:
    return derived_seed(context.seed, context.market.date, "solver") % 2**63


def infeasibility_error(program: Program) -> InfeasibleError | SolverError:
    """Why a solver found nothing, from the `complete` form of its Program."""
    from ipo_core.solvers.conflicts import find_conflict

    conflict = find_conflict(program)
    if conflict is None:
        return SolverError(
            "The search found no portfolio, although the mandate can be met. Use `solver: exact`, "
            "with a longer `time_limit` or none."
        )
    return InfeasibleError(f"No portfolio meets the mandate. {conflict}")


def with_solution(
    decision: Decision,
    program: Program,
    objective: Objective,
    solution: Solution,
    context: DecisionContext | None = None,
) -> Decision:
    """The decision with how the solver reached it: status, gap, binding rules and notes."""
    sought = "risk" if not objective.reward else "utility" if objective.aversion else "return"
    decision = replace(
        decision,
        status="optimal" if solution.status == "optimal" else "feasible",
        notes=(*solution.notes, *decision.notes),
        solver=solution.solver,
        gap=solution.gap,
        objective="penalised" if objective.penalty_in(program) else sought,
        tables={**solution.tables, **decision.tables},
    )
    priced = partial(_with_constraints, program, solution)
    return context.diagnosed(decision, priced) if context else priced(decision)


def _with_constraints(program: Program, solution: Solution, decision: Decision) -> Decision:
    return replace(decision, constraints=constraint_states(program, solution))


@dataclass(frozen=True, eq=False)
class Problem:
    """One date's Program, with its solver and the way to read an answer."""

    program: Program
    solver: Solver
    read: Callable[[Objective, Solution], Decision]
    """Weights, expected return and risk from a Solution that has an `x`."""
    context: DecisionContext | None = None
    """If it is given, the shadow prices wait with its other diagnoses."""

    def solve(self, objective: Objective, cap: float | None = None) -> Decision:
        program = self.program
        if cap is not None:
            program = program.with_caps(
                *program.caps, RiskCap(_OWN_CAP, objective.risk, program.at_risk, cap)
            )
        solution = self.solver.solve(program, objective)
        if solution.x is not None:
            return with_solution(
                self.read(objective, solution), self.program, objective, solution, self.context
            )
        decision = Decision("infeasible", notes=solution.notes, solver=solution.solver)
        if solution.status == "not_found":
            return decision.noting(Note("not_proven", "The search found no portfolio; one may still exist."))
        return decision


class Solve(Protocol):
    def __call__(self, objective: Objective, cap: float | None = None) -> Decision:
        """`cap` is the most of the objective's risk over the horizon. Like a target, it picks a point."""
        ...


class Optimiser(Model, SolverOptions):
    ways: ClassVar[tuple[str, ...]] = ("target_return", "max_risk", "risk_aversion")
    """The keys that choose a portfolio. All but the first give a frontier of one point."""

    alpha: Probability = 0.95
    """The confidence level of CVaR and value at risk."""
    target_return: Number | None = None
    """Take the least risk at this expected return, after costs and over the horizon. A frontier uses its own
    targets instead."""
    max_risk: Number | None = None
    """Take the most return under this cap, which is in the units of the risk over the horizon."""
    risk_aversion: NonNegative | None = None
    """Maximise expected return less this times the risk. For variance and semivariance, that is the square of
    the reported `risk`."""
    relative_to: ReferenceName | None = None
    """Targets, expected returns and risks are of the return over this reference's."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if len(given := self._ways_given) > 1:
            raise ValueError(f"{' and '.join(given)} are different ways to choose a portfolio. Keep one")
        for limit in self.risk_limits.values():
            limit.check()
        return self

    @property
    def _ways_given(self) -> list[str]:
        return [
            way for way in self.ways if getattr(self, way) is not None and getattr(self, way) is not False
        ]

    @property
    def is_single_point(self) -> bool:
        return self.target_return is None and bool(self._ways_given)

    @property
    def risk_limits(self) -> dict[ConstraintLabel, RiskLimit]:
        terms: dict[str, Any] = {
            "risk": self.measure().kind,
            "alpha": self.alpha,
            "relative_to": self.relative_to,
        }
        caps = {way: getattr(self, way) for way in self._ways_given if way in RiskLimit.model_fields}
        return {
            ConstraintLabel(f"{key}: {most:g}", "risk"): RiskLimit.model_construct(**terms, **{key: most})
            for key, most in caps.items()
        }

    @property
    def reference(self) -> ReferenceName | None:
        return self.relative_to

    @abstractmethod
    def measure(self) -> RiskMeasure: ...

    @abstractmethod
    def formulate(self, context: DecisionContext, *, complete: bool = False) -> Problem:
        """Pass `complete` on to `add_portfolio`."""

    def solving(self, context: DecisionContext) -> Solve:
        return self.formulate(context).solve

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        mandate.check_margin(costs.margin)

    def least_risk(self, context: DecisionContext) -> Objective:
        return Objective(self.measure(), seed=solver_seed(context))

    def solve_or_explain(self, context: DecisionContext, solve: Solve, objective: Objective) -> Decision:
        """The answer to an objective that only the mandate can put out of reach."""
        decision = solve(objective)
        if decision.weights is None:
            raise infeasibility_error(self.formulate(context, complete=True).program)
        return decision

    def highest(self, context: DecisionContext, solve: Solve) -> Decision:
        return self.solve_or_explain(
            context, solve, replace(self.least_risk(context), aversion=0.0, reward=1.0, penalised=False)
        )

    def _chosen(self, context: DecisionContext, solve: Solve) -> Decision:
        """The single point. It has no weights if its cap on risk is out of reach."""
        objective = replace(self.least_risk(context), reward=1.0)
        if self.risk_aversion is None:
            (limit,) = self.risk_limits.values()
            return solve(replace(objective, aversion=0.0), limit.most / limit.scale(context.to_annual))
        trade_off = replace(objective, aversion=self.risk_aversion, squared=objective.risk.is_root)
        return self.solve_or_explain(context, solve, trade_off)

    def decide(self, context: DecisionContext) -> Decision:
        solve, objective = self.solving(context), self.least_risk(context)
        if self.is_single_point:
            decision = self._chosen(context, solve)
            if decision.weights is not None:
                return decision
            safest = self.solve_or_explain(context, solve, objective)
            message = f"The cap on risk is out of reach; took the least risk, {safest.risk:.4%}."
            return safest.noting(*decision.notes, Note("cap_missed", message))
        if self.target_return is None:
            return self.solve_or_explain(context, solve, objective)
        decision = solve(replace(objective, target=self.target_return))
        if decision.weights is not None:
            return decision
        top = self.highest(context, solve)
        message = (
            f"The target of {self.target_return:.4%} is out of reach; "
            f"took the highest expected return, {top.expected_return:.4%}."
        )
        return self.safest_of(top, solve, objective).noting(*decision.notes, Note("target_missed", message))

    def safest_of(self, top: Decision, solve: Solve, objective: Objective) -> Decision:
        """The least risky of the portfolios that share the highest return."""
        try:
            safest = solve(replace(objective, target=top.expected_return - _BELOW_THE_TOP))
        except SolverError:
            return top
        return top if safest.weights is None else safest

    def check_targets(self, targets: Sequence[float | None]) -> None:
        if any(target is not None and target <= -1 for target in targets):
            raise InputError("a target is a return over the horizon, as a decimal above -1.")

    def targets(self, context: DecisionContext, given: Sequence[float | None] | int) -> list[float | None]:
        if self.is_single_point:
            return [None]
        if not isinstance(given, int):
            return list(given)
        solve = self.solving(context)
        low = self.solve_or_explain(context, solve, self.least_risk(context)).expected_return
        high = self.highest(context, solve).expected_return - _BELOW_THE_TOP
        return [float(target) for target in np.linspace(min(low, high), high, given)]

    def trace(self, context: DecisionContext, targets: Sequence[float | None]) -> list[Decision]:
        solve, objective = self.solving(context), self.least_risk(context)
        decisions = [
            self._chosen(context, solve) if self.is_single_point else solve(replace(objective, target=target))
            for target in targets
        ]
        if all(decision.weights is None for decision in decisions):
            self.highest(context, solve)  # raises if the mandate is at fault, not the targets or the cap
        return decisions
