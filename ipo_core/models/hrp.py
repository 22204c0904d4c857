"""Hierarchical risk parity (López de Prado, 2016)."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.ledger.decision import Decision
from ipo_core.models.base.allocator import Allocator, fully_invested, with_risk
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod, with_in_sample
from ipo_core.models.base.nearest import MOVED, least_squares
from ipo_core.models.base.optimiser import infeasibility_error, solver_seed, warm_solver, with_solution
from ipo_core.risk.variance import StandardDeviation
from ipo_core.scenarios.distributions.correlations import unit_diagonal
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective


class HierarchicalRiskParity(Allocator):
    """Puts similar assets side by side, then halves the list again and again, by inverse variance."""

    long_only: ClassVar[str] = "each weight is a product of positive shares"

    kind: Literal["hrp"]
    linkage: Literal["ward", "single", "average", "complete"] = "ward"
    """How the distance between two clusters is measured. López de Prado (2016) has `single`."""
    optimal_order: bool = True
    """Turn the tree's branches so that neighbours are as alike as can be. The paper does not."""

    def _order(self, covariance: Floats) -> Ints:
        from scipy.cluster import hierarchy

        if len(covariance) == 1:
            return np.zeros(1, np.intp)
        distances = np.sqrt((1 - unit_diagonal(covariance)).clip(0) / 2)[np.triu_indices(len(covariance), 1)]
        tree = hierarchy.linkage(distances, self.linkage, optimal_ordering=self.optimal_order)
        return np.asarray(hierarchy.leaves_list(tree), np.intp)

    def decide(self, context: DecisionContext) -> Decision:
        whole = self._covariance(context)
        risky, notes = with_risk(context, context.eligible, whole.variances)
        covariance, ideal = whole.matrix()[np.ix_(risky, risky)], np.zeros(len(risky))
        ideal[risky] = _bisected(covariance, self._order(covariance))
        period = self._period(context)
        program = period.program()
        decision = self._if_allowed(period, program, ideal, "bisection") or self._nearest(
            period, program, ideal
        )
        return with_in_sample(replace(decision, objective="distance").noting(*notes), context, self.measure())

    def _nearest(self, period: HoldingPeriod, program: Program, ideal: Floats) -> Decision:
        """Least squares on the assets' differences from the same sum in the ideal's proportions."""
        context, program = period.context, fully_invested(period, program)
        slopes = np.pad(np.eye(len(ideal)) - ideal[:, None], ((0, 0), (0, 1)))
        program = replace(program, returns=least_squares(program, period.positions, slopes, 0 * ideal))
        objective = Objective(StandardDeviation(), seed=solver_seed(context))
        solution = warm_solver(self, context).solve(program, objective)
        if solution.x is None:
            raise infeasibility_error(program)
        moved = Decision("feasible", period.positions.weights(solution.x), notes=(MOVED,))
        return with_solution(moved, program, objective, solution)


def _bisected(covariance: Floats, order: Ints) -> Floats:
    weights, pending = np.ones(len(order)), [order]

    def variance(members: Ints) -> float:
        inverse = 1 / covariance[members, members]
        return float(inverse @ covariance[np.ix_(members, members)] @ inverse / inverse.sum() ** 2)

    while pending:
        if len(members := pending.pop()) > 1:
            halves = np.split(members, [len(members) // 2])
            risks = np.array([variance(half) for half in halves]).clip(1e-300)
            for half, other in zip(halves, risks[::-1], strict=True):
                weights[half] *= other / risks.sum()
            pending += halves
    return weights
