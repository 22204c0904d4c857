"""Seeded Programs with a few switches, and their optimum by trying every setting."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np

from ipo_core.risk import risk_measure
from ipo_core.solvers.choose import SolverOptions
from ipo_core.solvers.continuous import ContinuousSolver
from ipo_core.solvers.discrete.search import Search
from ipo_core.solvers.discrete.search_space import SearchSpace
from ipo_core.solvers.solver import Objective
from tests.solvers.random_programs import LIMITS, POLICIES, draws, program_of, under_cap

RISKS = ["variance", "mad", "cvar"]


def solver(**keys):
    return SolverOptions(**keys).make_solver()


def search_for(program, objective):
    return Search(SearchSpace(program), objective, defaultdict(ContinuousSolver))


def random_program(rng):
    """At most seven switches: the forwards of four currencies, or some assets and forwards together."""

    def sometimes(chance=0.3):
        return rng.random() < chance

    def any_of(*options):
        return options[rng.integers(len(options))]

    overlay_only = sometimes(0.4)
    assets, currencies = (8, 4) if overlay_only else any_of((4, 3), (6, 2))
    mandate = {
        "hedging": any_of(*POLICIES[overlay_only:]),
        "pairs": "all",
        "max_cash": any_of(0.0, 0.03, 0.1),
        "limits": [limit for limit in LIMITS if sometimes(0.12)],
    }
    mandate |= {key: 0.2 for key in ("max_overlay", "max_forward") if sometimes(0.25)}
    costs = {key: 0.001 * rng.random() for key in ("asset", "spot", "forward_spread") if sometimes(0.6)}
    if mandate["max_cash"] and sometimes(0.6):
        costs["margin"] = 0.1
    if sometimes(0.6):
        costs["forward_fixed"] = any_of(1e-6, 1e-4, 5e-4)
    if sometimes(0.5) or (overlay_only and "forward_fixed" not in costs):
        mandate["max_forwards"] = any_of(1, 2)
    if not overlay_only:
        mandate |= any_of(
            {"max_assets": 2},
            {"min_holding": 0.2},
            {"max_assets": 3, "min_holding": 0.15, "max_weight": 0.45},
            {"min_assets": 3, "min_holding": 0.1},
            {"min_assets": 3, "max_assets": 3, "min_holding": 0.05, "max_assets_in": {"USD": 1}},
            {"max_assets_in": {"equity": 1, "EUR": 1}},
        )
    held = rng.dirichlet(np.ones(assets)) if sometimes() else None
    if held is not None and sometimes():
        mandate["max_turnover"] = 0.5
    chances = rng.dirichlet(np.full(40, 3.0)) if sometimes() else None
    return program_of(draws(rng, 40, assets, currencies), currencies, mandate, costs, held, chances)


def hard_program(assets, most, scenarios=60, currencies=4):
    """Many alike assets, of which few may be held."""
    returns = np.random.default_rng(assets).normal(0.004, 0.03, (scenarios, assets + currencies - 1))
    mandate = {"max_assets": most, "min_holding": 0.05, "pairs": "all", "max_forwards": 1}
    return program_of(returns, currencies, mandate, {"asset": 0.0005, "forward_spread": 0.0001})


def brute_force(program, objective):
    """The least objective and its setting; infinity and None if no setting has a portfolio."""
    sizer, best = ContinuousSolver(), (np.inf, None)
    counts, first = [rows for rows in program.rows if rows.name == "count"], program.indicators.columns[0]
    for setting in product([False, True], repeat=len(program.indicators.names)):
        on = np.array(setting)
        if all(rows.lower[0] <= on[rows.column - first].sum() <= rows.upper[0] for rows in counts):
            x = sizer.solve(program.fixed(on), objective).x
            if x is not None and objective.value(program, x) < best[0] - 1e-12:
                best = objective.value(program, x), on
    return best


def goals(rng, kind, program):
    """Least risk, a run of targets to beyond the top, most return, two trade-offs and two caps."""
    safest, exact = Objective(risk_measure(kind, 0.9)), solver(solver="exact")
    boldest = replace(safest, aversion=0.0, reward=1.0)
    ends = [exact.solve(program, objective).x for objective in (safest, boldest)]
    if ends[0] is None:
        return [(program, safest), (program, boldest)]
    low, high = (program.returns.expected(x) for x in ends)
    least, most = (safest.value(program, x) for x in ends)
    targets = [*np.linspace(low, high - 1e-11, 4), high + 1e-5]
    objectives = [
        safest,
        *(replace(safest, target=float(target)) for target in targets),
        boldest,
        replace(boldest, aversion=rng.uniform(0.02, 0.5)),
        replace(boldest, aversion=rng.uniform(0.5, 10), squared=kind == "variance"),
    ]
    capped = (under_cap(program, boldest, cap) for cap in (least + 0.3 * (most - least) + 1e-5, least - 1e-4))
    return [*((program, objective) for objective in objectives), *((each, boldest) for each in capped)]


def check_answer(program, objective, solution):
    """Feasible, with exact zeros where closed, and prices that belong to its own setting."""
    x, indicators = solution.x, program.indicators
    assert objective.accepts(program, x)
    assert set(x[indicators.columns]) <= {0.0, 1.0}
    on = x[indicators.columns] == 1
    assert not x[indicators.controls[~on]].any()
    assert len(solution.duals.rows) == len(program.fixed(on).constraints.row_lower)
