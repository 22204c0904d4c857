"""Counts, least holdings and fixed costs: a search over the switches, around either method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ipo_core.arrays import Bools, Floats
from ipo_core.models.promise.problem import Answer, Method, Problem, best
from ipo_core.models.promise.steps import PENALTY, blur_for
from ipo_core.solvers.feasibility import cheapest
from ipo_core.solvers.solver import PERCENT

_ROUNDS = 8
_MOST_NODES = 200


def solve_continuous(problem: Problem, method: Method, starts: Sequence[Floats]) -> Answer | None:
    """None if the mandate cannot be met."""
    top = problem.answer(cheapest(problem.program, -problem.program.returns.mean))
    return top if top is None or top.kept else method(problem, top, starts)


def solve_switched(problem: Problem, method: Method, top: Answer, starts: Sequence[Floats]) -> Answer:
    """The best of some settings of the switches, each solved in full.

    The first keeps the largest positions of the relaxed answer. Later ones are the best under the
    cushion's tangents at the answers so far (outer approximation; Duran and Grossmann, 1986).
    """
    program, switches = problem.program, problem.program.switches
    assert switches is not None
    relaxed = solve_continuous(replace(problem, program=program.relaxed()), method, starts) or top
    sizes = relaxed.x[switches.controls].max(axis=1)
    reward = np.zeros(program.size)
    reward[switches.columns] = sizes - np.maximum(switches.least / 2, 1e-6)
    answers, points, tried = [top, *filter(None, map(problem.answer, starts))], [relaxed.x, top.x], set()
    pending = [
        x for x in (cheapest(program, -reward), *(answer.x for answer in answers[1:])) if x is not None
    ]
    # Assets that none of these books holds are left out of the search, which keeps it small.
    usable = switches.is_forward | (np.array([*points, *pending])[:, switches.controls[:, 0]] > 0).any(axis=0)
    for _ in range(_ROUNDS + len(pending)):
        x = pending.pop(0) if pending else _most_promising(problem, points, usable)
        if x is None:
            break
        on = x[switches.columns] > 0.5
        if on.tobytes() in tried:
            if any(np.allclose(x, point, atol=1e-4) for point in points):
                break
            points.append(x)
            continue
        tried.add(on.tobytes())
        answer = solve_continuous(replace(problem, program=program.fixed(on)), method, [relaxed.x])
        if answer is not None:
            answers.append(answer)
            points += [x, answer.x]
    return best(answers)


def _most_promising(problem: Problem, points: list[Floats], usable: Bools) -> Floats | None:
    program, odds, switches = problem.program, problem.odds, problem.program.switches
    assert switches is not None
    lower, upper, matrix, row_lower, row_upper, _ = program.constraints
    tangents = [odds.tangent(x, problem.probability, blur_for(odds.lead(x))).gradient for x in points]
    cushions = np.array([odds.lead(x).floor(problem.probability) for x in points])
    levels = (np.array(tangents) * points).sum(axis=1) - cushions
    whole, upper = np.zeros(program.size + 1), upper.copy()
    whole[switches.columns], upper[switches.columns[~usable]] = 1, 0.0
    # The last variable is the missing cushion, in percent.
    found = milp(
        PERCENT * np.r_[-PERCENT * program.returns.mean, PENALTY],
        integrality=whole,
        bounds=Bounds(np.r_[lower, 0.0], np.r_[upper, np.inf]),
        constraints=[
            LinearConstraint(sparse.hstack([matrix, np.zeros((matrix.shape[0], 1))]), row_lower, row_upper),
            LinearConstraint(np.c_[PERCENT * np.array(tangents), np.ones(len(points))], PERCENT * levels),
        ],
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 1e-3},
    )
    return None if found.x is None else np.maximum(found.x[:-1], 0.0)
