"""Mean-risk over one holding period, with assets and forwards chosen together."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ipo_core.errors import InputError, within
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import Weights, longs_scaled
from ipo_core.mandate.mandate import ResolvedMandate, Weight
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.optimiser import Optimiser, Problem, Solve, warm_solver
from ipo_core.models.base.ratio import best_ratio
from ipo_core.models.base.ties import cheapest_forwards
from ipo_core.models.mean_risk.penalties import Penalties
from ipo_core.models.mean_risk.robust import Robust
from ipo_core.models.mean_risk.two_step import TwoSteps
from ipo_core.pathwise import total
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Positive
from ipo_core.solvers.program import ConstraintLabel
from ipo_core.solvers.solver import Objective, Solution


class MeanRisk(Optimiser):
    """Least risk at a target return, unless one of the other ways to choose is given."""

    ways: ClassVar[tuple[str, ...]] = (*Optimiser.ways, "max_annual_risk", "best_ratio")

    kind: Literal["mean_risk"]
    risk: RiskKind = "cvar"
    """The measure of risk."""
    max_annual_risk: Positive | None = None
    """The same for a cap a year, scaled by the square root of time. Only for variance, as a standard
    deviation, and MAD."""
    best_ratio: bool = False
    """Maximise the return over base cash, or over the reference, for each unit of risk."""
    approach: Literal["unified", "two_step"] = "unified"
    """`two_step` chooses the assets without forwards, then the overlay."""
    weights: dict[str, Weight] | None = None
    """Fix the assets, with cash under the base currency's name, and choose the overlay alone."""
    robust: Robust = Robust()
    """Choose for the worst case among means, or distributions, that are near the scenarios'."""
    penalties: Penalties = Penalties()
    """On the size of weights and forwards, and on trading."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.weights is not None and self.approach == "two_step":
            raise ValueError("fixed weights leave no first step to take. Remove approach or weights")
        if self.best_ratio and self.penalties.is_set:
            raise ValueError("a ratio has no place for penalties. Use risk_aversion, or remove them")
        if self.robust.wasserstein_radius and self.risk != "cvar":
            raise ValueError(
                f"robust.wasserstein_radius needs risk: cvar, not {self.risk}. Change one of them"
            )
        return self

    @property
    def option_ratios(self) -> Literal["none", "fixed", "chosen"]:
        """The worst case of `robust` is that of a linear book."""
        return "chosen" if self.robust == Robust() else "none"

    @property
    def fits_positions(self) -> tuple[bool, bool]:
        return self.weights is None, True

    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        super().check(market, mandate, costs, generator)
        with within("robust"):
            self.robust.check(market.universe, generator)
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
                funded = context.universe.funded
                room = total((fixed - context.held.assets * context.closed) * funded)
                fixed = longs_scaled(fixed * ~context.closed, room, funded)
            assets, label = period.positions.assets[tradable], ConstraintLabel("the model's weights", "fact")
            if options := period.positions.new_options:  # the weights are shares of what the premiums leave
                assets += options.value.mixed(fixed[tradable, None] / context.held.invested)
            period.builder.require("weights", assets, fixed[tradable], fixed[tradable], label=label)
        return self._problem(period, "solver")

    def _problem(self, period: HoldingPeriod, purpose: str) -> Problem:
        context, penalties = period.context, self.penalties
        penalty = penalties.add_to(period) if penalties.is_set else None
        program, worst_case = self.robust.program(period, self.measure())
        program = replace(program, penalty=penalty(program.size)) if penalty else program
        cost = period.all_costs.vector(program.size)

        def read(objective: Objective, solution: Solution) -> Decision:
            x = solution.x
            if not (objective.penalised and (penalties.forwards_l1 or penalties.forwards_l2)):
                x = cheapest_forwards(program, period.positions, objective, solution, cost, worst_case)
            assert x is not None
            return self.robust.decision(context, period.positions.weights(x), objective.risk)

        return Problem(program, warm_solver(self, context, purpose), read, context)

    def least_risk(self, context: DecisionContext) -> Objective:
        objective = super().least_risk(context)
        if self.penalties.is_set:  # They are added to the variance, and not to its root.
            return replace(objective, penalised=True, squared=objective.risk.is_root)
        return objective

    def solving(self, context: DecisionContext) -> Solve:
        if self.approach == "two_step":
            return TwoSteps(context, self._problem).solve
        return super().solving(context)

    def targets_a_segment(self, context: DecisionContext) -> int:
        """On a continuous variance frontier, a further point costs far less than a further start."""
        is_smooth = (
            self.measure().quadratic and self.solver != "reference" and not context.mandate.risk_limits
        )
        is_smooth = is_smooth and not HoldingPeriod(context).builder.indicators
        return 500 if is_smooth else super().targets_a_segment(context)

    def _chosen(self, context: DecisionContext, solve: Solve) -> Decision:
        if not self.best_ratio:
            return super()._chosen(context, solve)
        objective = replace(self.least_risk(context), reward=1.0)
        hurdle = 0.0 if self.relative_to else context.cash_return
        return best_ratio(solve, objective, self.highest(context, solve), hurdle)
