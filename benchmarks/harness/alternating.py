"""Liu and Wei's Algorithm 1: a cone program at fixed chances by sample, then new chances.

The chance model's own method is timed and tested against it.
"""

import clarabel
import numpy as np
from scipy import sparse
from scipy.special import ndtri

from ipo_core.arrays import Floats
from ipo_core.models.chance.conic import Cones, Restricted, Solved
from ipo_core.models.chance.convex_step import AIM, nearest_vertex
from ipo_core.models.chance.problem import ChanceProblem, ChanceSolution
from ipo_core.solvers.solver import PERCENT

ROUNDS = 30
_STEP = 0.5
_SETTLED = 1e-4
# A chance of 1 would need infinitely many deviations.
_SUREST = 1 - 1e-9


def alternate(problem: ChanceProblem) -> ChanceSolution | None:
    """None if no book was found to meet the paper's bound (23): an even chance or better in every sample."""
    cones, surplus = _ConeProgram(problem), problem.surplus
    chances = np.full(len(surplus.required_return), max(problem.probability, 0.5))
    solved = cones.solve(chances)
    # If equal chances ask too much of the worst samples, start from those of a book with the most slack.
    for level in np.linspace(0.5, chances[0], 3) if solved is None else ():
        safest = cones.solve(np.full(len(chances), level), safest=True)
        if safest is None or (reached := surplus.distribution(safest.x).chances()).min() < 0.5:
            return None
        if reached.mean() >= problem.probability:
            chances = np.minimum(reached, _SUREST)
            solved = cones.solve(chances)
            break
    x = None
    for _ in range(ROUNDS):
        if solved is None:
            break
        x, mixture = solved.x, surplus.distribution(solved.x)
        worth = cones.multipliers(solved) * mixture.deviation * np.exp(ndtri(chances) ** 2 / 2)
        move = _STEP * (
            _next_chances(np.clip(mixture.chances(), 0.5, _SUREST), worth, problem.probability) - chances
        )
        if np.linalg.norm(move) < _SETTLED:
            break
        chances = chances + move
        solved = cones.solve(chances)
    if x is None:
        return None
    answers = [problem.answer(nearest_vertex(problem, x, problem.probability, AIM)), problem.answer(x)]
    return next((answer for answer in answers if answer is not None and answer.satisfied), None)


def _next_chances(reached: Floats, worth: Floats, probability: float) -> Floats:
    """The linear program (SQ2), solved by sorting: spend the surplus where a lower chance gains most.

    The paper maximises this objective. That would raise the chances that bind, which are at their limit
    already, so the book could never change; it must be minimised.
    """
    excess = max(0.0, reached.sum() - probability * len(reached))
    binding = worth > 1e-6 * worth.max()
    order = np.argsort(-worth, kind="stable")[: binding.sum()]
    room = reached[order] - 0.5
    chances = reached.copy()
    chances[order] -= np.clip(excess - (room.cumsum() - room), 0.0, room)
    # The others tie. They share what is left, so that none of them starts to bind for nothing.
    left, spare = excess - room.sum(), np.where(binding, 0.0, reached - 0.5)
    return chances - spare * min(1.0, left / spare.sum()) if left > 0 and spare.any() else chances


class _ConeProgram:
    """The paper's (SQ1), kept small: samples see only the drivers' exposures and one norm a market.

    In percent, the extra variables are those exposures, the mean return, the norms and the least slack.
    """

    def __init__(self, problem: ChanceProblem) -> None:
        program, surplus = problem.program, problem.surplus
        residuals, returns = surplus.residuals, surplus.returns
        self._restricted = Restricted(program, (program.constraints.upper > 0) | (surplus.origin != 0))
        columns = self._restricted.columns
        scores, exposures = surplus.reduced(1e-11, 400)
        samples, rank = len(scores), len(exposures) + 1
        risky = np.isin(surplus.assets, columns) & (residuals.variance > 0)
        markets = np.unique(residuals.currency_of[risky])
        self._growth, self._width = residuals.growth[:, markets], len(columns) + rank + len(markets) + 1
        self._norms = len(columns) + rank + np.arange(len(markets))
        self._cost = np.r_[-PERCENT * program.returns.mean[columns], np.zeros(rank + len(markets) + 1)]

        definitions = np.zeros((rank, self._width))
        definitions[:, : len(columns)] = PERCENT * np.vstack([exposures, returns.mean])[:, columns]
        definitions[:, len(columns) : len(columns) + rank] = -np.eye(rank)
        blocks, self._cones = [sparse.coo_array(definitions)], [clarabel.ZeroConeT(rank)]
        head_limits = [np.zeros(rank)]
        for market, norm in zip(markets, self._norms, strict=True):
            members = risky & (residuals.currency_of == market)
            values = np.r_[-1.0, -PERCENT * np.sqrt(residuals.variance[members])]
            places = np.arange(len(values)), np.r_[norm, np.searchsorted(columns, surplus.assets[members])]
            blocks.append(sparse.coo_array((values, places), (len(values), self._width)))
            self._cones.append(clarabel.SecondOrderConeT(len(values)))
            head_limits.append(0.0 + values * np.r_[0.0, surplus.origin[surplus.assets[members]]])
        self._head, self._head_limits = sparse.vstack(blocks), np.concatenate(head_limits)

        # Each sample's cone is its mean surplus, then each market's norm times the deviations required.
        self._firsts = np.arange(samples) * (len(markets) + 1)
        means = sparse.coo_array(
            np.c_[-scores, -np.ones(samples), np.zeros_like(self._growth), np.ones(samples)]
        )
        self._means = means.data, self._firsts[means.row], len(columns) + means.col
        self._limits = np.zeros(samples * (len(markets) + 1))
        self._limits[self._firsts] = PERCENT * (returns.offset - surplus.required_return - AIM)
        cone = clarabel.SecondOrderConeT(len(markets) + 1) if len(markets) else clarabel.NonnegativeConeT(1)
        self._cones += [cone] * samples

    def solve(self, chances: Floats, *, safest: bool = False) -> Solved | None:
        """Most return with each sample's chance reached or, if `safest`, the most slack in all of them."""
        required = -ndtri(chances)[:, None] * self._growth
        rows = self._firsts[:, None] + 1 + np.arange(len(self._norms))
        parts = required.ravel(), rows.ravel(), np.tile(self._norms, len(chances))
        value, row, column = (np.r_[mixture, part] for mixture, part in zip(self._means, parts, strict=True))
        samples = sparse.coo_array((value, (row, column)), (len(self._limits), self._width))
        slack = np.eye(1, self._width, self._width - 1)
        last = clarabel.NonnegativeConeT(1) if safest else clarabel.ZeroConeT(1)
        limits = np.r_[self._head_limits, self._limits, PERCENT * safest]
        added = Cones(
            sparse.vstack([self._head, samples, sparse.coo_array(slack)]), limits, [*self._cones, last]
        )
        return self._restricted.minimise(-slack[0] if safest else self._cost, added)

    def multipliers(self, solved: Solved) -> Floats:
        """(samples,): those of constraint (19)."""
        return solved.cone_duals[self._head.shape[0] + self._firsts]
