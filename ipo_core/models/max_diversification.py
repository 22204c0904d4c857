"""The most diversified portfolio (Choueifaty and Coignard, 2008)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ipo_core.errors import Note
from ipo_core.ledger.decision import Decision, RiskReturn
from ipo_core.models.base.allocator import Allocator, asset_returns, fully_invested, with_risk
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import with_in_sample
from ipo_core.models.base.optimiser import Problem, infeasibility_error, solver_seed, warm_solver
from ipo_core.models.base.ratio import best_ratio
from ipo_core.risk.variance import StandardDeviation
from ipo_core.solvers.solver import Objective, Solution

_RISKLESS_MIX = Note("riskless_mix", "Some mix of the assets has no risk in the scenarios, and was taken.")


class MaxDiversification(Allocator):
    """The highest ratio of the assets' weighted volatilities to the portfolio's, within the mandate.

    That is the best Sharpe ratio if every asset is expected to earn its own volatility.
    """

    kind: Literal["max_diversification"]

    @property
    def fits_positions(self) -> tuple[bool, bool]:
        return True, False

    def decide(self, context: DecisionContext) -> Decision:
        chances, period, covariance = context.probability, self._period(context), self._covariance(context)
        risky, notes = with_risk(context, context.eligible, covariance.variances)
        program, hedged = fully_invested(period, period.program(), ~risky), self._hedged_returns(context)
        payoff = hedged - chances @ hedged + np.sqrt(covariance.variances)
        returns = asset_returns(period, program, payoff, covariance)

        def read(objective: Objective, solution: Solution) -> Decision:
            assert solution.x is not None
            figures = RiskReturn.of(
                returns.outcomes(solution.x), chances, objective.risk, context.flat.horizon
            )
            figures = figures._replace(risk=returns.risk(objective.risk, solution.x))
            return Decision("feasible", period.positions.weights(solution.x), figures)

        solve = Problem(replace(program, returns=returns), warm_solver(self, context), read).solve
        objective = Objective(StandardDeviation(), reward=1.0, seed=solver_seed(context))
        if (highest := solve(replace(objective, aversion=0.0))).weights is None:
            raise infeasibility_error(program)
        best = best_ratio(solve, objective, highest, 0.0)
        own = [_RISKLESS_MIX if note.kind == "riskless_gain" else note for note in best.notes]
        ratio = best.expected_return / best.risk if best.risk else np.nan
        best = replace(best, notes=(*own, *notes), diagnostics={"diversification_ratio": ratio})
        return with_in_sample(best, context, self.measure())
