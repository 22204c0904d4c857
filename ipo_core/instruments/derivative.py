"""Contracts beside forwards. A kind says what a unit is worth, and the ledger and the models do the rest."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.instruments.instrument import Contract
from ipo_core.instruments.state import MarketDate, MarketState
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath, any_item, base_of, total, with_base


@dataclass(frozen=True, eq=False, kw_only=True)
class Derivative(Contract):
    """Its items are dealt at decisions, are paid for in base cash, and are held until they are due."""

    kind: ClassVar[str]
    """Its name in the positions."""
    names: tuple[str, ...]
    currencies: Ints
    """(items,): the one that each is exposed to."""
    least: float
    """The size that one decision may deal of each, as a share of wealth. Below 0 is sold."""
    most: float
    spread: float = 0.0
    """The cost of dealing, as a share of the size."""
    due: float = np.nan
    amounts: Floats | float = 1.0

    @abstractmethod
    def struck(self, state: MarketState, due: float) -> Self:
        """New ones that are `due` then, with `amounts` for a size of one unit of the base each."""

    @abstractmethod
    def unit_values(self, state: MarketState) -> Floats:
        """(..., items): in the base, for `amounts` of 1. From `due` on, that is the payoff."""

    @abstractmethod
    def unit_deltas(self, state: MarketState) -> Floats:
        """(..., items): the exposure of the same to each one's currency, in the base."""

    def values(self, state: MarketState) -> Floats:
        return self.amounts * self.unit_values(state)

    def legs(self, state: MarketState) -> Floats:
        legs = self._by_currency(self.amounts * self.unit_deltas(state), len(state.universe.currencies))
        return with_base(legs, base_of(legs) + total(self.values(state)) - total(legs))

    def _by_currency(self, by_item: Floats, count: int) -> Floats:
        return by_item @ np.eye(count)[self.currencies]

    def touching(self, currencies: Bools) -> Bools:
        return currencies[self.currencies]

    @property
    def is_open(self) -> PerPath:
        return any_item(np.atleast_1d(self.amounts) != 0)

    def scaled(self, factor: PerPath | Floats) -> Self:
        return replace(self, amounts=self.amounts * factor)

    def gains(self, rows: range, market: Market) -> Floats:
        """(rows, ..., currencies): over the period from each of these rows."""
        values = np.array([self.values(MarketDate(market, row)) for row in range(rows.start, rows.stop + 1)])
        return self._by_currency(np.diff(values, axis=0), len(market.universe.currencies))


@dataclass(frozen=True, eq=False)
class NewDerivatives:
    """Those that can be dealt on one date, as one list of items, and how much of each is."""

    units: tuple[Derivative, ...]
    unit_legs: Floats
    """(items, currencies)"""
    sizes: Floats
    """(items,)"""

    @classmethod
    def struck(cls, kinds: Sequence[Derivative], state: MarketState, due: float) -> "NewDerivatives":
        units = tuple(kind.struck(state, due) for kind in kinds)
        legs = [unit.scaled(item).legs(state) for unit in units for item in np.eye(len(unit.names))]
        return cls(units, np.array(legs), np.zeros(len(legs)))

    def by_item(self, field: str) -> Floats:
        return np.array([getattr(unit, field) for unit in self.units for _ in unit.names])

    def scaled(self, factor: float) -> "NewDerivatives":
        return replace(self, sizes=self.sizes * factor)

    @property
    def legs(self) -> Floats:
        return self.sizes @ self.unit_legs

    @property
    def spreads(self) -> Floats:
        return np.abs(self.sizes) * self.by_item("spread")

    def unit_gains(self, later: MarketState) -> Floats:
        """(paths, items): the value then, less the value now."""
        return np.hstack([unit.values(later) for unit in self.units]) - self.unit_legs.sum(axis=1)

    def contracts(self) -> Iterator[Derivative]:
        ends = np.cumsum([len(unit.names) for unit in self.units])[:-1]
        for unit, sizes in zip(self.units, np.split(self.sizes, ends), strict=True):
            yield from [unit.scaled(sizes)] if sizes.any() else []

    def rows(self) -> Iterator[tuple[str, str, float]]:
        """(kind, name, value) of those that are dealt."""
        labels = [(unit.kind, name) for unit in self.units for name in unit.names]
        values = self.sizes * self.unit_legs.sum(axis=1)
        return ((*labels[at], float(values[at])) for at in np.flatnonzero(self.sizes))
