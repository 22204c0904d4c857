"""A predictor-corrector interior-point method (Mehrotra, 1992) for a linear program with a CVaR in it:

    minimise    cost @ z + aversion x (t + sum_s p_s u_s / (1 - alpha))
    subject to  A z = sides,  z >= 0,  u_s >= loss_s(z) - t,  u_s >= 0

where s runs over the leaves, p_s is a leaf's probability and t is the threshold of the tail.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats
from ipo_core.solvers.tree.leaves import Leaves
from ipo_core.solvers.tree.newton import Newton

_GAP, _ROWS, _COSTS = 2e-11, 1e-10, 1e-9
"""The aims for the duality gap, the largest miss of a row, and the total miss of the reduced costs."""
_FINE_GAP, _POLISHES, _BINDING = 1e-14, 4, 1e-4
"""A few more steps aim for this gap, unless the linking row's multiplier is above the last."""
_ENOUGH = 20.0
"""A search that stalls within this multiple of the aims has still proven its answer."""
_PATIENCE = 30
_DAMPING, _ROW_DAMPING = 1e-10, 1e-6
"""Proximal terms. They shorten a step without moving the optimum."""
_LEAST_DAMPING = 1e-7
"""As a share of the rows' first."""
_LEAF_WEIGHT = 10.0
"""Of a leaf against its parent on the central path. It changes the number of steps, not the answer."""
_CORRECTORS = 2
_FIRST_GAP = 0.1


class Answer(NamedTuple):
    v: Floats
    multipliers: Floats
    """(rows,)"""
    tail: Floats
    """(leaves,): each one's weight in the objective."""


@dataclass(eq=False)
class _Point:
    """A point or a step. `primal` and `dual` are the complementary pairs, which imply the threshold."""

    primal: Floats
    dual: Floats
    equal: Floats
    """The equalities' multipliers."""

    def max_step(self, step: "_Point") -> tuple[float, float]:
        """How much of a step the primal and the dual side can take and stay positive."""
        primal, dual = (step.primal / self.primal).min(), (step.dual / self.dual).min()
        return 1 / max(-primal, 0.5), 1 / max(-dual, 0.5)

    def products(self, step: "_Point", primal: float, dual: float) -> Floats:
        return (self.primal + min(primal, 1) * step.primal) * (self.dual + min(dual, 1) * step.dual)


