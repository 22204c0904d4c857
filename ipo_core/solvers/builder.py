"""Collects variables and rows into a Program."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Bounds, ConstraintLabel, Indicators, Program, Returns, Rows, compressed


class Builder:
    def __init__(self) -> None:
        self.size = 0
        self.indicators: Indicators | None = None
        self.nodes: Ints = np.zeros(1, dtype=np.intp)
        """The nodes that new variables belong to. A tree sets it stage by stage."""
        self.slack: Mapping[ConstraintLabel, float] = {}
        """By how much to widen the bounds of the rows that are yet to come, by label."""
        self._owners: list[Ints] = []
        self._bounds: list[Bounds] = []
        self._rows: list[Rows] = []
        self._parameters = 0
        self._shifts: dict[int, tuple[Ints, Ints, Floats]] = {}
        """For each block of rows that has parameters, their triplets."""

    def parameters(self, count: int) -> Linear:
        """Constants of one node that `given` supplies later, so that rows are built once for many dates."""
        self._parameters += count
        return Linear.variables(~np.arange(self._parameters - count, self._parameters)[None])

    def given(self, parameters: Floats) -> "Builder":
        """A copy with values for the parameters, in the order of their creation."""
        twin = copy(self)
        twin._owners, twin._bounds, twin._rows = self._owners.copy(), self._bounds.copy(), self._rows.copy()
        twin._parameters, twin._shifts = 0, {}
        for at, (row, parameter, value) in self._shifts.items():
            rows = self._rows[at]
            shift = np.bincount(row, value * parameters[parameter], len(rows.lower))
            twin._rows[at] = replace(rows, lower=rows.lower - shift, upper=rows.upper - shift)
        return twin

    def _add(self, rows: Rows) -> None:
        if self._parameters and (given := rows.column < 0).any():
            self._shifts[len(self._rows)] = (rows.row[given], ~rows.column[given], rows.value[given])
            rows = replace(rows, row=rows.row[~given], column=rows.column[~given], value=rows.value[~given])
        self._rows.append(rows)

    def variables(self, count: int, upper: float = np.inf) -> Linear:
        """`count` new variables at each current node, from 0 to `upper`."""
        columns = np.arange(self.size, self.size + len(self.nodes) * count)
        self.size += len(columns)
        self._owners.append(self.nodes.repeat(count))
        if upper < np.inf:
            self._bounds.append(Bounds(None, columns, 0.0, upper))
        return Linear.variables(columns.reshape(len(self.nodes), count))

    def one(self) -> Linear:
        """A variable fixed at 1 at each current node: the loading of what no decision changes."""
        one = self.variables(1, 1.0)
        self.require("unit", one, lower=1.0)
        return one

    def require(
        self,
        name: str,
        sums: Linear,
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
        *,
        label: ConstraintLabel | None = None,
        of: Linear | None = None,
        items: Sequence[str] = (),
    ) -> None:
        """lower <= sums <= upper, as shares of each node's variable `of` if one is given.

        `items` name the entries, for a report of where the rule binds.
        """
        if not sums.constant.size:
            return
        if label and label in self.slack:
            lower, upper = lower - self.slack[label], upper + self.slack[label]
        if of is not None:
            self._require_shares(name, sums, lower, upper, label, of, items)
        elif sums.columns.shape[2] == 1 and (sums.coefficients == 1).all() and sums.columns.min() >= 0:
            low, high = (lower - sums.constant).ravel(), (upper - sums.constant).ravel()
            self._bounds.append(Bounds(label, sums.columns.ravel(), low, high, items))
        else:
            self._add(replace(Rows.of(name, label, sums, lower, upper), items=items))

    def _require_shares(
        self,
        name: str,
        sums: Linear,
        lower: Floats | float,
        upper: Floats | float,
        label: ConstraintLabel | None,
        of: Linear,
        items: Sequence[str],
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
                rows = Rows.of(name, label, sums[entries] - wealth * share[entries], least, most)
                self._add(replace(rows, wealth=wealth.columns.ravel(), items=list(compress(items, chosen))))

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
        assert not self._parameters
        matrix = compressed(*loadings.triplets(), (loadings.constant.size, self.size))
        returns = Returns(
            probability, payoff, matrix, certain.vector(self.size), certain.constant.item(), group
        )
        node = None if group is None else np.concatenate(self._owners)
        return Program(self.size, tuple(self._bounds), tuple(self._rows), returns, self.indicators, node)
