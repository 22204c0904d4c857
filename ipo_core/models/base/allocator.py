"""What the models share that weight assets by risk alone, each asset with a given hedge."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InfeasibleError, InputError, Note, within
from ipo_core.instruments.hedging import HedgeRatio, gain_hedges, hedge_ratios, hedging_matrix
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.positions import Positions
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.hedged import hedged
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.model import Model
from ipo_core.models.base.optimiser import infeasibility_error, with_solution
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.covariance import Covariance
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Probability
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.program import Bounds, ConstraintLabel, Program, Returns, Rows, compressed
from ipo_core.solvers.solver import Duals, Objective, Solution

RISKLESS = 1e-10
"""A deviation below this is rounding."""


class Allocator(Model, SolverOptions):
    long_only: ClassVar[str] = ""
    """Why it holds no shorts, if it cannot."""
    without_futures: ClassVar[str] = "its weights share out the wealth, of which a future takes none"

    hedge_ratio: HedgeRatio = 0.0
    """The share of foreign assets that is sold forward against the base; by asset, class, tag or currency."""
    risk: RiskKind = "variance"
    """The measure that scores the portfolio in the results. It plays no part in the choice."""
    alpha: Probability = 0.95
    """The confidence level of CVaR and value at risk."""

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        needed = hedging_matrix(market.universe, self._ratios(market.universe) * mandate.allowed).any(axis=1)
        if needed.any():
            mandate.without_leverage(shorts=False).check_margin(costs.margin)
            if (needed & ~mandate.usable).any():
                with within("hedge_ratio"):
                    raise InputError("the mandate bans forwards that it needs. Allow them, or set it to 0.")

    def unused_rights(self, mandate: ResolvedMandate) -> Iterator[Note]:
        if mandate.allows_shorts and self.long_only:
            yield Note("leverage_unused", f"The mandate allows shorts, and it holds none: {self.long_only}.")
        if mandate.settings.max_borrowing:
            reason = (
                "shares of risk do not depend on the portfolio's size, so nothing would set that of a loan"
            )
            yield Note("leverage_unused", f"The mandate allows borrowing, and it takes none: {reason}.")

    @property
    def fits_positions(self) -> tuple[bool, bool]:
        """Spreading risk evenly leans on no single estimate, and hedges follow `hedge_ratio`."""
        return False, False

    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    def _ratios(self, universe: Universe) -> Floats:
        return hedge_ratios(self.hedge_ratio, universe)

    def _hedged_returns(self, context: DecisionContext) -> Floats:
        """(scenarios, assets): in the base, each asset with its hedge."""
        return context.hedged(context.payoff, self._ratios(context.universe))

    def _covariance(self, context: DecisionContext) -> Covariance:
        """Of those returns."""
        if (model := context.factor_model) is None:
            return Covariance.of(self._hedged_returns(context), context.probability)
        root = context.hedged(model.root, self._ratios(context.universe))
        return Covariance(root, model.residual[: root.shape[1]])

    def _period(self, context: DecisionContext) -> HoldingPeriod:
        """The mandate, with each forward tied to its assets and without a loan. Costs play no part."""
        universe = context.universe
        mandate = context.mandate.without_leverage(shorts=not self.long_only)
        # Under hedge_only, not even an unhedged currency may keep the gain of a cross.
        on_all = mandate.settings.hedging == "hedge_only" and bool(
            np.ravel(context.held.unrealised)[1:].any()
        )
        mandate = mandate.without_crosses if self.hedge_ratio or on_all else mandate.without_pairs
        period = HoldingPeriod(replace(context, mandate=mandate, costs=context.costs.margin_only))
        positions = period.positions
        tied = np.flatnonzero(~context.unquoted_pairs[positions.pairs])
        ratios, pairs = self._ratios(universe), positions.pairs[tied]
        on_assets = positions.assets.mixed(hedging_matrix(universe, ratios)[pairs])
        on_gains = gain_hedges(universe, ratios + on_all, context.held.unrealised)[pairs]
        shown = (
            str(self.hedge_ratio).replace("'", "")
            if isinstance(self.hedge_ratio, dict)
            else f"{self.hedge_ratio:g}"
        )
        label = ConstraintLabel(f"hedge_ratio: {shown}", "fact")
        period.builder.require("hedge", positions.bought[tied], upper=on_gains.clip(0), label=label)
        period.builder.require(
            "hedge", on_assets - positions.forwards[tied], -on_gains, -on_gains, label=label
        )
        return period

    def _if_allowed(
        self, period: HoldingPeriod, program: Program, ideal: Floats, solver: str
    ) -> Decision | None:
        """These asset weights with their hedges, if they meet the mandate."""
        from ipo_core.solvers.feasibility import solve_linear

        weights = hedged(period.context, ideal, self._ratios(period.context.universe))
        if (x := solve_linear(_pinned(program, period.positions, weights))) is None:
            return None
        exact = program.fixed(x[program.indicators.columns] > 0.5) if program.indicators else program
        free = Duals(np.zeros(len(exact.constraints.row_lower)), np.zeros(program.size))
        solution = Solution("optimal", solver, x, free)
        return with_solution(Decision("optimal", weights), program, Objective(StandardDeviation()), solution)


def _pinned(program: Program, positions: Positions, weights: Weights) -> Program:
    """The Program with its positions fixed at `weights`, which hold no shorts and no loan."""
    forwards = weights.forwards[positions.pairs]
    sides = [(positions.long, weights.assets), (positions.deposited, weights.cash[:1])]
    sides += [(positions.bought, forwards.clip(0)), (positions.sold, (-forwards).clip(0))]
    return program.adding(*(Bounds(None, part.columns.ravel(), value, value) for part, value in sides))


def with_risk(context: DecisionContext, wanted: Bools, variance: Floats) -> tuple[Bools, list[Note]]:
    """Those of the `wanted` assets that have a variance, and a note on the others."""
    riskless = wanted & (variance < RISKLESS**2)
    if not (wanted & ~riskless).any():
        raise InfeasibleError("No asset with a risk budget is eligible and risky.")
    names = ", ".join(np.array(context.universe.assets)[riskless])
    note = Note("riskless_asset", f"{names} cannot carry a risk budget: the scenarios hold no risk.")
    return wanted & ~riskless, [note] if names else []


def fully_invested(period: HoldingPeriod, program: Program, unwanted: Bools | None = None) -> Program:
    """The Program with as little as the mandate allows of `unwanted` assets, then of cash beyond the margin.

    Shares of risk do not depend on scale, so cash would be a free way out of every limit.
    """
    from ipo_core.solvers.feasibility import solve_linear

    positions = period.positions
    least = [positions.cash.total() - period.context.costs.margin * positions.margined]
    if unwanted is not None and (unwanted := unwanted & period.context.eligible).any():
        least.insert(0, positions.absolute_assets[np.flatnonzero(unwanted)].total())
    for idle in least:
        if (x := solve_linear(program, idle.vector(program.size))) is None:
            raise infeasibility_error(program)
        program = program.adding(Rows.of("fully invested", None, idle, -np.inf, idle.value(x).item() + 1e-10))
    return program


def asset_returns(
    period: HoldingPeriod, program: Program, payoff: Floats, covariance: Covariance | None = None
) -> Returns:
    """Those of the Program's assets alone, at this (scenarios, assets) payoff."""
    loadings = compressed(*period.positions.assets.triplets(), (payoff.shape[1], program.size))
    return Returns(
        period.context.probability, payoff, loadings, np.zeros(program.size), factor_model=covariance
    )
