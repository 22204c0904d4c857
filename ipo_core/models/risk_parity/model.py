"""Risk parity: the assets contribute equal risk, or the user's budgets, as nearly as the mandate allows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InfeasibleError, InputError, Note, SolverError, within
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.models.base.holding_period import HoldingPeriod, with_period_forecast
from ipo_core.models.base.model import DecisionContext, Model
from ipo_core.models.base.nearest import least_squares
from ipo_core.models.base.optimiser import infeasibility_error, solver_seed, warm_solver, with_solution
from ipo_core.models.fixed import hedged
from ipo_core.models.risk_parity.budgeting import budgeted, contribution_slopes, contributions
from ipo_core.portfolio.compliance import pinned
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.hedging import HedgeRatio, gain_hedges, hedge_ratios, hedging_matrix
from ipo_core.portfolio.mandate import ResolvedMandate
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.variance import StandardDeviation, covariance_root
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import NonNegative, Probability
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.program import ConstraintLabel, Program, Returns, Rows
from ipo_core.solvers.solver import Duals, Objective, Solution, Solver

_ROUNDS = 60
_RISKLESS = 1e-10
_DIAGONAL_SHARE = 0.05
# Holds a step near the last weights where the contributions do not, and vanishes at the answer.
_DAMPING = 1e-2
_MET = 1e-7
# A small position is raised to the least holding if it has this share of it, and else dropped.
_KEPT_FROM = (0.0, 0.25, 0.5, 0.75)

Gaps = Callable[[Floats], tuple[Floats, Floats]]
"""From asset weights, the distances from what is wanted and their derivatives."""


class RiskParity(Model, SolverOptions):
    kind: Literal["risk_parity"]
    hedge_ratio: HedgeRatio = 0.0
    """The share of foreign assets that is sold forward against the base; by asset, class, tag or currency."""
    budgets: dict[str, NonNegative] | None = None
    """Relative shares of risk by asset, class or tag; a group's assets share equally. Default: equal."""
    inverse_volatility: bool = False
    """Ignore correlations: each weight is in proportion to its budget over its volatility."""
    risk: RiskKind = "variance"
    """The measure that scores the portfolio in the results."""
    alpha: Probability = 0.95

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        with within("budgets"):
            if not self._budgets(market.universe, mandate.allowed).any():
                raise InputError("no asset of the strategy has a budget. Give one a positive number.")
        needed = hedging_matrix(market.universe, self._ratios(market.universe) * mandate.allowed).any(axis=1)
        if needed.any():
            mandate.without_leverage.check_margin(costs.margin)
            if (needed & ~mandate.usable).any():
                with within("hedge_ratio"):
                    raise InputError("the mandate bans forwards that it needs. Allow them, or set it to 0.")

    def _ratios(self, universe: Universe) -> Floats:
        return hedge_ratios(self.hedge_ratio, universe)

    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    def _budgets(self, universe: Universe, among: np.ndarray) -> Floats:
        if self.budgets is None:
            return among.astype(float)
        budgets, named = np.zeros(len(among)), np.zeros(len(among), dtype=bool)
        for name, budget in self.budgets.items():
            members = universe.group(name)
            if (members & named).any():
                twice = universe.assets[int(np.argmax(members & named))]
                raise InputError(f"{twice} has two budgets. Name groups that do not overlap.")
            named |= members
            budgets[members & among] = budget / max(1, (members & among).sum())
        return budgets

    def _covariance(self, context: DecisionContext) -> Floats:
        """Of the assets' returns in the base, each with its hedge."""
        universe, payoff = context.universe, context.payoff
        local, deposits = np.split(payoff, [len(universe.assets)], axis=1)
        forward = (deposits * context.forwards_as_deposits[0] - deposits[:, :1])[:, universe.currency_of]
        root = covariance_root(local - self._ratios(universe) * forward, context.probability)
        return root.T @ root

    def decide(self, context: DecisionContext) -> Decision:
        names, covariance = np.array(context.universe.assets), self._covariance(context)
        budgets, notes = self._budgets(context.universe, context.eligible), []
        if (riskless := (budgets > 0) & (np.diag(covariance) < _RISKLESS**2)).any():
            message = f"{', '.join(names[riskless])} cannot carry a risk budget: the scenarios hold no risk."
            notes.append(Note("riskless_asset", message))
            budgets[riskless] = 0.0
        if not budgets.any():
            raise InfeasibleError("No asset with a risk budget is eligible and risky.")
        budgets /= budgets.sum()
        ideal, held = np.zeros(len(budgets)), np.flatnonzero(budgets)
        while (weights := self._ideal(covariance[np.ix_(held, held)], budgets[held])) is None:
            covariance = (1 - _DIAGONAL_SHARE) * covariance + _DIAGONAL_SHARE * np.diag(np.diag(covariance))
            message = (
                f"Some mix of the assets had no risk, so correlations were shrunk by {_DIAGONAL_SHARE:.0%}."
            )
            notes.append(Note("covariance_repaired", message))
        ideal[held] = weights

        def gaps(assets: Floats) -> tuple[Floats, Floats]:
            if self.inverse_volatility or not assets @ covariance @ assets > _RISKLESS**2:
                return assets - ideal * assets.sum(), np.eye(len(ideal)) - ideal[:, None]
            return contributions(assets, covariance) - budgets, contribution_slopes(assets, covariance)

        decision = self._within_mandate(context, ideal, gaps)
        assert decision.weights is not None
        assets = decision.weights.assets
        shown = (assets != 0) | (budgets > 0)
        table = {"asset": names, "budget": budgets, "contribution": contributions(assets, covariance)}
        decision = replace(
            decision.noting(*notes),
            objective="budget_gap",
            diagnostics={"budget_gap": float(np.linalg.norm(gaps(assets)[0]))},
            tables={"contributions": pd.DataFrame({key: column[shown] for key, column in table.items()})},
        )
        return with_period_forecast(decision, context, self.measure())

    def _ideal(self, covariance: Floats, budgets: Floats) -> Floats | None:
        if not self.inverse_volatility:
            return budgeted(covariance, budgets)
        weights = budgets / np.sqrt(np.diag(covariance))
        return weights / weights.sum()

    def _period(self, context: DecisionContext) -> HoldingPeriod:
        """The mandate, with each forward tied to its assets and without leverage. Costs play no part."""
        universe = context.universe
        mandate = context.mandate.without_leverage
        mandate = mandate.without_crosses if self.hedge_ratio else mandate.without_pairs
        period = HoldingPeriod(replace(context, mandate=mandate, costs=context.costs.margin_only))
        positions = period.positions
        tied = np.flatnonzero(~context.frozen[positions.pairs])
        ratios, pairs = self._ratios(universe), positions.pairs[tied]
        on_assets = positions.assets.mixed(hedging_matrix(universe, ratios)[pairs])
        on_gains = gain_hedges(universe, ratios, context.held.unrealised)[pairs]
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

    def _within_mandate(self, context: DecisionContext, ideal: Floats, gaps: Gaps) -> Decision:
        from ipo_core.solvers.feasibility import solve_linear

        period = self._period(context)
        program, positions = period.program(), period.positions
        objective = Objective(StandardDeviation(), seed=solver_seed(context))
        weights = hedged(context, ideal, self._ratios(context.universe))
        if (x := solve_linear(pinned(program, positions, weights))) is not None:
            exact = program.fixed(x[program.indicators.columns] > 0.5) if program.indicators else program
            free = Duals(np.zeros(len(exact.constraints.row_lower)), np.zeros(program.size))
            return with_solution(
                Decision("optimal", weights), program, objective, Solution("optimal", "newton", x, free)
            )
        # Contributions do not depend on scale, so cash would be a free way out of every limit.
        idle = positions.cash.total() - context.costs.margin * positions.gross.total()
        if (x := solve_linear(program, idle.vector(program.size))) is None:
            raise infeasibility_error(program)
        program = program.adding(Rows.of("fully invested", None, idle, -np.inf, idle.value(x).item() + 1e-10))
        return self._nearest(period, program, objective, ideal, gaps)

    def _nearest(
        self, period: HoldingPeriod, program: Program, objective: Objective, ideal: Floats, gaps: Gaps
    ) -> Decision:
        positions = period.positions
        descend = partial(_descend, period, warm_solver(self, period.context), objective, gaps)
        best = descend(program.relaxed() if program.indicators else program, ideal)
        if program.indicators:
            # A linear model of the contributions misjudges what dropping an asset does, so it is not asked.
            tries = []
            for on in _roundings(program, best.x):
                off = np.isin(positions.long.columns.ravel(), program.indicators.controls[~on])
                start = best.assets * ~off
                tries.append(descend(program.fixed(on), start / start.sum() if start.any() else ideal))
            best = min(tries, key=lambda found: found.distance)
            if self.solver or self.time_limit or "genetic" in self.model_fields_set:
                best = descend(program, best.assets, best)
        met = best.distance <= _MET and best.assets.any()
        note = Note("budgets_missed", "The mandate rules out the exact risk budgets; took the nearest found.")
        decision = Decision("feasible", positions.weights(best.x), notes=() if met else (note,))
        return replace(
            with_solution(decision, program, objective, best.solution),
            status="optimal" if met else "feasible",
        )


