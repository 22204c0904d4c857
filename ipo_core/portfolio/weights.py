"""A portfolio as shares of wealth."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import InputError
from ipo_core.market.universe import Universe
from ipo_core.overlay.algebra import overlay

DUST = 1e-8
"""A solver's weight below this is zero."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Assets and cash sum to 1. Arrays follow the universe's assets, currencies and pairs."""

    assets: Floats
    cash: Floats
    forwards: Floats

    @classmethod
    def with_base_cash(cls, universe: Universe, assets: Floats, forwards: Floats | None = None) -> "Weights":
        """These assets, and whatever they leave in base cash."""
        cash = np.zeros(len(universe.currencies))
        left = 1 - assets.sum()
        cash[0] = left if abs(left) > 1e-14 else 0.0
        return cls(assets, cash, np.zeros(len(universe.pairs)) if forwards is None else forwards)

    @classmethod
    def all_cash(cls, universe: Universe) -> "Weights":
        return cls.with_base_cash(universe, np.zeros(len(universe.assets)))

    @classmethod
    def cleaned(cls, assets: Floats, cash: Floats, forwards: Floats) -> "Weights":
        """A solver's amounts as shares of their total, without its rounding noise."""
        wealth = assets.sum() + cash.sum()
        assets, cash = (np.where(part > DUST * wealth, part, 0.0) for part in (assets, cash))
        wealth = assets.sum() + cash.sum()
        return cls(
            assets / wealth, cash / wealth, np.where(abs(forwards) > DUST * wealth, forwards, 0.0) / wealth
        )

    @classmethod
    def named(cls, universe: Universe, weights: Mapping[str, float]) -> "Weights":
        """From a user's weights by asset, with base cash under the base currency's name."""
        assets, seen = np.zeros(len(universe.assets)), set()
        for name, weight in weights.items():
            if name.upper() != universe.base:
                if name.upper() in ("CASH", *universe.currencies) and name.upper() not in map(
                    str.upper, universe.assets
                ):
                    raise InputError(
                        f"'{name}' is not an asset. Cash is held in the base: write {universe.base}."
                    )
                index = universe.asset_index(name)
                if index in seen:
                    raise InputError(f"'{name}' is given twice. Remove one.")
                seen.add(index)
                assets[index] = weight
        total = sum(weights.values())
        if abs(total - 1) > 1e-6:
            raise InputError(
                f"they sum to {total:g}, not 1. Correct them, or add cash under the name {universe.base}."
            )
        return cls.with_base_cash(universe, assets / total)

    @classmethod
    def from_rows(cls, universe: Universe, rows: Iterable[tuple[str, str, float]]) -> "Weights":
        """From the (kind, name, weight) of a positions table."""
        assets, cash, forwards = (
            np.zeros(len(part)) for part in (universe.assets, universe.currencies, universe.pairs)
        )
        for kind, name, weight in rows:
            if kind == "asset":
                assets[universe.asset_index(name)] += weight
            elif kind == "cash":
                cash[universe.currency_index(name)] += weight
            else:
                pair, sign = universe.pairs.find(name)
                forwards[pair] += sign * weight
        return cls(assets, cash, forwards)

    def rows(self, universe: Universe) -> Iterator[tuple[str, str, float]]:
        """(kind, name, weight) of whatever is held."""
        for kind, names, weights in (
            ("asset", universe.assets, self.assets),
            ("cash", universe.currencies, self.cash),
            ("forward", universe.pairs.names, self.forwards),
        ):
            yield from ((kind, names[i], float(weights[i])) for i in np.flatnonzero(weights))

    def physical(self, universe: Universe) -> Floats:
        """(currencies,): assets and cash, before forwards."""
        return universe.membership @ self.assets + self.cash

    def exposure(self, universe: Universe) -> Floats:
        """(currencies,): assets, cash and net forwards."""
        return self.physical(universe) + overlay(universe.pairs, self.forwards)

    def turnover(self, before: "Weights") -> float:
        """Half the sum of the absolute changes in asset and cash weights."""
        return float(np.abs(self.assets - before.assets).sum() + np.abs(self.cash - before.cash).sum()) / 2
