"""Without residuals the constraint counts scenarios, and is linear once those that keep it are chosen."""

import numpy as np

from ipo_core.models.chance.problem import ROUNDING, ChanceProblem, ChanceSolution
from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.program import Rows

_ROUNDS = 10
# Among more scenarios than this, the gaps between neighbours are too small to be worth a linear program.
_MOST_SCENARIOS = 2000
_MARGIN = 1e-9


def on_the_edge(problem: ChanceProblem, answer: ChanceSolution) -> ChanceSolution:
    """The most return that meets the constraint in the answer's best scenarios, until that gains nothing."""
    program, surplus, returns = problem.program, problem.surplus, problem.surplus.returns
    if not answer.satisfied or len(returns.probability) > _MOST_SCENARIOS:
        return answer
    slopes = returns.payoff @ returns.loadings + returns.linear
    least = surplus.required_return - returns.offset + _MARGIN
    if program.indicators:
        program = program.fixed(answer.x[program.indicators.columns] > 0.5)
    for _ in range(_ROUNDS):
        order = np.argsort(least - slopes @ answer.x, kind="stable")
        kept = order[: returns.probability[order].cumsum().searchsorted(problem.probability - ROUNDING) + 1]
        row, column = slopes[kept].nonzero()
        rows = Rows(
            "chance constraint",
            None,
            row,
            column,
            slopes[kept][row, column],
            least[kept],
            np.full(len(kept), np.inf),
        )
        better = problem.answer(solve_linear(program.adding(rows), -program.returns.mean), answer.duals)
        if better is None or not better.satisfied or better.expected <= answer.expected + ROUNDING:
            break
        answer = better
    return answer
