"""The models that choose a given book's hedges across all its currencies."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from ipo_core.errors import InputError, Note, within
from ipo_core.instruments.hedging import HedgeRatio, hedge_ratios
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.market.market import Market
from ipo_core.market.signals import InformationCoefficient, SignalWeights, check_signals, premiums
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod, with_in_sample
from ipo_core.models.base.model import Model
from ipo_core.models.base.optimiser import Problem, infeasibility_error, solver_seed, warm_solver
from ipo_core.models.mean_risk.model import MeanRisk
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Positive
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.solver import Objective, Solution


class _Overlay(Model):
    holds_assets: ClassVar[bool] = True

    @property
    def fits_positions(self) -> tuple[bool, bool]:
        return False, True

    def measure(self) -> RiskMeasure:
        return StandardDeviation()


class MinVarianceHedge(_Overlay):
    """Keeps the assets, and takes the forwards that give the whole book the least variance.

    With `hedging: unrestricted` these are the hedges of Campbell, Serfaty-de Medeiros and Viceira (2010).
    """

    kind: Literal["min_variance_hedge"]

    def decide(self, context: DecisionContext) -> Decision:
        return MeanRisk(kind="mean_risk", risk="variance").decide(context)


class ActiveHedge(_Overlay):
    """Keeps the assets, and tilts a passive hedge toward the currencies that its signals favour."""

    kind: Literal["active_hedge"]
    tracking_error: Positive
    """The largest standard deviation a year of the return over the passive hedge's, as a share of wealth."""
    hedge_ratio: HedgeRatio = 0.5
    """The passive hedge, as for the fixed rules."""
    signals: SignalWeights = Field(default={"carry": 1.0, "momentum": 1.0, "value": 1.0})
    """Some of `carry`, `momentum` and `value`, or a table of their weights."""
    information_coefficient: InformationCoefficient = 0.1
    """How far they are trusted. It only weighs a tilt against its costs."""

    @property
    def currency_signals(self) -> tuple[str, ...]:
        return tuple(self.signals)

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        hedge_ratios(self.hedge_ratio, market.universe)
        with within("signals"):
            check_signals(self.signals, market)
            if not any(self.signals.values()):
                raise InputError("none has a weight. Name one, or use `kind: hold`.")
        if self.tracking_error >= 0.5:
            with within("tracking_error"):
                raise InputError(f"it is a share of wealth. For a percentage write {self.tracking_error:g}%.")

    def decide(self, context: DecisionContext) -> Decision:
        """With f the net forwards, p the passive hedge's and m the premiums, it maximises m (f - p) less the
        costs, while the deviation of (f - p) x the currencies' returns is within the budget.
        """
        universe, among = context.universe, context.mandate.allowed_currencies
        means, notes = premiums(self.signals, self.information_coefficient, context.market, among)
        period, deposits = HoldingPeriod(context), context.payoff[:, len(universe.assets) :]
        returns = deposits - deposits[:, :1]
        returns += means * context.years - context.probability @ returns
        passive = (universe.membership * hedge_ratios(self.hedge_ratio, universe)) @ context.held.assets
        tilts = period.positions.net_forwards + period.one.mixed(passive[:, None])
        program = period.builder.program(
            context.probability, np.asfortranarray(returns[:, 1:]), tilts[1:], -period.all_costs
        )

        def read(objective: Objective, solution: Solution) -> Decision:
            assert solution.x is not None
            deviation = self.measure().of(returns @ tilts.value(solution.x)[0], context.probability)
            figures = {"overlay_tracking_error": deviation * context.to_annual}
            decision = Decision("optimal", period.positions.weights(solution.x), diagnostics=figures)
            return with_in_sample(decision, context, self.measure())

        solver, nearest = (
            warm_solver(SolverOptions(), context),
            Objective(self.measure(), seed=solver_seed(context)),
        )
        problem = Problem(replace(program, caps=tuple(period.caps(context))), solver, read)
        if means.any():
            tilted = problem.solve(
                replace(nearest, aversion=0.0, reward=1.0), self.tracking_error / context.to_annual
            )
            if tilted.weights:
                return tilted.noting(*notes)
            notes.append(
                Note("cap_missed", "The mandate allows no hedge within the budget; took the nearest.")
            )
        if (decision := problem.solve(nearest)).weights is None:
            raise infeasibility_error(HoldingPeriod(context, complete=True).feasible_set())
        return decision.noting(*notes)
