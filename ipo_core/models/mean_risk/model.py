"""Mean-risk over one holding period, with assets and forwards chosen together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ipo_core.errors import InputError, Note, within
from ipo_core.market.market import Market
from ipo_core.models.base.holding_period import HoldingPeriod, with_period_forecast
from ipo_core.models.base.model import DecisionContext
from ipo_core.models.base.optimiser import Optimiser, Problem, Solve, warm_solver
from ipo_core.models.base.ties import cheapest_forwards
from ipo_core.models.mean_risk.ratio import best_ratio
from ipo_core.models.mean_risk.two_step import TwoSteps
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.mandate import ResolvedMandate, Weight
from ipo_core.portfolio.weights import Weights, longs_scaled
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import NonNegative, Number, Positive
from ipo_core.solvers.program import ConstraintLabel
from ipo_core.solvers.solver import Objective, Solution

_WAYS = ("target_return", "max_risk", "max_annual_risk", "risk_aversion", "best_ratio")


class MeanRisk(Optimiser):
    """Least risk at a target return, unless one of the other ways to choose is given."""

    kind: Literal["mean_risk"]
    risk: RiskKind = "cvar"
    max_risk: Number | None = None
    """Most return under this cap, in the units of `risk` over the horizon."""
    max_annual_risk: Positive | None = None
    """Most return under this cap a year, for variance (as a standard deviation) and MAD."""
    risk_aversion: NonNegative | None = None
    """Maximise expected return less this times the CVaR, the MAD or the variance."""
    best_ratio: bool = False
    """Maximise the return over base cash, or over the reference, for each unit of risk."""
    approach: Literal["unified", "two_step"] = "unified"
    """`two_step` chooses the assets without forwards, then the overlay."""
    weights: dict[str, Weight] | None = None
    """Fix the assets, with cash under the base currency's name, and choose the overlay alone."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [way for way in _WAYS if getattr(self, way) is not None and getattr(self, way) is not False]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} are different ways to choose a portfolio. Keep one")
        if self.max_annual_risk is not None and not self.measure().scales_with_root_time:
            raise ValueError(f"risk: {self.risk} does not scale with the square root of time. Use max_risk")
        if self.weights is not None and self.approach == "two_step":
            raise ValueError("fixed weights leave no first step to take. Remove approach or weights")
        return self

    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        super().check(market, mandate, costs, generator)
        if self.approach == "two_step" and mandate.risk_limits:
            with within("approach"):
                raise InputError(
                    "the first step has no forwards, so it cannot judge the mandate's caps on risk. Use "
                    "`unified`, or remove the caps from this strategy."
                )
        if self.weights is not None:
            with within("weights"):
                fixed = Weights.named(market.universe, self.weights)
                if (fixed.assets < mandate.min_weights.clip(max=0)).any():
                    raise InputError("they hold a short that mandate.min_weight bans. Lower that.")
                if fixed.borrowed(0.0) > mandate.settings.max_borrowing + 1e-9:
                    raise InputError("they borrow more than mandate.max_borrowing. Raise that.")
                no_cash = not (fixed.cash[0] or mandate.settings.max_borrowing)
                if costs.margin and no_cash and mandate.usable.any():
                    raise InputError(
                        f"they leave no cash for margin. Add some as '{market.universe.base}: 0.05'."
                    )

    def formulate(self, context: DecisionContext, *, complete: bool = False) -> Problem:
        period = HoldingPeriod(context, complete=complete)
        if self.weights is not None:
            fixed = (
                Weights.named(context.universe, self.weights, context.eligible).assets * context.held.invested
            )
            tradable = np.flatnonzero(~context.closed)
            if context.closed.any():
                room = fixed.sum() - context.held.assets[context.closed].sum()
                fixed = longs_scaled(fixed * ~context.closed, room)
            assets, label = period.positions.assets[tradable], ConstraintLabel("the model's weights", "fact")
            period.builder.require("weights", assets, fixed[tradable], fixed[tradable], label=label)
        return self._problem(period, "solver")

    def _problem(self, period: HoldingPeriod, purpose: str) -> Problem:
        context, program = period.context, period.program()
        cost = period.all_costs.vector(program.size)

        def read(objective: Objective, solution: Solution) -> Decision:
            x = cheapest_forwards(program, period.positions, objective, solution, cost)
            return with_period_forecast(
                Decision("feasible", period.positions.weights(x)), context, objective.risk
            )

        return Problem(program, warm_solver(self, context, purpose), read)

    def solving(self, context: DecisionContext) -> Solve:
        if self.approach == "two_step":
            return TwoSteps(context, self._problem).solve
        return super().solving(context)

    @property
    def _single_point(self) -> bool:
        return self.best_ratio or any(
            way is not None for way in (self.max_risk, self.max_annual_risk, self.risk_aversion)
        )

    def decide(self, context: DecisionContext) -> Decision:
        if not self._single_point:
            return super().decide(context)
        solve, safest = self.solving(context), self.least_risk(context)
        decision = self._choose(context, solve)
        if decision.weights is not None:
            return decision
        fallback = self.solve_or_explain(context, solve, safest)
        message = f"The cap on risk is out of reach; took the least risk, {fallback.risk:.4%}."
        return fallback.noting(*decision.notes, Note("cap_missed", message))

    def _choose(self, context: DecisionContext, solve: Solve) -> Decision:
        objective = replace(self.least_risk(context), reward=1.0)
        if self.best_ratio:
            hurdle = 0.0 if self.relative_to else context.cash_return
            return best_ratio(solve, objective, self.highest(context, solve), hurdle)
        if self.risk_aversion is not None:
            trade_off = replace(objective, aversion=self.risk_aversion, squared=objective.risk.quadratic)
            return self.solve_or_explain(context, solve, trade_off)
        cap = self.max_risk
        if self.max_annual_risk is not None:
            cap = self.max_annual_risk / context.to_annual
        return solve(replace(objective, aversion=0.0, cap=cap))

    def targets(self, context: DecisionContext, given: Sequence[float | None] | int) -> list[float | None]:
        return [None] if self._single_point else super().targets(context, given)

    def trace(self, context: DecisionContext, targets: Sequence[float | None]) -> list[Decision]:
        if not self._single_point:
            return super().trace(context, targets)
        solve = self.solving(context)
        decision = self._choose(context, solve)
        if decision.weights is None:
            self.highest(context, solve)  # raises if the mandate is at fault, not the cap
        return [decision]
