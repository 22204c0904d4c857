"""Branch and bound on the positions themselves (Bienstock, 1996): each node is a continuous Program."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.discrete.search import Search
from ipo_core.solvers.discrete.search_space import IDLE
from ipo_core.solvers.solver import Solution

# With more closed assets than this, a node is first solved on the likely ones and priced on the rest.
_MANY, _SPARES = 60, 12


class _Node(NamedTuple):
    bound: float
    number: int
    on: Bools
    off: Bools
    likely: Bools


class Branching:
    """Takes the node of lowest bound and dives from it, opening one position after another."""

    def __init__(self, search: Search, within: tuple[Bools, Bools] | None = None) -> None:
        """`within` is a node to stay inside; such a search finds settings, but proves nothing."""
        self._search, self._numbers = search, count()
        space = self._space = search.space
        self._whole = within is None
        on, off = within or (space.needed, space.barred)
        self._waiting = [_Node(-np.inf, -1, on, off, np.ones(len(space), dtype=bool))]
        self._unsolved = np.inf
        self.root: Solution | None = None
        """The relaxation's answer, once the search has begun."""

    def grow(self, solves: float) -> None:
        """Goes on for about so many more continuous solves; a dive under way is finished."""
        search, waiting = self._search, self._waiting
        stop = search.solves + solves
        while waiting and waiting[0].bound < search.cutoff and search.solves < stop and not self._late():
            self._dive(heapq.heappop(waiting))
        if self._whole:
            search.prove(min(self._unsolved, waiting[0].bound if waiting else np.inf))

    def _late(self) -> bool:
        return self.root is not None and self._search.seconds_left() <= 0

    def _wait(self, bound: float, on: Bools, off: Bools, likely: Bools) -> None:
        if bound < self._search.cutoff:
            heapq.heappush(self._waiting, _Node(bound, next(self._numbers), on, off, likely))

    def _dive(self, node: _Node) -> None:
        search, space = self._search, self._space
        bound, _, on, off, likely = node
        relaxed: Solution | None = None
        value, solved_on = -np.inf, on
        while bound < search.cutoff and (implied := space.implied(on, off)):
            on, off = implied
            free = ~(on | off)
            if not free.any():
                if search.size(on).failed:
                    self._unsolved = min(self._unsolved, bound)
                return
            if relaxed is None or not self._still_holds(relaxed, on & ~solved_on, off):
                if self._late():
                    return self._wait(bound, on, off, likely)
                value, relaxed, likely = self._relax(on, off, likely)
                self.root, solved_on = self.root or relaxed, on
            if relaxed.status == "not_found":
                self._unsolved = min(self._unsolved, bound)
            if relaxed.x is None:
                return
            rise, if_on = self._rises(relaxed, on, free)
            bound = max(bound, value + rise)
            hopeless = free & (value + if_on >= search.cutoff)
            if hopeless.any() or bound >= search.cutoff:
                off = off | hopeless
                continue
            chosen = np.arange(len(space)) == self._choose(relaxed.x, on, free, if_on)
            self._wait(bound, on, off | chosen, likely)
            on, bound = on | chosen, max(bound, value + float(if_on[chosen][0]))

    def _relax(self, on: Bools, off: Bools, likely: Bools) -> tuple[float, Solution, Bools]:
        """The node's bound and answer, and the positions that its children are likely to want."""
        space = self._space
        left_out = ~(on | off | likely | space.two_sided)
        left_out &= left_out.sum() > _MANY
        while True:
            value, relaxed = self._search.solve(space.node(on, off | left_out), "nodes")
            if relaxed.x is None or relaxed.duals is None:
                if not left_out.any():
                    return value, relaxed, likely
                left_out[:] = False
                continue
            reduced_costs, used = space.reduced_costs(relaxed), space.sizes(relaxed.x) > IDLE
            spares = np.zeros(len(space), dtype=bool)
            spares[np.argsort(np.where(used | off | space.two_sided, np.inf, reduced_costs))[:_SPARES]] = True
            wanted = left_out & (reduced_costs < -1e-11)
            if not wanted.any():
                return value, relaxed, used | spares
            left_out &= ~wanted

    def _rises(self, relaxed: Solution, on: Bools, free: Bools) -> tuple[float, Floats]:
        """The least rise in the objective from meeting a least count: overall, and with each indicator on."""
        space, changes = self._space, self._space.changes(relaxed)
        opening = np.zeros(len(space)) if changes is None else np.maximum(changes[1], 0.0)
        missing = space.fewest - space.counted @ on
        if not (missing > 0).any():
            return 0.0, opening
        counted = free & (space.counted[missing.argmax()] > 0)
        cheapest = np.sort(opening[counted])[: int(missing.max())]
        rise = float(cheapest.sum())
        return rise, rise + np.maximum(opening - counted * cheapest[-1], 0.0)

    def _still_holds(self, relaxed: Solution, opened: Bools, off: Bools) -> bool:
        """A parent's answer is also this node's, so that it needs no solve."""
        space = self._space
        assert relaxed.x is not None
        sizes = space.sizes(relaxed.x)
        moved = space.priced | (sizes < space.indicators.least - IDLE)
        return not ((opened & moved) | (off & (sizes > IDLE))).any()

    def _choose(self, x: Floats, on: Bools, free: Bools, if_on: Floats) -> int:
        """The free indicator to branch on: of the gravest kind of conflict, the largest position."""
        space = self._space
        sizes = space.sizes(x)
        used = free & (sizes > IDLE)
        counts = space.counted @ (on | used)
        crowded, short = (
            space.counted[rows].any(axis=0) for rows in (counts > space.most, counts < space.fewest)
        )
        for conflict in (used & crowded, used & (sizes < space.indicators.least - IDLE)):
            if conflict.any():
                return int(np.argmax(np.where(conflict, sizes, -1.0)))
        if short.any():
            return int(np.argmin(np.where(free & ~used & short, if_on, np.inf)))
        self._search.size(on | used)
        unpaid = used & space.priced
        return int(np.argmax(np.where(unpaid if unpaid.any() else free, sizes, -1.0)))