class Interior:
    """Minimises cost @ v + aversion x CVaR, with v >= 0 and matrix @ v >= sides, equal in the first rows.

    The pairs are v, the rows' slacks, each leaf's loss beyond the threshold and its room short of it.
    `mass` and `row_mass` are the probabilities of the variables' and rows' nodes: the central path is
    weighted by them, since a node's prices are of that size. The `linking` last rows span the tree.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        equalities: int,
        linking: int,
        leaves: Leaves | None,
        mass: Floats,
        row_mass: Floats,
    ) -> None:
        rows, count = matrix.shape
        self._count, self._equalities, self._linking, self._leaves = count, equalities, linking, leaves
        self._matrix = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(rows, count + 1))
        self._transposed = self._matrix.T.tocsr()
        blocks = leaves.columns if leaves else np.zeros((0, 0), dtype=np.intp)
        self._newton = Newton(self._matrix, blocks, linking)
        leaf = _LEAF_WEIGHT * leaves.probability * leaves.siblings if leaves else np.zeros(0)
        ends = np.cumsum([0, count, rows - equalities, len(leaf), len(leaf)])
        self._v, self._slack, self._beyond, self._room = map(slice, ends[:-1], ends[1:])
        self._weight = np.concatenate([mass, row_mass[equalities:], leaf, leaf / 5])
        self._weight /= self._weight.sum()
        self._mass, self._row_mass = np.append(mass, 1.0), row_mass
        self._row_damping = _ROW_DAMPING / row_mass
        self._row_damping[rows - linking :] = _DAMPING**1.5

    def solve(self, cost: Floats, sides: Floats, aversion: float, alpha: float) -> Answer | None:
        """None if it stalls, as it does when nothing is feasible."""
        point, cost = self._start(sides, aversion, alpha), np.append(cost, aversion)
        best, least, mark, waited = None, _ENOUGH, np.inf, 0
        damping, undamped, polished = 1.0, np.inf, 0
        while waited < _PATIENCE:
            multipliers, tail = np.concatenate([point.equal, point.dual[self._slack]]), point.dual[self._room]
            costs = cost - self._transposed @ multipliers
            costs[self._v] -= point.dual[self._v]
            if self._leaves:
                costs -= self._leaves.weighted(tail)
            rows = sides - self._matrix @ np.append(point.primal[self._v], 0.0)
            rows[self._equalities :] += point.primal[self._slack]
            gap = float(point.primal @ point.dual)
            row_miss = max(np.abs(rows).max() / _ROWS, np.abs(multipliers * rows).sum() / _COSTS)
            miss = np.max([gap / _GAP, row_miss, np.abs(costs).sum() / _COSTS])
            if miss < max(least, 1):
                best, least = Answer(point.primal[self._v].copy(), multipliers, tail.copy()), miss
            if least <= 1:
                # Without a binding target only the tie-break decides most nodes, and specks remain there.
                is_bound = self._linking and multipliers[-1] > _BINDING
                if is_bound or gap < _FINE_GAP or miss > 1 or (polished := polished + 1) > _POLISHES:
                    break
            if not np.isfinite(miss):
                break
            mark, waited = (miss, 0) if miss < mark / 2 else (mark, waited + (5 if best else 1))
            if 100 * row_miss > gap / _GAP and np.abs(rows).max() > 2 * undamped:
                damping /= 5  # it is holding the rows back
            # Wealth is dear near the highest return, and the same damping would stop its price from moving.
            price = np.abs(point.equal / self._row_mass[: self._equalities]).sum() / max(1, self._equalities)
            eased = max(damping / max(1.0, price) ** 2, _LEAST_DAMPING)
            length = self._advance(point, np.concatenate([costs, rows]), gap, eased)
            undamped = (1 - length) * np.abs(rows).max()
        return best

    def _start(self, sides: Floats, aversion: float, alpha: float) -> _Point:
        """Near the smallest v that meets the equalities. The leaves' own equations hold from here on."""
        equalities, leaves = self._equalities, self._leaves
        is_equal = np.arange(len(sides)) < equalities
        self._newton.factorise(self._mass, np.where(is_equal, 1e-8, 1e2) / self._row_mass, None)
        v = self._newton.solve(np.concatenate([0 * self._mass, sides * is_equal]))[: self._count + 1]
        v = np.append(np.maximum(v[:-1], 0.05), 0.0)
        primal, products = np.ones(len(self._weight)), _FIRST_GAP * self._weight
        primal[self._v] = v[:-1]
        primal[self._slack] = np.maximum(np.abs(self._matrix @ v - sides)[equalities:], 0.1)
        dual = products / primal
        if leaves:
            share, most = min(0.5, 1 - alpha), aversion * leaves.probability / (1 - alpha)
            dual[self._room], dual[self._beyond] = share * most, (1 - share) * most
            beyond, room = (products[part] / dual[part] for part in (self._beyond, self._room))
            returns = leaves.times(v) + leaves.constant
            returns += leaves.probability @ (room - beyond - returns)
            primal[self._beyond] = np.maximum(np.maximum(-returns, 0) + beyond, room - returns)
            primal[self._room] = primal[self._beyond] + returns
        return _Point(primal, dual, np.zeros(equalities))

    def _advance(self, point: _Point, residuals: Floats, gap: float, damping: float) -> float:
        """One of Mehrotra's steps, with Gondzio's further correctors while they lengthen it; its length."""
        ratio = point.primal / point.dual
        by_variable, by_row = _DAMPING * self._mass, damping * self._row_damping
        by_variable[self._v] += 1 / ratio[self._v]
        by_row[self._equalities :] += ratio[self._slack]
        stiffness = 1 / (ratio[self._beyond] + ratio[self._room])
        self._newton.factorise(
            by_variable, by_row, self._leaves.curvature(stiffness) if self._leaves else None
        )

        step = self._step(-point.primal, residuals, ratio, stiffness)
        longest = point.max_step(step)
        centring = min(1.0, float(point.products(step, *longest).sum()) / gap) ** 3
        centre = max(centring * gap, 0.1 * (_GAP if gap > _GAP else _FINE_GAP)) * self._weight
        # The second-order term of a predictor that got nowhere would only mislead.
        trust = min(1.0, 2 * np.sqrt(longest[0] * longest[1]))
        aim = (centre - trust * step.primal * step.dual) / point.dual - point.primal
        step = self._step(aim, residuals, ratio, stiffness)
        longest = point.max_step(step)
        for _ in range(_CORRECTORS):
            if min(longest) > 0.8:
                break
            products, most = point.products(step, longest[0] + 0.3, longest[1] + 0.3), 10 * centre
            aim += (
                np.maximum(np.minimum(np.maximum(products, 0.1 * centre), most) - products, -most)
                / point.dual
            )
            other = self._step(aim, residuals, ratio, stiffness)
            further = point.max_step(other)
            if np.minimum(further, 1).sum() < 1.01 * np.minimum(longest, 1).sum():
                break
            step, longest = other, further
        primal, dual = (min(1.0, 0.995 * side) for side in longest)
        point.primal += primal * step.primal
        point.dual += dual * step.dual
        point.equal += dual * step.equal
        return primal

    def _step(self, aim: Floats, residuals: Floats, ratio: Floats, stiffness: Floats) -> _Point:
        """The step that clears the residuals, with primal + ratio x dual = aim in every pair."""
        v, first_row, leaves = self._v, self._count + 1, self._leaves
        first_slack = first_row + self._equalities
        right, pull = residuals.copy(), aim[self._room] - aim[self._beyond]
        right[v] -= aim[v] / ratio[v]
        right[first_slack:] += aim[self._slack]
        if leaves:
            right[:first_row] -= leaves.weighted(stiffness * pull)
        solved, dual = self._newton.solve(right), np.empty_like(aim)
        dual[v], dual[self._slack] = (aim[v] - solved[v]) / ratio[v], solved[first_slack:]
        if leaves:
            np.multiply(stiffness, pull - leaves.times(solved[:first_row]), out=dual[self._room])
            np.negative(dual[self._room], out=dual[self._beyond])
        primal = aim - ratio * dual
        primal[v] = solved[v]
        return _Point(primal, dual, solved[first_row:first_slack])
