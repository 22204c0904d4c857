"""Moves given weights to the nearest portfolio that the mandate allows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note
from ipo_core.instruments.hedging import hedging_matrix
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.positions import Positions
from ipo_core.models.base.compliance import as_traded, meets
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.optimiser import infeasibility_error, solver_seed, warm_solver, with_solution
from ipo_core.risk.covariance import Covariance
from ipo_core.risk.variance import StandardDeviation
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Bounds, Program, Returns, Rows, compressed
from ipo_core.solvers.solver import Objective

MOVED = Note("moved_to_mandate", "The rule's weights break the mandate; took the nearest that it allows.")


def nearest_within_mandate(
    decision: Decision,
    context: DecisionContext,
    ratios: Floats | None = None,
    *,
    foreign_cash: bool = False,
) -> Decision:
    """Least squares on the changes in the weights of assets, cash and forwards. Costs play no part.

    Hedges follow their assets: a forward counts as changed only beyond what their hedge `ratios` ask for.
    Options keep their ratios.
    """
    wanted, universe = decision.weights, context.universe
    assert wanted is not None
    if meets(context, wanted):
        return decision
    options = context.new_options and context.new_options.pinned(wanted.new_options)
    context = replace(context, costs=context.costs.margin_only, new_options=options)
    period = HoldingPeriod(context, foreign_cash=foreign_cash)
    positions = period.positions
    program = _narrowest(period.feasible_set(), positions, as_traded(context, wanted), context)
    hedging = hedging_matrix(universe, 0.0 if ratios is None else ratios)
    # Variables: assets, cash, forwards bought, forwards sold. Rows: assets, cash, usable forwards.
    cash, pairs = positions.cash.shape[1], len(positions.pairs)
    held = len(universe.assets) + cash
    slopes = np.block(
        [
            [np.eye(held), np.zeros((held, 2 * pairs))],
            [-hedging[positions.pairs], np.zeros((pairs, cash)), np.eye(pairs), -np.eye(pairs)],
        ]
    )
    aims = np.r_[
        wanted.assets, wanted.cash[:cash], (wanted.forwards - hedging @ wanted.assets)[positions.pairs]
    ]
    program = replace(program, returns=least_squares(program, positions, slopes, -aims))
    objective = Objective(StandardDeviation(), seed=solver_seed(context))
    solution = warm_solver(SolverOptions(), context).solve(program, objective)
    if solution.x is None:
        raise infeasibility_error(HoldingPeriod(context, complete=True).feasible_set())
    moved = replace(decision, weights=positions.weights(solution.x))
    return replace(with_solution(moved, program, objective, solution, context), objective="distance").noting(
        MOVED
    )


def _narrowest(program: Program, positions: Positions, wanted: Weights, context: DecisionContext) -> Program:
    """The program with the least freedom in which the mandate can be met.

    First only forwards move, and all assets together if they must make room for margin. Then the wanted
    assets move, then also those that are held, and then all.
    """
    from ipo_core.solvers.feasibility import solve_linear

    def without(assets: Bools) -> list[Bounds]:
        sides = (
            positions.long[np.flatnonzero(assets)],
            positions.short[np.flatnonzero(assets[positions.shortable])],
        )
        return [Bounds(None, each.columns.ravel(), 0.0, 0.0) for each in sides]

    assets, unwanted = positions.assets, wanted.assets == 0
    steps: list[Sequence[Rows | Bounds]] = [[Rows.of("pinned", None, assets - wanted.assets, 0.0, 0.0)]]
    unhedged = replace(context, mandate=context.mandate.without_overlay)
    if (context.costs.margin or wanted.new_options) and meets(
        unhedged, replace(wanted, forwards=0 * wanted.forwards)
    ):
        shares = np.eye(len(unwanted)) * wanted.assets.sum() - wanted.assets[:, None]
        steps.append([Rows.of("in proportion", None, assets.mixed(shares), 0.0, 0.0)])
    for blocks in (*steps, without(unwanted), without(unwanted & (context.held.assets == 0))):
        if solve_linear(narrower := program.adding(*blocks)) is not None:
            return narrower
    return program


def least_squares(program: Program, positions: Positions, slopes: Floats, constants: Floats) -> Returns:
    """Returns whose standard deviation is the length of `slopes @ x + constants`.

    x is the assets and cash, and then, if `slopes` is that wide, the forwards bought and sold.
    """
    sums = Linear.stacked(positions.assets, positions.cash, positions.bought, positions.sold)[
        : slopes.shape[1]
    ]
    # What is paid for has a fixed sum, so a constant is a multiple of it.
    sums = Linear.stacked(sums, positions.paid_for)
    root = np.column_stack([slopes, constants / (1 - positions.known_gain)])
    loadings, nothing = compressed(*sums.triplets(), (root.shape[1], program.size)), np.zeros(root.shape[1])
    return Returns(
        np.ones(1), nothing[None], loadings, np.zeros(program.size), factor_model=Covariance(root, nothing)
    )
