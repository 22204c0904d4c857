"""A Program and its Objective as one mixed-integer problem in matrices, with returns in percent."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.solvers.discrete.search_space import SearchSpace
from ipo_core.solvers.solver import PERCENT, Objective


@dataclass(frozen=True, eq=False)
class MixedIntegerProgram:
    """Minimise cost @ z + offset. The Program's variables come first in z, and the risk last."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    indicators: Ints
    deviations: Ints
    """For variance, the variables whose squares sum to it; otherwise none, and the problem is linear."""
    squared: bool
    """The last variable is the variance, not the standard deviation."""
    rooted: bool
    """The Objective's value is the square root of this problem's."""

    def value(self, value: float) -> float:
        """A value of this problem in the objective's own units."""
        return (float(np.sqrt(max(value, 0.0))) if self.rooted else value) / PERCENT


class _Blocks:
    def __init__(self) -> None:
        self.lower: list[Floats] = []
        self.upper: list[Floats] = []
        self.rows: list[tuple[dict[int, sparse.csr_array], Floats, Floats]] = []

    def variables(self, count: int, lower: Floats | float = -np.inf, upper: Floats | float = np.inf) -> int:
        self.lower.append(np.full(count, lower))
        self.upper.append(np.full(count, upper))
        return len(self.lower) - 1

    def require(self, terms: dict[int, object], lower: Floats | float, upper: Floats | float) -> None:
        blocks = {at: sparse.csr_array(block) for at, block in terms.items()}
        count = next(iter(blocks.values())).shape[0]
        self.rows.append((blocks, np.full(count, lower), np.full(count, upper)))

    def matrix(self) -> sparse.csr_array:
        grid = [
            [terms.get(at, sparse.csr_array((len(low), len(side)))) for at, side in enumerate(self.lower)]
            for terms, low, _ in self.rows
        ]
        return sparse.block_array(grid, format="csr")


def formulate(space: SearchSpace, objective: Objective, excluded: list[Bools]) -> MixedIntegerProgram:
    """`excluded` are settings that the answer must differ from."""
    returns, columns, size = space.program.returns, space.indicators.columns, space.program.size
    lower, upper, matrix, row_lower, row_upper, _ = space.relaxation.constraints
    blocks = _Blocks()
    x = blocks.variables(size, lower, upper)
    blocks.require({x: matrix}, row_lower, row_upper)
    for setting in excluded:
        flips = np.zeros((1, size))
        flips[0, columns] = np.where(setting, -1.0, 1.0)
        blocks.require({x: flips}, 1.0 - setting.sum(), np.inf)
    if objective.target is not None:
        blocks.require(
            {x: PERCENT * returns.mean[None]}, PERCENT * (objective.target - returns.offset), np.inf
        )

    risky = bool(objective.aversion or space.cap)
    quadratic = risky and objective.risk.quadratic
    # The variance has the same best setting as its root unless it is traded against return.
    rooted = quadratic and not objective.squared and not objective.reward
    squared = quadratic and (objective.squared or rooted or not objective.aversion)
    most = PERCENT * space.cap.unscaled if space.cap else np.inf
    deviations = _add_risk(blocks, space, objective, most * abs(most) if squared else most) if risky else 0

    cost = np.zeros(sum(map(len, blocks.lower)))
    cost[:size] = -objective.reward * PERCENT * returns.mean
    if risky:
        cost[-1] = objective.aversion**2 if rooted else objective.aversion / (PERCENT if squared else 1.0)
    return MixedIntegerProgram(
        cost,
        -objective.reward * PERCENT * returns.offset,
        np.concatenate(blocks.lower),
        np.concatenate(blocks.upper),
        blocks.matrix(),
        np.concatenate([low for _, low, _ in blocks.rows]),
        np.concatenate([high for _, _, high in blocks.rows]),
        columns,
        np.arange(len(cost) - 1 - deviations, len(cost) - 1),
        squared,
        rooted,
    )


def _add_risk(blocks: _Blocks, space: SearchSpace, objective: Objective, most: float) -> int:
    """Adds the risk as the last variable, and returns how many deviations stand just before it."""
    returns, measure, x = space.program.returns, objective.risk, 0
    chance, factors = returns.probability, returns.loadings.shape[0]
    count, one = len(chance), np.ones((1, 1))
    held = blocks.variables(factors)
    blocks.require({x: returns.loadings, held: -sparse.eye_array(factors)}, 0.0, 0.0)
    if measure.quadratic and returns.group is None:
        root = PERCENT * returns.covariance.full_root()
        blocks.require({held: root, blocks.variables(len(root)): -sparse.eye_array(len(root))}, 0.0, 0.0)
        blocks.variables(1, 0.0, most)
        return len(root)
    outcomes, level = PERCENT * returns.blocks(), blocks.variables(1)
    each = blocks.variables(count, -np.inf if measure.quadratic else 0.0)
    risk = blocks.variables(1, -np.inf if measure.includes_mean else 0.0, most)
    if not measure.includes_mean:
        blocks.require({held: (chance @ outcomes)[None], level: -one}, 0.0, 0.0)
    # `each` is a scenario's shortfall below `level`: the mean, or for CVaR the quantile.
    weight = 1 / np.sqrt(chance.clip(1e-300)) if measure.quadratic else np.ones(count)
    terms = {held: outcomes, level: -np.ones((count, 1)), each: sparse.diags_array(weight)}
    blocks.require(terms, 0.0, 0.0 if measure.quadratic else np.inf)
    if measure.tail is None:
        return count
    tail, offset = measure.share_limits(chance)[None], PERCENT * returns.offset
    if measure.includes_mean:
        blocks.require(
            {x: -PERCENT * returns.linear[None], level: -one, each: tail, risk: -one}, offset, offset
        )
    else:
        blocks.require({each: tail, risk: -one}, 0.0, 0.0)
    return 0
