"""A fitted law of returns, from which any node's children can be drawn."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import Note
from ipo_core.risk.covariance import Covariance
from ipo_core.scenarios.floors import raise_ruined
from ipo_core.scenarios.generator import History

# Draws are made in pieces of about this many numbers, which bounds their working memory.
PIECE_VALUES = 1_000_000


@dataclass(eq=False)
class Children:
    """The outcomes of some nodes over one stage. Every array's first axis is the node."""

    returns: Floats
    """(nodes, count, variables)."""
    probability: Floats
    """(nodes, count)."""
    state: Floats
    """(nodes, count, numbers): what each child hands on to its own children."""
    floored: Floats
    """(nodes, variables): how many draws were raised from -100% or worse."""
    miss: Floats
    """(nodes,): the largest distance from a target, for a process that has targets."""

    @classmethod
    def of(cls, returns: Floats, probability: Floats | None = None) -> "Children":
        """Equally likely unless told otherwise, with no state. `returns` is floored in place."""
        nodes, count, _ = returns.shape
        chances = np.full((nodes, count), 1 / count) if probability is None else probability
        return cls(returns, chances, np.empty((nodes, count, 0)), raise_ruined(returns), np.zeros(nodes))

    @classmethod
    def joined(cls, parts: list["Children"]) -> "Children":
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(p).values() for p in parts), strict=True))
        )

    def put(self, nodes: Ints, other: "Children", chosen: Bools) -> None:
        """Replace the outcomes of `nodes` by the `chosen` nodes of `other`."""
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[nodes] = theirs[chosen]


class Process(ABC):
    """It can be pickled, and drawing does not change it."""

    notes: tuple[Note, ...] = ()

    @abstractmethod
    def children(self, rng: np.random.Generator, state: Floats, count: int, last: bool) -> Children:
        """`count` outcomes over the horizon for each row of `state`. The `last` stage needs no state."""

    def start(self) -> Floats:
        """(numbers,): today's state, such as variances."""
        return np.empty(0)

    def updated(self, history: History) -> Self:
        """The same parameters, with the state brought up to a later history."""
        return self

    def parameters(self) -> dict[str, pd.DataFrame]:
        return {}

    def covariance(self, means: Mapping[int, float]) -> Covariance | None:
        return None

    def diagnostics(self) -> dict[str, pd.DataFrame]:
        return {}

    def draw_notes(self, miss: Floats, count: int) -> tuple[Note, ...]:
        """What to record about a stage, from its nodes' `miss` and their number of children."""
        return ()


class PathProcess(Process):
    """A process that moves one period at a time. A stage compounds `horizon` of them."""

    horizon: int

    @abstractmethod
    def periods(self, rng: np.random.Generator, state: Floats, count: int) -> Iterator[tuple[Floats, Floats]]:
        """Yield each period's (nodes, count, variables) returns, and the state after it."""

    def bounded(self) -> Self:
        """With any moving volatility kept within the range that it had in the window."""
        return self

    def children(self, rng: np.random.Generator, state: Floats, count: int, last: bool) -> Children:
        piece = max(1, PIECE_VALUES // max(1, state.size))
        parts = [self._paths(rng, state, min(piece, count - at), last) for at in range(0, count, piece)]
        returns, states, floored = zip(*parts, strict=True)
        children = Children.of(np.concatenate(returns, axis=1))
        children.state = np.concatenate(states, axis=1)
        children.floored += sum(floored)
        return children

    def _paths(
        self, rng: np.random.Generator, state: Floats, count: int, last: bool
    ) -> tuple[Floats, Floats, Floats]:
        total, floored, after = np.zeros(1), np.zeros(1), state
        for returns, reached in self.periods(rng, state, count):
            floored = floored + raise_ruined(returns)
            total, after = total + returns + total * returns, reached
        return total, np.empty((len(state), count, 0)) if last else after, floored


def stateless(returns: Floats) -> tuple[Floats, Floats]:
    """A period of a process that remembers nothing."""
    return returns, np.empty((*returns.shape[:2], 0))
