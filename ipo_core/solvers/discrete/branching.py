"""Branch and bound on the positions themselves (Bienstock, 1996): each node is a continuous Program."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.solvers.discrete.search import Search
from ipo_core.solvers.discrete.switchboard import IDLE
from ipo_core.solvers.solver import Solution


class _Node(NamedTuple):
    bound: float
    number: int
    on: Bools
    off: Bools


class Branching:
    """Takes the node of lowest bound and dives from it, opening one position after another."""

    def __init__(self, search: Search) -> None:
        self._search, self._board, self._numbers = search, search.board, count()
        self._waiting = [_Node(-np.inf, next(self._numbers), self._board.needed, self._board.barred)]
        self._unsolved = np.inf
        self.root: Solution | None = None
        """The relaxation's answer, once the search has begun."""

    def grow(self, solves: float) -> None:
        """Goes on for about so many more continuous solves; a dive under way is finished."""
        search, waiting = self._search, self._waiting
        stop = search.solves + solves
        while waiting and waiting[0].bound < search.cutoff and search.solves < stop and not self._late():
            self._dive(heapq.heappop(waiting))
        search.prove(min(self._unsolved, waiting[0].bound if waiting else np.inf))

    def _late(self) -> bool:
        return self.root is not None and self._search.seconds_left() <= 0

    def _wait(self, bound: float, on: Bools, off: Bools) -> None:
        if bound < self._search.cutoff:
            heapq.heappush(self._waiting, _Node(bound, next(self._numbers), on, off))

    def _dive(self, node: _Node) -> None:
        search, board = self._search, self._board
        bound, _, on, off = node
        relaxed: Solution | None = None
        value, solved_on = -np.inf, on
        while bound < search.cutoff and (implied := board.implied(on, off)):
            on, off = implied
            if (on | off).all():
                if search.size(on).failed:
                    self._unsolved = min(self._unsolved, bound)
                return
            if relaxed is None or not self._still_holds(relaxed, on & ~solved_on, off):
                if self._late():
                    return self._wait(bound, on, off)
                value, relaxed = search.solve(board.node(on, off), "nodes" if board.linked else "sizes")
                self.root, solved_on = self.root or relaxed, on
            if relaxed.status == "not_found":
                self._unsolved = min(self._unsolved, bound)
            bound = max(bound, value)
            if relaxed.x is None or bound >= search.cutoff:
                return
            if_on = np.full(len(board), bound)
            if changes := board.changes(relaxed):
                if_on = np.maximum(if_on, value + changes[1])
            hopeless = ~(on | off) & (if_on >= search.cutoff)
            if hopeless.any():
                off = off | hopeless
                continue
            chosen = np.arange(len(board)) == self._choose(relaxed.x, on, ~(on | off))
            self._wait(bound, on, off | chosen)
            on, bound = on | chosen, float(if_on[chosen][0])

    def _still_holds(self, relaxed: Solution, opened: Bools, off: Bools) -> bool:
        """A parent's answer is also this node's, so that it needs no solve."""
        board = self._board
        assert relaxed.x is not None
        sizes, partly = board.sizes(relaxed.x), relaxed.x[board.switches.columns] < 1 - IDLE
        moved = (partly & (board.priced | board.linked)) | (sizes < board.switches.least - IDLE)
        return not ((opened & moved) | (off & (sizes > IDLE))).any()

    def _choose(self, x: Floats, on: Bools, free: Bools) -> int:
        """The free switch to branch on: of the gravest kind of conflict, the largest position."""
        board = self._board
        sizes = board.sizes(x)
        used = free & (sizes > IDLE)
        crowded = board.counted[board.counted @ (on | used) > board.most].any(axis=0)
        small = sizes < board.switches.least - IDLE
        for conflict in (used & crowded, used & small):
            if conflict.any():
                return int(np.argmax(np.where(conflict, sizes, -1.0)))
        if board.allows(on | used):
            self._search.size(on | used)
        unpaid = used & board.priced
        return int(np.argmax(np.where(unpaid if unpaid.any() else free, sizes, -1.0)))
