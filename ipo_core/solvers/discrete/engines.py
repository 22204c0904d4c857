"""Hands a search to HiGHS, or for variance to SCIP, and checks what comes back."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.solvers.discrete.formulation import MixedIntegerProgram, formulate
from ipo_core.solvers.discrete.search import Search
from ipo_core.solvers.solver import Objective

_FEASIBILITY = 1e-8
# An engine's bound carries its tolerances: the exact objective of its own best setting lies just above.
_AGREEMENT = 2e-9
_ROUNDS = 8


class _Outcome(NamedTuple):
    on: Bools | None
    bound: float
    """In the MixedIntegerProgram's units; infinite if it has no solution."""
    finished: bool
    timed_out: bool


def run_engine(search: Search, nodes: int | None = None) -> str:
    """Improves the search's best setting and bound, and returns the engine's name.

    A setting that is good only within the engine's tolerances is excluded, and the engine asked again.
    """
    excluded: list[Bools] = []
    while True:
        problem = formulate(search.space, search.objective, excluded)
        name, engine = ("SCIP", _scip) if len(problem.deviations) else ("HiGHS", _highs)
        if search.seconds_left() <= 0 or len(excluded) == _ROUNDS:
            return name
        if (problem.lower > problem.upper).any():
            search.prove(np.inf)
            return name
        start = search.best.on if search.best and not excluded else None
        outcome = engine(problem, start, search.seconds_left(), nodes)
        search.timed_out |= outcome.timed_out
        if outcome.on is not None and search.size(outcome.on).failed:
            return name
        search.prove(problem.value(outcome.bound) + _AGREEMENT * outcome.finished)
        if search.proven or not outcome.finished or outcome.on is None:
            return name
        excluded.append(outcome.on)


def find_any(search: Search, nodes: int) -> None:
    """Looks for the setting of most return, with risk left out; if that misses the target, all do."""
    if search.seconds_left() <= 0:
        return
    objective = Objective(search.objective.risk, aversion=0.0, reward=1.0, target=search.objective.target)
    riskless = Search(search.space.uncapped, objective, search.solvers, search.deadline)
    run_engine(riskless, nodes)
    search.timed_out |= riskless.timed_out
    if riskless.best:
        search.size(riskless.best.on)
    elif riskless.proven:
        search.prove(np.inf)


def _highs(problem: MixedIntegerProgram, start: Bools | None, seconds: float, nodes: int | None) -> _Outcome:
    from highspy import HighsModelStatus

    from ipo_core.solvers.mixed_integer import loaded, run_without_presolve

    options = {
        "mip_rel_gap": 1e-8,
        "mip_abs_gap": 1e-8,
        "mip_feasibility_tolerance": _FEASIBILITY,
        "time_limit": max(seconds, 0.0),
    } | ({"mip_max_nodes": nodes} if nodes else {})
    bounds, sides = (problem.lower, problem.upper), (problem.row_lower, problem.row_upper)
    highs = loaded(problem.cost, bounds, problem.matrix, sides, problem.indicators, options, problem.offset)
    ends, indicators = HighsModelStatus, problem.indicators.astype(np.int32)
    if start is not None:
        highs.setSolution(len(indicators), indicators, start.astype(float))
    highs.run()
    if highs.getModelStatus() == ends.kInfeasible:
        run_without_presolve(highs)
    status, solution = highs.getModelStatus(), highs.getSolution()
    if status == ends.kInfeasible:
        return _Outcome(None, np.inf, True, False)
    on = np.array(solution.col_value)[indicators] > 0.5 if solution.value_valid else None
    sound = status in (ends.kOptimal, ends.kTimeLimit, ends.kSolutionLimit)
    bound = highs.getInfo().mip_dual_bound if sound else -np.inf
    return _Outcome(on, bound, status == ends.kOptimal, status == ends.kTimeLimit)


def _scip(problem: MixedIntegerProgram, start: Bools | None, seconds: float, nodes: int | None) -> _Outcome:
    from pyscipopt import ExprCons, Model, quicksum

    def side(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    model, matrix = Model(), problem.matrix
    model.hideOutput()
    # Cuts alone solve a convex problem, and SCIP's nonlinear solver is not safe in threads.
    model.setParams({"nlp/disable": True, "numerics/feastol": 10 * _FEASIBILITY, "limits/nodes": nodes or -1})
    kinds = np.where(np.isin(np.arange(len(problem.cost)), problem.indicators), "I", "C")
    z = [
        model.addVar(vtype=str(kind), lb=side(low), ub=side(high), obj=float(cost))
        for kind, low, high, cost in zip(kinds, problem.lower, problem.upper, problem.cost, strict=True)
    ]
    model.addObjoffset(problem.offset)
    for row, (low, high) in enumerate(zip(problem.row_lower, problem.row_upper, strict=True)):
        entries = slice(*matrix.indptr[row : row + 2])
        terms = zip(matrix.data[entries].tolist(), matrix.indices[entries].tolist(), strict=True)
        if np.isfinite([low, high]).any():
            model.addCons(ExprCons(quicksum(value * z[at] for value, at in terms), side(low), side(high)))
    variance = quicksum(z[at] * z[at] for at in problem.deviations)
    model.addCons(variance <= (z[-1] if problem.squared else z[-1] * z[-1]))
    if start is not None:
        partial = model.createPartialSol()
        for at, on in zip(problem.indicators, start, strict=True):
            model.setSolVal(partial, z[at], float(on))
        model.addSol(partial)
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    model.setParam("limits/time", min(max(seconds, 0.0), 1e20))
    try:
        model.optimizeNogil()
    except Exception:  # PySCIPOpt has no narrower class for numerical trouble
        return _Outcome(None, -np.inf, False, False)
    status = model.getStatus()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "infeasible":
        return _Outcome(None, np.inf, True, False)
    found = np.array([model.getVal(z[at]) > 0.5 for at in problem.indicators]) if model.getNSols() else None
    bound = model.getDualbound() if status in ("optimal", "timelimit", "nodelimit") else -np.inf
    return _Outcome(found, -np.inf if bound <= -1e19 else bound, status == "optimal", status == "timelimit")
