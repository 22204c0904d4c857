"""Trees are drawn by moment matching from the synthetic market (16 assets, 4 currencies), with costs and
`hedging: expected_value`. The 20 targets are evenly spaced from least risk to just short of the highest
return. *Ours* builds the Program, solves and proves every target, and walks each plan into its tables.
*Theirs* is cvxpy with Clarabel at its default tolerances on the same Program, with the target as a
parameter so that it is compiled once, and no tables. The rows for one decision time least risk and the
comparison with holding in a new process; the peak is that process's resident memory, imports and drawing
included. Times are CPU seconds.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import ipo_core
from benchmarks.harness import peak_megabytes, timed
from ipo_core.market.synthetic import synthetic_market
from ipo_core.models.multistage.model import Multistage
from ipo_core.risk import risk_measure
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import PERCENT
from ipo_core.study.preparation import prepare

TITLE = "Scenario trees"

CVAR = risk_measure("cvar", 0.95)


def _experiment(branching: list[int]) -> ipo_core.Experiment:
    scenarios = {"kind": "moment_matching", "window": 120, "branching": branching}
    return ipo_core.load_experiment(
        {
            "data": {"synthetic": True, "base": "USD"},
            "costs": {"asset": 0.0005, "spot": 0.0001, "forward_spread": 0.0001},
            "mandate": {"hedging": "expected_value"},
            "frontier": {"targets": [None]},
            "strategies": [
                {
                    "name": "tree",
                    "scenarios": scenarios,
                    "model": {"kind": "multistage", "later_forwards": "expected"},
                }
            ],
        }
    )


def _clarabel(program: Program, targets: list[float]) -> list[float]:
    import cvxpy as cp

    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    returns, equal = program.returns, row_lower == row_upper
    x, held = cp.Variable(program.size), cp.Variable(returns.loadings.shape[0])
    threshold, beyond, target = (
        cp.Variable(),
        cp.Variable(len(returns.probability), nonneg=True),
        cp.Parameter(),
    )
    floored, capped, bounded = (row_lower > -np.inf) & ~equal, (row_upper < np.inf) & ~equal, upper < np.inf
    problem = cp.Problem(
        cp.Minimize(threshold + returns.probability @ beyond / (1 - CVAR.alpha)),
        [
            x >= lower,
            x[bounded] <= upper[bounded],
            matrix[equal] @ x == row_lower[equal],
            matrix[floored] @ x >= row_lower[floored],
            matrix[capped] @ x <= row_upper[capped],
            held == returns.loadings @ x,
            beyond >= -PERCENT * (returns.blocks() @ held + returns.offset) - threshold,
            PERCENT * (returns.mean @ x + returns.offset) >= PERCENT * target,
        ],
    )
    risks = []
    for target.value in targets:
        problem.solve(solver="CLARABEL")
        risks.append(CVAR.of(returns.outcomes(x.value), returns.probability))
    return risks


def _frontier(branching: list[int], count: int) -> dict[str, Any]:
    import cvxpy  # noqa: F401  (not timed)

    case = prepare(_experiment(branching), "frontier", synthetic_market(assets=16)).cases[0]
    model, scenarios = (
        Multistage(kind="multistage", later_forwards="expected", compare_holding=False),
        case.scenarios(case.last_row),
    )
    context = case.context(case.last_row, scenarios)
    targets = model.targets(context, count + 1)[:-1]
    ours, decisions = timed(lambda: model.trace(case.context(case.last_row, scenarios), targets))
    assert {decision.solver for decision in decisions} == {"tree"}
    program = model.formulate(context).program
    theirs, risks = timed(lambda: _clarabel(program, targets))
    return {
        "Work": f"Frontier, {' x '.join(map(str, branching))}, {count} targets",
        "Ours (s)": ours,
        "cvxpy with Clarabel (s)": theirs,
        "Times faster": theirs / ours,
        "Risks differ by": float(np.abs(np.array([each.risk for each in decisions]) - risks).max()),
    }


def _decision(branching: list[int]) -> dict[str, Any]:
    market = synthetic_market(assets=16)
    ipo_core.run_frontier(_experiment([25, 25]), market=market)  # imports
    case = prepare(_experiment(branching), "frontier", market).cases[0]
    drawing, scenarios = timed(lambda: case.scenarios(case.last_row))
    seconds, (decision,) = timed(lambda: case.model.trace(case.context(case.last_row, scenarios), [None]))
    assert decision.status == "optimal"
    return {
        "Work": f"One decision, {' x '.join(map(str, branching))}",
        "Ours (s)": seconds,
        "Drawing the tree (s)": drawing,
        "Peak memory (MB)": peak_megabytes(),
    }


def run(quick: bool) -> list[dict]:
    shapes = [[40, 30]] if quick else [[150, 100], [30, 25, 20], [100, 100, 100]]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        decisions = list(pool.map(_decision, shapes))
    return [_frontier(shapes[0], 4 if quick else 20), *decisions]
