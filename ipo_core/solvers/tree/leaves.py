"""The leaves' returns as dense blocks, so that all of them are eliminated by batched products."""

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats, Ints
from ipo_core.solvers.program import Returns
from ipo_core.solvers.tree.standard import Standard

_CACHED_VALUES = 15_000


class Leaves:
    """Each leaf's return plus the CVaR threshold, as an affine map of the free variables and the threshold.

    Siblings depend on the same few variables, and fill blocks of equal height. The threshold is the last
    variable. Leaves without probability are left out.
    """

    def __init__(self, returns: Returns, standard: Standard) -> None:
        kept = np.flatnonzero(returns.probability > 0)
        self.probability = returns.probability[kept]
        payoff, factors = returns.payoff[kept], returns.payoff.shape[1]
        group = np.zeros(len(kept), dtype=np.intp) if returns.group is None else returns.group[kept]
        fixed = (returns.loadings @ standard.fixed).reshape(-1, factors)
        self.constant = np.einsum("sf,sf->s", payoff, fixed[group])
        self.size = len(standard.free) + 1
        columns, loadings = _dense(returns.loadings[:, standard.free], factors)

        counts = np.bincount(group, minlength=len(columns))
        height = -(-len(kept) // np.count_nonzero(counts))
        self.siblings = height
        """How many leaves a parent has on average."""
        blocks = -(-counts // height)
        owner = np.repeat(np.arange(len(counts)), blocks)
        slots = np.arange(len(kept)) + (_starts(blocks) * height - _starts(counts))[group]
        self._slots = None if len(owner) * height == len(kept) else slots
        padded = np.zeros((len(owner) * height, factors))
        padded[slots] = payoff
        self.columns: Ints = columns[owner]
        """(blocks, width)"""
        self._blocks = loadings[owner].mT @ padded.reshape(len(owner), height, factors).mT
        self._blocks[:, -1] = 1.0
        self._curvature = np.empty((*self.columns.shape, self.columns.shape[1]))

    def _padded(self, values: Floats) -> Floats:
        """(blocks, 1, height)"""
        blocks, _, height = self._blocks.shape
        if self._slots is not None:
            values = np.bincount(self._slots, values, blocks * height).astype(float, copy=False)
        return values.reshape(blocks, 1, height)

    def times(self, v: Floats) -> Floats:
        """(leaves,), without the constant."""
        values = (v[self.columns][:, None] @ self._blocks).ravel()
        return values if self._slots is None else values[self._slots]

    def weighted(self, weights: Floats) -> Floats:
        """(variables,): the weighted sum of the leaves' gradients."""
        sums = self._blocks @ self._padded(weights).mT
        return np.bincount(self.columns.ravel(), sums.ravel(), self.size).astype(float, copy=False)

    def curvature(self, weights: Floats) -> Floats:
        """(blocks, width, width): the weighted sum of their outer products."""
        padded, batch = self._padded(weights), max(1, _CACHED_VALUES // self._blocks[0].size)
        for first in range(0, len(padded), batch):
            at = slice(first, first + batch)
            np.matmul(self._blocks[at] * padded[at], self._blocks[at].mT, out=self._curvature[at])
        return self._curvature


def _starts(counts: Ints) -> Ints:
    return np.cumsum(counts) - counts


def _dense(loadings: sparse.csr_array, factors: int) -> tuple[Ints, Floats]:
    """Each group's (width,) variables and (factors, width) loadings. The threshold pads and ends them."""
    entries, (rows, threshold) = loadings.tocoo(), loadings.shape
    group, factor = np.divmod(entries.row.astype(np.intp), factors)
    used, which = np.unique(group * threshold + entries.col, return_inverse=True)
    owner, column = np.divmod(used, threshold)
    counts = np.bincount(owner, minlength=rows // factors)
    place = np.arange(len(used)) - _starts(counts)[owner]
    columns = np.full((len(counts), counts.max() + 1), threshold)
    columns[owner, place] = column
    dense = np.zeros((len(counts), factors, columns.shape[1]))
    dense[group, factor, place[which]] = entries.data
    return columns, dense
