"""Risk parity: the assets contribute equal risk, or the user's budgets, as nearly as the mandate allows."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.models.base.allocator import Allocator, asset_returns, fully_invested, with_risk
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import with_in_sample
from ipo_core.models.base.optimiser import warm_solver
from ipo_core.models.risk_parity.budgeting import budgeted, contributions, cvar_contributions
from ipo_core.models.risk_parity.least_squares import MET, Gaps, least_gaps
from ipo_core.risk import RiskKind
from ipo_core.risk.covariance import Covariance
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.distributions.correlations import symmetric_root
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import NonNegative
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.solver import Objective

_DIAGONAL_SHARE = 0.05
_CVAR_MET = 4e-4
"""Of the budgets' length. Shares of CVaR are less exact than those of variance."""
_LEAST_CVAR = 1e-6
_MISSED = Note(
    "budgets_missed", "The mandate rules out the exact risk budgets for the assets that it limits."
)


class RiskParity(Allocator):
    long_only: ClassVar[str] = "each choice of signs meets the budgets, so they cannot say what to sell"

    kind: Literal["risk_parity"]
    budgets: dict[str, NonNegative] | None = None
    """Relative shares of risk by asset, class or tag. A group's assets share equally, and an asset that is
    not named has none. Default: equal."""
    risk: RiskKind = "variance"
    """The measure whose shares the budgets are, `variance` or `cvar`. It also scores the portfolio."""
    budget_risk: Literal["variance", "cvar"] | None = None
    """The measure of the budgets, if `risk` is only to score the portfolio. Default: `risk`."""
    inverse_volatility: bool = False
    """Ignore correlations: each weight is in proportion to its budget over its volatility."""
    method: Literal["least_squares", "log_barrier"] | None = None
    """What to do where the mandate rules out the exact budgets. `least_squares` can drop an asset. Default:
    `log_barrier`; but `least_squares` with `inverse_volatility` or the solver's keys, which only it takes."""

    @property
    def _budgets_cvar(self) -> bool:
        return (self.budget_risk or self.risk) == "cvar"

    @property
    def _by_barrier(self) -> bool:
        return self.method != "least_squares" and not self.inverse_volatility and not self._searches

    @property
    def _searches(self) -> bool:
        return bool(self.solver or self.time_limit or "genetic" in self.model_fields_set)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.budget_risk is None and self.risk not in ("variance", "cvar"):
            raise ValueError(
                f"risk parity budgets variance or cvar, not {self.risk}. Give one of them as `risk`, or add "
                f"`budget_risk: variance` to only score by {self.risk}"
            )
        if (self.method == "log_barrier" or self._budgets_cvar) and not self._by_barrier:
            raise ValueError(
                "method: log_barrier and budgets of cvar take no inverse_volatility, least_squares or "
                "solver keys. Remove one side, or add `budget_risk: variance` to only score by cvar"
            )
        return self

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        with within("budgets"):
            if not self._budgets(market.universe, mandate.allowed).any():
                raise InputError("no asset of the strategy has a budget. Give one a positive number.")
        super().check(market, mandate, costs, generator)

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

    def decide(self, context: DecisionContext) -> Decision:
        covariance, budgets = (
            self._covariance(context).matrix(),
            self._budgets(context.universe, context.eligible),
        )
        risky, notes = with_risk(context, budgets > 0, np.diag(covariance))
        budgets = budgets * risky / budgets[risky].sum()
        if self._budgets_cvar:
            decision, shares = self._of_cvar(context, self._hedged_returns(context), budgets)
            gap, met = float(np.linalg.norm(shares - budgets)), _CVAR_MET * float(np.linalg.norm(budgets))
        else:
            (decision, shares, gap), met = self._of_variance(context, covariance, budgets), MET
        assert decision.weights is not None
        if self._by_barrier and gap > met and all(note.kind != _MISSED.kind for note in decision.notes):
            notes.append(_MISSED)
        shown = (decision.weights.assets != 0) | (budgets > 0)
        table = {"asset": np.array(context.universe.assets), "budget": budgets, "contribution": shares}
        decision = replace(
            decision.noting(*notes),
            objective="budget_gap",
            diagnostics={"budget_gap": gap},
            tables={"contributions": pd.DataFrame({key: column[shown] for key, column in table.items()})},
        )
        return with_in_sample(decision, context, self.measure())

    def _of_variance(
        self, context: DecisionContext, covariance: Floats, budgets: Floats
    ) -> tuple[Decision, Floats, float]:
        """The decision, its shares of variance and its distance from what is wanted."""
        ideal, held, notes = np.zeros(len(budgets)), np.flatnonzero(budgets), []
        while (weights := self._ideal(covariance[np.ix_(held, held)], budgets[held])) is None:
            covariance = (1 - _DIAGONAL_SHARE) * covariance + _DIAGONAL_SHARE * np.diag(np.diag(covariance))
            message = (
                f"Some mix of the assets had no risk, so correlations were shrunk by {_DIAGONAL_SHARE:.0%}."
            )
            notes.append(Note("covariance_repaired", message))
        ideal[held] = weights
        gaps, period = Gaps(covariance, budgets, ideal, self.inverse_volatility), self._period(context)
        program = period.program()
        decision = self._if_allowed(period, program, ideal, "newton")
        has_frozen = bool(context.mandate.custody and context.mandate.custody.frozen.any())
        if decision is None and self._by_barrier and has_frozen:
            notes.append(Note("method_changed", "Frozen assets fix the scale, so it took `least_squares`."))
        if decision is None and self._by_barrier and not has_frozen:
            repaired = (
                Covariance(symmetric_root(covariance), 0 * ideal) if notes else self._covariance(context)
            )
            decision = self._barrier(
                context, self._hedged_returns(context), repaired, StandardDeviation(), budgets
            )
        elif decision is None:
            program, solver = fully_invested(period, program), warm_solver(self, context)
            decision = least_gaps(period, program, solver, gaps, search=self._searches)
        assert decision.weights is not None
        assets = decision.weights.assets
        return decision.noting(*notes), contributions(assets, covariance), gaps.length(assets)

    def _ideal(self, covariance: Floats, budgets: Floats) -> Floats | None:
        if not self.inverse_volatility:
            return budgeted(covariance, budgets)
        weights = budgets / np.sqrt(np.diag(covariance))
        return weights / weights.sum()

    def _of_cvar(self, context: DecisionContext, returns: Floats, budgets: Floats) -> tuple[Decision, Floats]:
        """Budgets exist only if every long portfolio has a positive CVaR."""
        chances, measure, notes = context.probability, CVaR(self.alpha), []
        builder, count = Builder(), int((budgets > 0).sum())
        weights = builder.variables(count, 1.0)
        builder.require("budget", weights.total(), 1.0, 1.0)
        longs = builder.program(chances, returns[:, budgets > 0], weights, Linear.given(np.zeros(1)))
        safest = warm_solver(self, context, "least CVaR").solve(longs, Objective(measure)).x
        if safest is None or longs.returns.risk(measure, safest) <= _LEAST_CVAR:
            returns = returns - chances @ returns
            message = (
                "Some mix of the assets gains even in its tail, so budgets are of the CVaR about the mean."
            )
            notes.append(Note("cvar_demeaned", message))
        decision = self._barrier(context, returns, None, measure, budgets)
        assert decision.weights is not None
        shares = cvar_contributions(decision.weights.assets, returns, chances, measure, budgets)
        return decision.noting(*notes), shares

    def _barrier(
        self,
        context: DecisionContext,
        returns: Floats,
        covariance: Covariance | None,
        measure: RiskMeasure,
        budgets: Floats,
    ) -> Decision:
        from ipo_core.models.risk_parity.log_barrier import log_barrier

        period = self._period(context)
        program = fully_invested(period, period.program(), budgets == 0)
        program = replace(program, returns=asset_returns(period, program, returns, covariance))
        return log_barrier(period, program, measure, budgets)
