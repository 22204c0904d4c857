"""Under a mandate, the least sum of squared gaps between shares of risk and their budgets."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note, SolverError
from ipo_core.ledger.decision import Decision
from ipo_core.models.base.allocator import RISKLESS
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.nearest import least_squares
from ipo_core.models.base.optimiser import infeasibility_error, solver_seed, with_solution
from ipo_core.models.risk_parity.budgeting import contribution_slopes, contributions
from ipo_core.risk.variance import StandardDeviation
from ipo_core.solvers.program import Program, Returns
from ipo_core.solvers.solver import Objective, Solution, Solver

_ROUNDS = 60
# Holds a step near the last weights where the contributions do not, and vanishes at the answer.
_DAMPING = 1e-2
MET = 1e-7
"""Shares of variance that are this near to their budgets meet them."""
# A small position is raised to the least holding if it has this share of it, and else dropped.
_KEPT_FROM = (0.0, 0.25, 0.5, 0.75)


class Gaps(NamedTuple):
    """How far asset weights are from what is wanted: in shares of variance, or else in weights."""

    covariance: Floats
    budgets: Floats
    ideal: Floats
    of_weights: bool

    def _by_weight(self, assets: Floats) -> bool:
        return self.of_weights or not assets @ self.covariance @ assets > RISKLESS**2

    def at(self, assets: Floats) -> Floats:
        if self._by_weight(assets):
            return assets - self.ideal * assets.sum()
        return contributions(assets, self.covariance) - self.budgets

    def slopes(self, assets: Floats) -> Floats:
        """(assets, assets): the derivatives of `at`."""
        if self._by_weight(assets):
            return np.eye(len(assets)) - self.ideal[:, None]
        return contribution_slopes(assets, self.covariance)

    def length(self, assets: Floats) -> float:
        return float(np.linalg.norm(self.at(assets)))


def least_gaps(
    period: HoldingPeriod, program: Program, solver: Solver, gaps: Gaps, *, search: bool
) -> Decision:
    """`search` also lets the solver change which positions are open."""
    positions, objective = period.positions, Objective(StandardDeviation(), seed=solver_seed(period.context))
    descend = partial(_descend, period, solver, objective, gaps)
    best = descend(program.relaxed() if program.indicators else program, gaps.ideal)
    if program.indicators:
        # A linear model of the contributions misjudges what dropping an asset does, so it is not asked.
        tries = []
        for on in roundings(program, best.x):
            off = np.isin(positions.long.columns.ravel(), program.indicators.controls[~on])
            start = best.assets * ~off
            tries.append(descend(program.fixed(on), start / start.sum() if start.any() else gaps.ideal))
        best = min(tries, key=lambda found: found.distance)
        if search:
            best = descend(program, best.assets, best)
    met = best.distance <= MET and best.assets.any()
    note = Note("budgets_missed", "The mandate rules out the exact risk budgets; took the nearest found.")
    decision = Decision("feasible", positions.weights(best.x), notes=() if met else (note,))
    return replace(
        with_solution(decision, program, objective, best.solution), status="optimal" if met else "feasible"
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
            distance = gaps.length(assets)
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
        best = _Found(gaps.length(assets), x, assets, Solution("feasible", "highs", x))
    note = Note(
        "descent_stopped", "A step toward the risk budgets failed; took the best portfolio before it."
    )
    return best._replace(solution=replace(best.solution, notes=(*best.solution.notes, note)))


def roundings(program: Program, relaxed: Floats) -> list[Bools]:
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
    slopes = np.vstack([gaps.slopes(assets), _DAMPING * np.eye(len(assets))])
    constants = np.r_[gaps.at(assets), np.zeros(len(assets))] - slopes @ assets
    return least_squares(program, period.positions, np.pad(slopes, ((0, 0), (0, 1))), constants)
