"""What a search needs to know about a Program's indicators, worked out once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.program import Bounds, Constraints, Program
from ipo_core.solvers.solver import Solution

IDLE = 1e-9
"""A position below this is closed."""
_KEPT = 16


class SearchSpace:
    """A *setting* is (indicators,) of on and off. A *node* leaves some free: it is a pair `on`, `off`."""

    def __init__(self, program: Program) -> None:
        assert program.indicators is not None
        self.program, self.indicators = program, program.indicators
        constraints = program.unlinked.constraints
        columns, controls = self.indicators.columns, self.indicators.controls
        self.two_sided = self.indicators.two_sided
        self.implied_upper = _implied_upper(constraints)
        """(variables,): the most that each can be."""
        self._floor = np.maximum(constraints.lower[controls], self.indicators.least[:, None])

        is_indicator = np.zeros(program.size)
        is_indicator[columns] = 1.0
        used = abs(constraints.matrix)
        counting = (used @ is_indicator > 0) & (used @ (1 - is_indicator) == 0)
        self.counted: Floats = constraints.matrix[np.flatnonzero(counting)].toarray()[:, columns]
        """(counts, indicators): 1 where a rule on a number of positions counts the indicator."""
        self.fewest, self.most = constraints.row_lower[counting], constraints.row_upper[counting]
        self._in_rows: Bools = (~counting @ used)[columns] > 0
        """It is in some row that is no count, as a fixed cost is in a tree's budgets."""
        self.priced: Bools = (program.returns.mean != 0)[columns] | self._in_rows
        """Being on costs something."""
        self.needed: Bools = (constraints.lower[columns] > 0) | (constraints.lower[controls] > 0).any(axis=1)
        largest = self.implied_upper[controls].max(axis=1)
        self.barred: Bools = (constraints.upper[columns] < 1) | (
            ~self.needed & ((largest <= 0) | (largest < self.indicators.least - IDLE))
        )
        self._fixed: dict[bytes, Program] = {}
        self.cap = next(iter(program.caps), None)
        """The only one, which is on the Program's own returns."""

    @cached_property
    def uncapped(self) -> "SearchSpace":
        return SearchSpace(self.program.uncapped) if self.cap else self

    def __len__(self) -> int:
        return len(self.indicators.columns)

    @cached_property
    def relaxation(self) -> Program:
        """Indicators may be partly on, and the links are as tight as the constraints imply."""
        return self.program.unlinked.adding(*self.indicators.links(self.implied_upper))

    def fixed(self, on: Bools) -> Program:
        """The Program of a setting. Recent ones are kept, as neighbouring targets come back to them."""
        key = on.tobytes()
        self._fixed[key] = self._fixed.pop(key) if key in self._fixed else self.program.fixed(on)
        if len(self._fixed) > _KEPT:
            del self._fixed[next(iter(self._fixed))]
        return self._fixed[key]

    @cached_property
    def _uncounted(self) -> Program:
        columns, unlinked = self.indicators.columns, self.program.unlinked
        rows = tuple(
            rows for rows in unlinked.rows if not (len(rows.column) and np.isin(rows.column, columns).all())
        )
        return replace(unlinked, rows=rows)

    def node(self, on: Bools, off: Bools) -> Program:
        """A continuous Program that no setting within the node beats.

        It has neither counts nor links, which would double its size for a bound that is hardly better.
        Without them an indicator that is in no row can only cost, so it stays at 0.
        """
        indicators = self.indicators
        return self._uncounted.bounded(
            Bounds(None, indicators.columns, on.astype(float), (on | (self._in_rows & ~off)).astype(float)),
            Bounds(None, indicators.controls[off].ravel(), 0.0, 0.0),
            Bounds(None, indicators.controls[on, 0], indicators.least[on], np.inf),
        )

    def sizes(self, x: Floats) -> Floats:
        """(indicators,): an asset's weight, or a forward's absolute weight."""
        first, second = x[self.indicators.controls].T
        return np.abs(first - second * self.two_sided)

    def allows(self, on: Bools) -> Bools:
        """Whether each of (..., indicators) settings keeps to the counts, and to what must be on or off."""
        counts = on @ self.counted.T
        within = ((counts >= self.fewest) & (counts <= self.most)).all(axis=-1)
        return within & ~((on & self.barred) | (~on & self.needed)).any(axis=-1)

    def implied(self, on: Bools, off: Bools) -> tuple[Bools, Bools] | None:
        """The node with what its counts leave no choice about; None if they cannot be met."""
        while not (on & off).any():
            low, high, free = self.counted @ on, self.counted @ ~off, ~(on | off)
            if (low > self.most).any() or (high < self.fewest).any():
                break
            closing = free & self.counted[low == self.most].any(axis=0)
            opening = free & self.counted[high == self.fewest].any(axis=0)
            if not (closing | opening).any():
                return on, off
            on, off = on | opening, off | closing
        return None

    def repaired(self, on: Bools, merit: Floats) -> Bools:
        """A setting near `on` within the counts: those of least `merit` close, those of most open."""
        order = np.argsort(-np.where(self.needed, np.inf, merit), kind="stable")
        wanted = ((on & ~self.barred) | self.needed)[order]
        kept, counts, room = np.zeros(len(self), dtype=bool), np.zeros(len(self.most)), 1.0 + IDLE
        for optional, candidates in ((False, order[wanted]), (True, order[~wanted & ~self.barred[order]])):
            for indicator in candidates:
                short = counts < self.fewest
                if optional and not short.any():
                    break
                counted, least = self.counted[:, indicator], self.indicators.least[indicator]
                fits = least <= room and (counts + counted <= self.most).all()
                if self.needed[indicator] or (fits and (not optional or counted[short].any())):
                    kept[indicator], counts, room = True, counts + counted, room - least
        return kept

    def changes(self, solution: Solution) -> tuple[Floats, Floats] | None:
        """The least by which each indicator adds to a solution's objective when off, and when on.

        The objective is convex, so it lies above the plane that the reduced costs span: the sum of these
        terms bounds every setting from below (the optimality cut of Geoffrion, 1972).
        """
        if solution.duals is None or solution.x is None:
            return None
        indicators, price, x = self.indicators, solution.duals.bounds, solution.x
        sides = np.column_stack([np.ones(len(self)), self.two_sided]) * price[indicators.controls]
        when_off = -(sides * x[indicators.controls]).sum(axis=1) - (price * x)[indicators.columns]
        best_size = np.where(sides < 0, self.implied_upper[indicators.controls], self._floor)
        return when_off, when_off + (sides * best_size).sum(axis=1) + price[indicators.columns]

    def reduced_costs(self, solution: Solution) -> Floats:
        """(indicators,): how fast the objective would rise as each position grows."""
        if solution.duals is None:
            return np.zeros(len(self))
        return solution.duals.bounds[self.indicators.controls].min(axis=1)


def _implied_upper(constraints: Constraints) -> Floats:
    """Upper bounds, tightened by what each row leaves when its other variables ask for the least."""
    lower, upper = constraints.lower, constraints.upper.copy()
    entries = constraints.matrix.tocoo()
    count = entries.shape[0]
    row, column = np.r_[entries.row, entries.row + count], np.tile(entries.col, 2)
    value, limit = np.r_[entries.data, -entries.data], np.r_[constraints.row_upper, -constraints.row_lower]
    kept = np.isfinite(limit[row]) & (np.abs(value) > 1e-12)
    row, column, value = row[kept], column[kept], value[kept]
    rising = value > 0
    for _ in range(3):  # wealth bounds the cash, and the cash the forwards
        least = np.bincount(row, value * np.where(rising, lower[column], upper[column]), 2 * count)
        at = row[rising]
        np.minimum.at(upper, column[rising], lower[column[rising]] + (limit[at] - least[at]) / value[rising])
        upper = np.maximum(upper, lower)
    return upper
