"""Collects variables and rows into a Program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ipo_core.arrays import Floats, Ints
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Bounds, Program, Returns, Rows, Rule, Switches


class Builder:
    def __init__(self) -> None:
        self.size = 0
        self.switches: Switches | None = None
        self.nodes: Ints = np.zeros(1, dtype=np.intp)
        """The nodes that new variables belong to. A tree sets it stage by stage."""
        self._owners: list[Ints] = []
        self._bounds: list[Bounds] = []
        self._rows: list[Rows] = []

    def variables(self, count: int, upper: float = np.inf) -> Linear:
        """`count` new variables at each current node, from 0 to `upper`."""
        columns = np.arange(self.size, self.size + len(self.nodes) * count)
        self.size += len(columns)
        self._owners.append(self.nodes.repeat(count))
        if upper < np.inf:
            self._bounds.append(Bounds(None, columns, 0.0, upper))
        return Linear.variables(columns.reshape(len(self.nodes), count))

    def require(
        self,
        name: str,
        sums: Linear,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        *,
        rule: Rule | None = None,
        of: Linear | None = None,
    ) -> None:
        """lower <= sums <= upper, as shares of each node's variable `of` if one is given."""
        if not sums.constant.size:
            return
        if of is not None:
            self._require_shares(name, sums, lower, upper, rule, of)
        elif sums.columns.shape[2] == 1 and (sums.coefficients == 1).all():
            low, high = (lower - sums.constant).ravel(), (upper - sums.constant).ravel()
            self._bounds.append(Bounds(rule, sums.columns.ravel(), low, high))
        else:
            self._rows.append(Rows.of(name, rule, sums, lower, upper))

    def _require_shares(
        self,
        name: str,
        sums: Linear,
        lower: Floats | float,
        upper: Floats | float,
        rule: Rule | None,
        of: Linear,
    ) -> None:
        low, high = (np.broadcast_to(side, sums.shape[1]) for side in (lower, upper))
        sides = (
            (low == high, low, 0.0, 0.0),
            (np.isfinite(low) & (low != high), low, 0.0, np.inf),
            (np.isfinite(high) & (low != high), high, -np.inf, 0.0),
        )
        for chosen, share, least, most in sides:
            if chosen.any():
                entries = np.flatnonzero(chosen)
                wealth = of[np.zeros_like(entries)]
                rows = Rows.of(name, rule, sums[entries] - wealth * share[entries], least, most)
                self._rows.append(replace(rows, wealth=wealth.columns.ravel()))

    def magnitude(self, name: str, sums: Linear) -> Linear:
        """At least the absolute value of `sums`, and equal to it wherever less is better."""
        below = self.variables(sums.shape[1])
        self.require(name, sums + below, lower=0.0)
        return sums + 2.0 * below

    def program(
        self,
        probability: Floats,
        payoff: Floats,
        loadings: Linear,
        certain: Linear,
        group: Ints | None = None,
    ) -> Program:
        """Scenario s returns payoff[s] @ loadings[its group] + `certain`; `loadings` has no constant."""
        row, column, value = loadings.triplets()
        matrix = sparse.csr_array((value, (row, column)), shape=(loadings.constant.size, self.size))
        returns = Returns(
            probability, payoff, matrix, certain.vector(self.size), certain.constant.item(), group
        )
        node = None if group is None else np.concatenate(self._owners)
        return Program(self.size, tuple(self._bounds), tuple(self._rows), returns, self.switches, node)
