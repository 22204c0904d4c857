"""Options on one date as shares of wealth: those that are open, and those that can be dealt."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InputError
from ipo_core.instruments.options import Greeks, Options, option_legs
from ipo_core.instruments.state import MarketState
from ipo_core.market.universe import Universe
from ipo_core.pathwise import PerPath, on_some_path, total


@dataclass(frozen=True, eq=False)
class OptionWeights:
    """The items of some contracts in one list. An option's size is its amount times the spot, over wealth."""

    units: tuple[Options, ...]
    """With the amounts of a size of 1."""
    greeks: Greeks
    """Theirs."""
    sizes: Floats
    """(..., items)"""

    @classmethod
    def held(cls, contracts: Sequence[Options], state: MarketState, wealth: PerPath) -> "OptionWeights":
        spots = [state.curve.spot[..., each.currencies] for each in contracts]
        units = [
            replace(each, amounts=(each.amounts != 0) / spot)
            for each, spot in zip(contracts, spots, strict=True)
        ]
        sizes = [each.amounts * spot / wealth for each, spot in zip(contracts, spots, strict=True)]
        return cls(tuple(units), joined_greeks(units, state), np.concatenate(sizes, axis=-1))

    @cached_property
    def currencies(self) -> Ints:
        return np.concatenate([unit.currencies for unit in self.units])

    @cached_property
    def signs(self) -> Floats:
        return np.concatenate([unit.signs for unit in self.units])

    @property
    def names(self) -> list[str]:
        return [name for unit in self.units for name in unit.names]

    def by_currency(self, universe: Universe) -> Floats:
        """(items, currencies): 1 for each one's own."""
        return np.eye(len(universe.currencies))[self.currencies]

    def scaled(self, factor: PerPath) -> Self:
        return replace(self, sizes=self.sizes * factor)

    @property
    def value(self) -> PerPath:
        return total(self.sizes * self.greeks.value)

    @property
    def sold(self) -> PerPath:
        """The sum of their sizes, on which margin is held."""
        return total((-self.sizes).clip(0))

    def legs(self, universe: Universe) -> Floats:
        return option_legs(self.greeks.times(self.sizes), self.by_currency(universe))

    def contracts(self) -> Iterator[Options]:
        """For a wealth of 1."""
        ends = np.cumsum([len(unit.names) for unit in self.units])[:-1]
        for unit, sizes in zip(self.units, np.split(self.sizes, ends, axis=-1), strict=True):
            yield from [unit.scaled(sizes)] if sizes.any() else []

    def rows(self) -> Iterator[tuple[str, str, float]]:
        """(kind, name, value) of those that are held."""
        names, values = self.names, self.sizes * self.greeks.value
        return (("option", names[at], float(values[at])) for at in np.flatnonzero(self.sizes))

    def gains(self, state: MarketState, returns: Floats, time: float, mean_logs: Floats) -> Floats:
        """(scenarios, items): a size of 1 is worth so much more after `time`, on today's smiles.

        An option that expires sooner meets its share of each scenario's move in logarithms: of the mean by
        time, and of the rest by the root of time. Its payoff then earns the base's interest.
        """
        worth = []
        for unit in self.units:
            left = max(unit.due - state.curve.time, 0.0)
            if left > time - 1e-9:
                worth.append(unit.values(state.moved(returns, time)))
                continue
            logs = mean_logs * (left / time) + (log_growth(returns) - mean_logs) * np.sqrt(left / time)
            worth.append(unit.values(state.moved(np.expm1(logs), left)) * state.curve.growth(time - left)[0])
        return np.asarray(np.concatenate(worth, axis=-1) - self.greeks.value)


@dataclass(frozen=True, eq=False)
class NewOptions(OptionWeights):
    """A programme's legs, struck today. A ratio is a size over the assets in the option's currency."""

    least: Floats
    """(items,): the ratios that may be chosen, as is `most`."""
    most: Floats
    ratios: Floats
    """(..., items): the last that were chosen."""
    due_to_roll: Bools
    """(..., items): the currency has a spot rate today, and no open option."""
    problems: tuple[str, ...]
    """Why each has no price; empty if it has one."""

    @cached_property
    def dealable(self) -> Bools:
        return self.due_to_roll & np.array([not problem for problem in self.problems])

    @property
    def is_chosen(self) -> Bools:
        return self.least < self.most

    def _assets(self, universe: Universe, assets: Floats) -> Floats:
        """(..., items): those in each one's currency. A leg on a currency that is held must have a price."""
        held = (assets @ universe.membership.T)[..., self.currencies]
        needed = on_some_path((held != 0) & self.due_to_roll) & ((self.least != 0) | (self.most != 0))
        for problem in filter(None, (self.problems[at] for at in np.flatnonzero(needed))):
            raise InputError(problem)
        return held

    def on(self, universe: Universe, assets: Floats) -> Self:
        """Sized for these assets by their ratios."""
        return replace(self, sizes=self.ratios * self._assets(universe, assets) * self.dealable)

    def chosen(self, universe: Universe, assets: Floats, sizes: Floats) -> Self:
        """With a solver's sizes, and the ratios that they come to."""
        held = self._assets(universe, assets) * self.dealable
        found = np.divide(sizes, held, out=self.ratios + 0 * held, where=held != 0)
        ratios = found.clip(self.least, self.most)
        return replace(self, sizes=ratios * held, ratios=ratios)

    def following(self, other: "NewOptions | None") -> Self:
        """With the ratios of the same legs on another date."""
        return replace(self, ratios=other.ratios) if other and other.names == self.names else self

    def pinned(self, other: "NewOptions | None") -> Self:
        """The same, with nothing left to choose."""
        ratios = self.following(other).ratios
        return replace(self, least=ratios, most=ratios, ratios=ratios)

    def where(self, mask: PerPath, other: "NewOptions | None") -> Self:
        sizes, ratios = (other.sizes, other.ratios) if other else (0.0, self.ratios)
        return replace(
            self, sizes=np.where(mask, self.sizes, sizes), ratios=np.where(mask, self.ratios, ratios)
        )


def joined_greeks(units: Sequence[Options], state: MarketState) -> Greeks:
    parts = zip(*(unit.greeks(state) for unit in units), strict=True)
    return Greeks._make(np.concatenate(each, axis=-1) for each in parts)


def log_growth(returns: Floats) -> Floats:
    """An asset may lose everything."""
    return np.log(np.maximum(1 + returns, 1e-300))
