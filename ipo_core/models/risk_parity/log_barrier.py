"""Constrained risk budgeting (Richard and Roncalli, 2019), for any convex measure.

    minimise    risk(x) - lambda sum_i budget_i ln(x_i)

under the mandate but without the row that makes the weights sum to 1, with the lambda at which they do.
Assets that no limit touches then share risk in proportion to their budgets.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InfeasibleError, Note, SolverError, some
from ipo_core.ledger.decision import Decision
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.optimiser import infeasibility_error, with_solution
from ipo_core.models.risk_parity.least_squares import roundings
from ipo_core.risk.measure import RiskMeasure
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Bounds, Program, Rows
from ipo_core.solvers.solver import Objective, Solution

_SMALL = 1e-5
_CLOSE = 2e-6
"""Weights whose sum is this near to 1 give the lambda. The last solve makes the sum exact."""


def log_barrier(period: HoldingPeriod, program: Program, measure: RiskMeasure, budgets: Floats) -> Decision:
    """`program` returns those of the hedged assets. Under counts, it holds as many as it may, the largest."""
    whole, notes = program, list[Note]()
    if program.indicators:
        relaxed = _budgeted(period, program.relaxed(), measure, budgets, [])[0]
        assert relaxed.x is not None
        program = program.fixed(max(reversed(roundings(program, relaxed.x)), key=np.count_nonzero))
    solution, objective = _budgeted(period, program, measure, budgets, notes)
    assert solution.x is not None
    decision = Decision("feasible", period.positions.weights(solution.x), notes=tuple(notes))
    # Prices would be in units of the barrier, which mean nothing to a user.
    decision = with_solution(decision, whole, objective, replace(solution, duals=None))
    return replace(decision, status="feasible") if whole.indicators or notes else decision


def _holdable(program: Program, columns: Ints) -> Bools:
    """Which of these variables the Program lets be above zero."""
    own, some_of = (
        Linear.variables(columns[None]),
        Linear.variables(program.size + np.arange(len(columns))[None]),
    )
    wider = replace(program.uncapped, size=program.size + len(columns)).adding(
        Rows.of("holdable", None, own - some_of, 0.0, np.inf),
        Bounds(None, some_of.columns.ravel(), 0.0, _SMALL),
    )
    if (x := solve_linear(wider, -some_of.vector(wider.size))) is None:
        raise infeasibility_error(program)
    return x[program.size :] > _SMALL / 100


def _budgeted(
    period: HoldingPeriod, program: Program, measure: RiskMeasure, budgets: Floats, notes: list[Note]
) -> tuple[Solution, Objective]:
    positions, wanted = period.positions, np.flatnonzero(budgets)
    held = wanted[_holdable(program, positions.long.columns.ravel()[wanted])]
    if not len(held):
        raise InfeasibleError("The mandate allows no asset that has a risk budget.")
    if barred := some(np.array(positions.universe.assets)[np.setdiff1d(wanted, held)]):
        notes.append(Note("budgets_missed", f"The mandate leaves out {barred}; the others share the risk."))
    columns, shares = positions.long.columns.ravel()[held], budgets[held] / budgets[held].sum()
    if measure.quadratic and (x := _in_one_run(program, columns, shares)) is not None:
        return Solution("optimal", "wide", x), Objective(measure)
    return _by_search(period, program, measure, (columns, shares), notes)


def _in_one_run(program: Program, columns: Ints, shares: Floats) -> Floats | None:
    """The wide solver finds lambda together with the weights. Their floors must be rows for it."""
    from ipo_core.solvers.wide.solver import WideProblem

    lower, upper, _, _, _, blocks = program.constraints
    floored = columns[(lower[columns] > 0) & (lower < upper)[columns]]
    floors = Rows.of("floor", None, Linear.variables(floored[None]), lower[floored], np.inf)
    bounds = Bounds(
        None, np.arange(program.size), np.where(np.isin(np.arange(program.size), floored), 0.0, lower), upper
    )
    starts = np.cumsum([0, *(len(rows.lower) for rows in blocks)])
    budget = int(starts[[rows.name for rows in blocks].index("budget")])
    problem = WideProblem(replace(program.uncapped, bounds=(bounds,)).adding(floors))
    x = problem.risk_budgets(np.bincount(columns, shares, program.size).astype(float), budget)
    return x if x is not None and program.within_caps(x) else None


def _by_search(
    period: HoldingPeriod,
    program: Program,
    measure: RiskMeasure,
    barrier: tuple[Ints, Floats],
    notes: list[Note],
) -> tuple[Solution, Objective]:
    """The reference solver at each lambda that a root search tries."""
    from scipy.optimize import brentq

    from ipo_core.solvers.reference import ReferenceSolver

    positions, (columns, shares) = period.positions, barrier
    unsummed = replace(program, rows=tuple(rows for rows in program.rows if rows.name != "budget"))
    total = positions.assets.total() + positions.cash.total() + positions.known_gain

    def solved(own: Program, log_lambda: float) -> tuple[Solution, Objective]:
        objective = Objective(measure, barrier=(columns, np.exp(log_lambda) * shares))
        if (solution := ReferenceSolver().solve(own, objective)).x is None:
            raise SolverError("The risk budgets could not be solved within the mandate.")
        return solution, objective

    @cache
    def excess(log_lambda: float) -> float:
        x = solved(unsummed, log_lambda)[0].x
        assert x is not None
        return 0.0 if abs(gap := float(np.log(total.value(x).item()))) < _CLOSE else gap

    # Without limits the weights are in proportion to lambda, and lambda is their risk.
    in_proportion = np.bincount(columns, shares, program.size).astype(float)
    first = float(np.log(max(program.returns.risk(measure, in_proportion), _SMALL)))
    near, found = first, None
    for stretch in 3.0 ** np.arange(8):
        far = near - float(np.clip(stretch * excess(near), -2, 2))
        if excess(near) * excess(far) <= 0:
            found = brentq(excess, near, far, xtol=1e-7) if excess(far) else far
            break
        near = far
    if found is None:
        message = "Under these limits the barrier's weights never sum to 1, so their sum was imposed."
        notes.append(Note("budgets_missed", message))
    return solved(program, first if found is None else found)
