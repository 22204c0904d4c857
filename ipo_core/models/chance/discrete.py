"""Counts, least holdings and fixed costs: a search over the indicators, around the direct method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats
from ipo_core.models.chance.convex_step import PENALTY, bandwidth_for
from ipo_core.models.chance.direct import solve_direct
from ipo_core.models.chance.problem import ChanceProblem, ChanceSolution, best, richest
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.mixed_integer import best_found, loaded
from ipo_core.solvers.solver import PERCENT

_ROUNDS = 8
_MOST_NODES = 200


def solve_continuous(problem: ChanceProblem, starts: Sequence[Floats]) -> ChanceSolution | None:
    """None if the mandate cannot be met."""
    top = problem.answer(richest(problem.program))
    return top if top is None or top.satisfied else solve_direct(problem, top, starts)


def solve_discrete(problem: ChanceProblem, top: ChanceSolution, starts: Sequence[Floats]) -> ChanceSolution:
    """The best of some settings of the indicators, each solved in full.

    The first keeps the largest positions of the relaxed answer. Later ones are the best under the
    quantile's tangents at the answers so far (outer approximation; Duran and Grossmann, 1986).
    """
    program, indicators = problem.program, problem.program.indicators
    assert indicators is not None
    relaxed = solve_continuous(replace(problem, program=program.relaxed()), starts) or top
    sizes = relaxed.x[indicators.controls].max(axis=1)
    reward = np.zeros(program.size)
    reward[indicators.columns] = sizes - np.maximum(indicators.least / 2, 1e-6)
    answers, points, tried = [top, *filter(None, map(problem.answer, starts))], [relaxed.x, top.x], set()
    pending = [
        x for x in (solve_linear(program, -reward), *(answer.x for answer in answers[1:])) if x is not None
    ]
    # Assets that none of these books holds are left out of the search, which keeps it small.
    usable = indicators.two_sided | (np.array([*points, *pending])[:, indicators.controls[:, 0]] > 0).any(
        axis=0
    )
    for _ in range(_ROUNDS + len(pending)):
        x = pending.pop(0) if pending else _most_promising(problem, points, usable)
        if x is None:
            break
        on = x[indicators.columns] > 0.5
        if on.tobytes() in tried:
            if any(np.allclose(x, point, atol=1e-4) for point in points):
                break
            points.append(x)
            continue
        tried.add(on.tobytes())
        answer = solve_continuous(replace(problem, program=program.fixed(on)), [relaxed.x])
        if answer is not None:
            answers.append(answer)
            points += [x, answer.x]
    return best(answers)


def _most_promising(problem: ChanceProblem, points: list[Floats], usable: Bools) -> Floats | None:
    program, surplus, indicators = problem.program, problem.surplus, problem.program.indicators
    assert indicators is not None
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    tangents = [
        surplus.tangent(x, problem.probability, bandwidth_for(surplus.distribution(x))).gradient
        for x in points
    ]
    quantiles = np.array([surplus.distribution(x).lower_quantile(problem.probability) for x in points])
    levels = (np.array(tangents) * points).sum(axis=1) - quantiles
    upper = upper.copy()
    upper[indicators.columns[~usable]] = 0.0
    # The last variable is the missing quantile, in percent.
    rows = [[matrix, None], [PERCENT * np.array(tangents), np.ones((len(points), 1))]]
    highs = loaded(
        PERCENT * np.r_[-PERCENT * program.returns.mean, PENALTY],
        (np.r_[lower, 0.0], np.r_[upper, np.inf]),
        sparse.block_array(rows, format="csr"),
        (np.r_[row_lower, PERCENT * levels], np.r_[row_upper, np.full(len(points), np.inf)]),
        indicators.columns,
        {"mip_max_nodes": _MOST_NODES, "mip_rel_gap": 1e-3},
    )
    found = best_found(highs)
    return None if found is None else np.maximum(found[:-1], 0.0)
