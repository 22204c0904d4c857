"""Dated currency contracts, and what a set of them is worth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.conventions.pairs import Pairs

_CANCELLED = 1e-12


class Contract(Protocol):
    """Immutable, and settled in base cash when it is due.

    `present_value` is (..., currencies): the base value of one unit of each that is paid at its maturity.
    """

    @property
    def due(self) -> float:
        """The maturity, on the scale of `Curve.time`."""

    def legs(self, present_value: Floats) -> Floats:
        """(..., currencies): its exposure to each currency, in the base. They add up to its value."""

    def sizes(self, present_value: Floats) -> Floats:
        """(..., pairs): its exposure to each pair's first currency, in the base."""

    def values(self, present_value: Floats) -> Floats:
        """(..., pairs): its value by pair, in the base."""

    def part(self, pairs: Bools) -> "Contract | None":
        """What it holds in these pairs, if anything."""

    def scaled(self, factor: float) -> "Contract": ...


class Forwards(NamedTuple):
    """The forwards of one maturity: for each pair, a fixed amount of both currencies. Paying is negative."""

    pairs: Pairs
    due: float
    amounts: Floats
    """(pairs,): of each pair's first currency."""
    counter_amounts: Floats
    """(pairs,): of its second."""
    net_amounts: Floats
    """(currencies,): the sum of both."""

    @classmethod
    def of(cls, pairs: Pairs, due: float, amounts: Floats, counter_amounts: Floats) -> "Forwards":
        return cls(
            pairs, due, amounts, counter_amounts, pairs.first @ amounts + pairs.second @ counter_amounts
        )

    @classmethod
    def struck(cls, pairs: Pairs, due: float, sizes: Floats, present_value: Floats) -> "Forwards":
        """New forwards: each is worth nothing, and its first leg is worth its size in the base."""
        return cls.of(pairs, due, sizes / present_value[pairs.bought], -sizes / present_value[pairs.sold])

    def legs(self, present_value: Floats) -> Floats:
        return self.net_amounts * present_value

    def sizes(self, present_value: Floats) -> Floats:
        return self.amounts * present_value[..., self.pairs.bought]

    def values(self, present_value: Floats) -> Floats:
        return self.sizes(present_value) + self.counter_amounts * present_value[..., self.pairs.sold]

    def part(self, pairs: Bools) -> "Forwards | None":
        amounts, counter_amounts = self.amounts * pairs, self.counter_amounts * pairs
        return (
            Forwards.of(self.pairs, self.due, amounts, counter_amounts)
            if amounts.any() or counter_amounts.any()
            else None
        )

    def scaled(self, factor: float) -> "Forwards":
        return Forwards.of(self.pairs, self.due, self.amounts * factor, self.counter_amounts * factor)

    def plus(self, other: "Forwards") -> "Forwards":
        amounts = self.amounts + other.amounts
        amounts[np.abs(amounts) <= _CANCELLED * np.abs(self.amounts)] = 0.0
        return Forwards.of(self.pairs, self.due, amounts, self.counter_amounts + other.counter_amounts)


def netted(contracts: Iterable[Contract]) -> tuple[Contract, ...]:
    """The contracts, with the forwards of each maturity added up."""
    forwards: dict[float, Forwards] = {}
    others = []
    for contract in contracts:
        if isinstance(contract, Forwards):
            same = forwards.get(contract.due)
            forwards[contract.due] = same.plus(contract) if same else contract
        else:
            others.append(contract)
    return (*others, *forwards.values())


@dataclass(frozen=True, eq=False)
class Marks:
    """What open contracts are worth on one date, as shares of wealth."""

    left: Floats
    """(contracts,): the time to each one's maturity."""
    legs: Floats
    """(contracts, currencies)"""
    sizes: Floats
    """(contracts, pairs)"""

    @classmethod
    def of(
        cls, contracts: Sequence[Contract], now: float, present_values: Sequence[Floats], wealth: float
    ) -> "Marks":
        marked = list(zip(contracts, present_values, strict=True))
        return cls(
            np.array([contract.due - now for contract in contracts]),
            np.array([contract.legs(value) for contract, value in marked]) / wealth,
            np.array([contract.sizes(value) for contract, value in marked]) / wealth,
        )
