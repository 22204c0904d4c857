"""Dated currency contracts, and what a set of them is worth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.market.curves import Curve
from ipo_core.overlay.pairs import Pairs


class Contract(Protocol):
    """An immutable contract on two currencies, which settles in base cash when it is due."""

    @property
    def first(self) -> int:
        """An index into the curve's currencies, as is `second`."""

    @property
    def second(self) -> int: ...

    @property
    def due(self) -> float:
        """The maturity, on the scale of `Curve.time`."""

    def legs(self, present_value: Sequence[float]) -> tuple[float, float]:
        """Its exposure to each of its two currencies, in the base. The two add up to its value.

        `present_value` is the base value today of one unit of each currency, paid at its maturity.
        """


class Forward(NamedTuple):
    """Receives `amount` of the first currency and `counter_amount` of the second. Paying is negative."""

    first: int
    second: int
    due: float
    amount: float
    counter_amount: float

    @classmethod
    def struck(
        cls, first: int, second: int, due: float, size: float, present_value: Sequence[float]
    ) -> "Forward":
        """A new forward: it is worth nothing, and its first leg is worth `size` in the base."""
        return cls(first, second, due, size / present_value[first], -size / present_value[second])

    def legs(self, present_value: Sequence[float]) -> tuple[float, float]:
        return self.amount * present_value[self.first], self.counter_amount * present_value[self.second]


def netted(contracts: Iterable[Contract]) -> tuple[Contract, ...]:
    """The contracts, with the forwards of one pair and one maturity added up into one."""
    forwards: dict[tuple[int, int, float], Forward] = {}
    others = []
    for contract in contracts:
        if not isinstance(contract, Forward):
            others.append(contract)
        elif same := forwards.get(key := contract[:3]):
            amounts = same.amount + contract.amount, same.counter_amount + contract.counter_amount
            forwards[key] = Forward(*key, *amounts)
        else:
            forwards[key] = contract
    return (*others, *forwards.values())


@dataclass(frozen=True, eq=False)
class Marks:
    """What open contracts are worth on one date, in the base, summed by maturity."""

    left: Floats
    """(maturities,): the time to each, ascending."""
    legs: Floats
    """(maturities, currencies): the worth of the legs in each currency."""
    sizes: Floats
    """(maturities, pairs): the worth of the legs in each pair's first currency."""

    @classmethod
    def of(cls, contracts: Sequence[Contract], curve: Curve, pairs: Pairs) -> "Marks":
        dues = sorted({contract.due for contract in contracts})
        values = {due: (at, curve.present_value(due - curve.time).tolist()) for at, due in enumerate(dues)}
        legs, sizes = np.zeros((len(dues), len(curve.spot))), np.zeros((len(dues), len(pairs)))
        for contract in contracts:
            at, present_value = values[contract.due]
            first, second = contract.legs(present_value)
            legs[at, contract.first] += first
            legs[at, contract.second] += second
            pair = pairs.between(contract.first, contract.second)
            sizes[at, pair] += first if pairs.bought[pair] == contract.first else second
        return cls(np.array(dues, dtype=float) - curve.time, legs, sizes)

    @property
    def value(self) -> float:
        """The unrealised gain."""
        return float(self.legs.sum())

    def select(self, keep: Bools) -> "Marks":
        return Marks(self.left[keep], self.legs[keep], self.sizes[keep])
