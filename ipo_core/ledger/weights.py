"""A portfolio as shares of wealth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError
from ipo_core.instruments.overlay import overlay
from ipo_core.market.universe import Universe

DUST = 1e-8
"""A solver's weight below this is zero."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Assets, cash and the unrealised gain sum to 1. Arrays are in the universe's order."""

    assets: Floats
    cash: Floats
    forwards: Floats
    unrealised: Floats | float = 0.0
    """(currencies,): what the legs of open contracts are worth beyond their pairs' weights."""
    may_borrow: bool = False
    """Base cash may be below the margin, and below zero. Otherwise a shortfall is met by selling assets."""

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
    def cleaned(cls, assets: Floats, cash: Floats, forwards: Floats, may_borrow: bool = False) -> "Weights":
        """A solver's amounts as shares of their total, without its rounding noise."""
        wealth = assets.sum() + cash.sum()
        assets, cash, forwards = (
            np.where(abs(part) > DUST * wealth, part, 0.0) for part in (assets, cash, forwards)
        )
        wealth = assets.sum() + cash.sum()
        return cls(assets / wealth, cash / wealth, forwards / wealth, may_borrow=may_borrow)

    @classmethod
    def named(cls, universe: Universe, weights: Mapping[str, float], among: Bools | None = None) -> "Weights":
        """From a user's weights by asset, class or tag, with base cash under the base currency's name.

        A group shares its weight equally: between its members `among` these, if it has any.
        Negative cash is borrowed.
        """
        assets, seen = np.zeros(len(universe.assets)), set()
        for name, weight in weights.items():
            if not _is_cash(universe, name):
                label = universe.resolve(name)
                if label in seen:
                    raise InputError(f"'{name}' is given twice. Remove one.")
                seen.add(label)
                members = np.array(label.members)
                if len(members) > 1 and among is not None and among[members].any():
                    members = members[among[members]]
                assets[members] += weight / len(members)
        total = sum(weights.values())
        if abs(total - 1) > 1e-6:
            raise InputError(
                f"they sum to {total:g}, not 1. Correct them, or add cash as {cash_name(universe)}."
            )
        found = cls.with_base_cash(universe, assets / total)
        return replace(found, may_borrow=bool(found.cash[0] < -DUST))

    @property
    def gain(self) -> float:
        """The unrealised gain on all the open contracts."""
        return self.unrealised if isinstance(self.unrealised, float) else float(self.unrealised.sum())

    @property
    def invested(self) -> float:
        """The share of wealth in assets and cash."""
        return 1.0 - self.gain

    @property
    def gross(self) -> float:
        """The sum of the pairs' absolute weights, on which margin is held."""
        return sum(map(abs, self.forwards.tolist()), 0.0)

    def borrowed(self, margin: float) -> float:
        """By how much base cash is short of the margin, or of zero."""
        return max(0.0, margin * self.gross - float(self.cash[0]))

    def rescaled_for(self, unrealised: Floats | float) -> "Weights":
        """Rescales the weights to sum to 1 less this unrealised gain."""
        if unrealised is self.unrealised or (isinstance(unrealised, float) and self.invested == 1):
            return self
        scale = (1 - np.sum(unrealised)) / self.invested
        return Weights(
            scale * self.assets, scale * self.cash, scale * self.forwards, unrealised, self.may_borrow
        )

    def without(self, inflow: Floats | None) -> "Weights":
        """As they were before this (currencies,) part of the cash came in."""
        if inflow is None:
            return self
        old = 1 - inflow.sum()
        return Weights(
            self.assets / old, (self.cash - inflow) / old, self.forwards / old, self.unrealised / old
        )

    def within(self, universe: Universe, currencies: Bools) -> "Weights":
        """Without the cash and forwards of the other currencies."""
        forwards = self.forwards * ~universe.pairs.touching(~currencies)
        return replace(self, cash=self.cash * currencies, forwards=forwards)

    def rows(self, universe: Universe) -> Iterator[tuple[str, str, float]]:
        """(kind, name, weight) of whatever is held."""
        for kind, names, weights in (
            ("asset", universe.assets, self.assets),
            ("cash", universe.currencies, self.cash),
            ("forward", universe.pairs.names, self.forwards),
        ):
            yield from [(kind, *held) for held in zip(names, weights.tolist(), strict=True) if held[1]]
        if abs(gain := self.gain) > 1e-14:
            yield "unrealised", universe.base, gain

    def physical(self, universe: Universe) -> Floats:
        """(currencies,): assets and cash, before forwards."""
        return universe.membership @ self.assets + self.cash

    def net_forwards(self, universe: Universe) -> Floats:
        """(currencies,): the worth of all the contracts' legs."""
        return overlay(universe.pairs, self.forwards) + self.unrealised

    def exposure(self, universe: Universe) -> Floats:
        """(currencies,): assets, cash and net forwards."""
        return self.physical(universe) + self.net_forwards(universe)

    def turnover(self, before: "Weights") -> float:
        """Half the sum of the absolute changes in asset and cash weights."""
        changes = np.concatenate([self.assets - before.assets, self.cash - before.cash])
        return float(np.add.reduce(np.abs(changes))) / 2


def longs_scaled(assets: Floats, total: float) -> Floats:
    """The assets with their longs scaled together so that all sum to `total`, or else as near as can be."""
    longs = assets.clip(0)
    shorts, size = assets - longs, longs.sum()
    return shorts + longs * (max(0.0, total - shorts.sum()) / size if size else 0.0)


def cash_name(universe: Universe) -> str:
    """Of base cash among weights: the base's own, unless an asset has that ticker."""
    return universe.base if universe.names_base(universe.base) else f"cash:{universe.base}"


def _is_cash(universe: Universe, name: str) -> bool:
    """Refuses a name that may be meant for cash, but is not that of base cash."""
    base, columns = universe.base, universe.columns_with(name)
    if name.upper() == base != cash_name(universe):
        raise InputError(
            f"'{name}' is both an asset and the base currency. Write asset:{name} or cash:{base}."
        )
    if name.upper() in (base, f"CASH:{base}"):
        return True
    if universe.names_currency(name) or (name.upper() == "CASH" and not columns):
        raise InputError(f"'{name}' is not an asset. Cash is held in the base: write {cash_name(universe)}.")
    return False


def staying_share(inflow: Floats | None) -> float:
    """The share of a fund that a withdrawal leaves; else 1. `inflow` is in shares of the fund after it."""
    return 1.0 if inflow is None else 1 / max(1.0, 1 - float(inflow.sum()))