class _Found(NamedTuple):
    distance: float
    x: Floats
    assets: Floats
    solution: Solution


def _descend(
    period: HoldingPeriod,
    solver: Solver,
    objective: Objective,
    gaps: Gaps,
    program: Program,
    start: Floats,
    best: _Found | None = None,
) -> _Found:
    """Least squares on the gaps by successive convex steps (Feng and Palomar, 2015). A local optimum."""
    indicators = program.indicators.columns if program.indicators else slice(0)
    for _ in range(_ROUNDS):
        returns = _linearised(period, program, best.assets if best else start, gaps)
        try:
            step = solver.solve(replace(program, returns=returns), objective)
        except SolverError:
            return _stopped(period, program, gaps, best)
        if step.x is None:
            break
        trials, last = [step.x], best.distance if best else np.inf
        # Points between two answers are feasible only if both set the indicators alike.
        if best and np.allclose(best.x[indicators], step.x[indicators]):
            trials = [best.x + 0.5**halving * (step.x - best.x) for halving in range(12)]
        for x in trials:
            assets = period.positions.assets.value(x)[0]
            distance = float(np.linalg.norm(gaps(assets)[0]))
            if best is None or distance < best.distance:
                best = _Found(distance, x, assets, replace(step, x=x))
        if best and last - best.distance < 1e-11:
            break
    if best is None:
        raise infeasibility_error(program)
    return best


