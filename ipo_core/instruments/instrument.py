"""What the ledger, the models and orders ask of anything that can be held."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Self

from ipo_core.arrays import Bools, Floats
from ipo_core.instruments.state import MarketState
from ipo_core.pathwise import PerPath

UNCHANGED = 1e-7
"""A weight this near to the one held is a solver's way of leaving it alone."""


class Instrument(ABC):
    """Holdings of one kind, as arrays over its items and any paths. They never change."""

    @abstractmethod
    def values(self, state: MarketState) -> Floats:
        """(..., items): in the base."""

    @abstractmethod
    def scaled(self, factor: PerPath | Floats) -> Self:
        """By one factor, or by one for each item."""


class Contract(Instrument):
    """Holdings of one maturity, which then pay their value into base cash."""

    due: float
    """On the scale of `Curve.time`."""

    @abstractmethod
    def legs(self, state: MarketState) -> Floats:
        """(..., currencies): the exposure to each currency, in the base. They add up to the value."""

    @abstractmethod
    def touching(self, currencies: Bools) -> Bools:
        """(items,): those that depend on one of these currencies."""

    @property
    @abstractmethod
    def is_open(self) -> PerPath:
        """Whether anything is held."""

    @property
    @abstractmethod
    def slot(self) -> object:
        """Equal for contracts that differ only in their amounts."""

    @abstractmethod
    def plus(self, other: Self) -> Self:
        """Both of one slot together."""


def netted(contracts: Iterable[Contract]) -> tuple[Contract, ...]:
    """The contracts, with those of each slot added up."""
    slots: dict[object, Contract] = {}
    for contract in contracts:
        same = slots.get(contract.slot)
        slots[contract.slot] = same.plus(contract) if same else contract
    return tuple(slots.values())