def _stopped(period: HoldingPeriod, program: Program, gaps: Gaps, best: _Found | None) -> _Found:
    """After a step that no solver could take: the best point so far, or else any feasible one."""
    from ipo_core.solvers.feasibility import solve_linear

    if best is None:
        if (x := solve_linear(program)) is None:
            raise infeasibility_error(program)
        assets = period.positions.assets.value(x)[0]
        best = _Found(float(np.linalg.norm(gaps(assets)[0])), x, assets, Solution("feasible", "highs", x))
    note = Note(
        "descent_stopped", "A step toward the risk budgets failed; took the best portfolio before it."
    )
    return best._replace(solution=replace(best.solution, notes=(*best.solution.notes, note)))


def _roundings(program: Program, relaxed: Floats) -> list[Bools]:
    """Settings of the indicators that the mandate allows, which favour the large positions of `relaxed`."""
    from ipo_core.solvers.feasibility import solve_linear

    indicators, found = program.indicators, {}
    assert indicators is not None
    for threshold in _KEPT_FROM:
        cost = np.zeros(program.size)
        cost[indicators.columns] = (
            threshold * indicators.least - relaxed[indicators.controls].max(axis=1) - 1e-6
        )
        if (x := solve_linear(program, cost)) is None:
            raise infeasibility_error(program)
        on = x[indicators.columns] > 0.5
        found[on.tobytes()] = on
    return list(found.values())


def _linearised(period: HoldingPeriod, program: Program, assets: Floats, gaps: Gaps) -> Returns:
    """Returns whose standard deviation is the length of the gaps, made linear around `assets`."""
    distances, slopes = gaps(assets)
    slopes = np.vstack([slopes, _DAMPING * np.eye(len(assets))])
    constants = np.r_[distances, np.zeros(len(assets))] - slopes @ assets
    return least_squares(program, period.positions, np.pad(slopes, ((0, 0), (0, 1))), constants)
