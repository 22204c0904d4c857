"""A portfolio as shares of wealth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ipo_core.arrays import Bools, Floats, read_only
from ipo_core.errors import InputError
from ipo_core.instruments.option_weights import NewOptions, OptionWeights
from ipo_core.instruments.overlay import overlay
from ipo_core.market.universe import Universe
from ipo_core.pathwise import PerPath, any_path, at_least, base_of, total, where, with_base

DUST = 1e-8
"""A solver's weight below this is zero."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Assets, cash and the value of all contracts sum to 1. Arrays are (..., the universe's items)."""

    assets: Floats
    cash: Floats
    forwards: Floats
    unrealised: Floats | float = 0.0
    """(currencies,): what the legs of open forwards are worth beyond their pairs' weights, and in the base,
    the value of the open options."""
    may_borrow: bool = False
    """Base cash may be below the margin, and below zero. Otherwise a shortfall is met by selling assets."""
    funded: Floats | float = 1.0
    """The universe's. Futures are among the assets, and stand outside the sum to 1."""
    new_options: NewOptions | None = None
    """Those that the trade deals."""
    open_options: OptionWeights | None = None

    @classmethod
    def with_base_cash(
        cls,
        universe: Universe,
        assets: Floats,
        forwards: Floats | None = None,
        options: NewOptions | None = None,
    ) -> "Weights":
        """These assets and new options, and whatever they leave in base cash."""
        left = 1 - total(assets * universe.funded) - (options.value if options else 0.0)
        cash = with_base(np.zeros(len(universe.currencies)), where(abs(left) > 1e-14, left, 0.0))
        forwards = np.zeros(len(universe.pairs)) if forwards is None else forwards
        return cls(assets, cash, forwards, funded=universe.funded, new_options=options)

    @classmethod
    def all_cash(cls, universe: Universe) -> "Weights":
        return cls.with_base_cash(universe, np.zeros(len(universe.assets)))

    def cleaned(self) -> "Weights":
        """A solver's amounts as shares of their total, without rounding noise. All cash if none."""
        least = DUST * at_least(self.paid_for, DUST)
        assets, cash, forwards = (
            np.where(abs(x) > least, x, 0.0) for x in (self.assets, self.cash, self.forwards)
        )
        own = replace(self, assets=assets, cash=cash, forwards=forwards)
        if any_path(is_empty := own.paid_for == 0):
            own = replace(own, cash=with_base(own.cash, where(is_empty, 1.0, base_of(own.cash))))
        return own._divided(own.paid_for)

    def _divided(self, whole: PerPath) -> "Weights":
        options = self.new_options and self.new_options.scaled(1 / whole)
        assets, cash, forwards = self.assets / whole, self.cash / whole, self.forwards / whole
        return replace(self, assets=assets, cash=cash, forwards=forwards, new_options=options)

    @classmethod
    def named(cls, universe: Universe, weights: Mapping[str, float], among: Bools | None = None) -> "Weights":
        """From a user's weights by asset, class or tag, with base cash under the base currency's name.

        A group shares its weight equally: between its members `among` these, if it has any. Its futures get
        none, unless it has nothing else.
        Negative cash is borrowed.
        """
        return _named(universe, tuple(weights.items()), b"" if among is None else among.tobytes())

    @property
    def gain(self) -> PerPath:
        """The unrealised gain on all the open contracts."""
        return gain_of(self.unrealised)

    @property
    def invested(self) -> PerPath:
        """The share of wealth in assets, cash and new options."""
        return 1.0 - self.gain

    @property
    def paid_for(self) -> PerPath:
        """The sum of those."""
        premiums = self.new_options.value if self.new_options else 0.0
        return total(self.assets * self.funded) + total(self.cash) + premiums

    @property
    def options(self) -> tuple[OptionWeights, ...]:
        return tuple(filter(None, (self.open_options, self.new_options)))

    @property
    def forward_gain(self) -> Floats | float:
        """`unrealised` without the options."""
        if self.open_options is None or isinstance(self.unrealised, float):
            return self.unrealised
        return with_base(self.unrealised, base_of(self.unrealised) - self.open_options.value)

    @property
    def gross(self) -> PerPath:
        """What margin is held on: the pairs' absolute weights, the futures' and the sold options' sizes."""
        gross = total(np.abs(self.forwards)) + notional(self.assets, self.funded)
        return sum((each.sold for each in self.options), gross)

    def borrowed(self, margin: float) -> PerPath:
        """By how much base cash is short of the margin, or of zero."""
        return at_least(margin * self.gross - base_of(self.cash), 0.0)

    def rescaled_for(self, unrealised: Floats | float) -> "Weights":
        """Rescales the weights to sum to 1 less this unrealised gain."""
        if unrealised is self.unrealised or (
            isinstance(unrealised, float) and isinstance(self.unrealised, float)
        ):
            return self
        return replace(self._divided(self.invested / (1 - gain_of(unrealised))), unrealised=unrealised)

    def beside(self, held: "Weights") -> "Weights":
        """Rescaled to stand beside that book's open contracts."""
        own = self.rescaled_for(held.unrealised)
        return own if own.open_options is held.open_options else replace(own, open_options=held.open_options)

    def with_options(self, universe: Universe, options: NewOptions | None) -> "Weights":
        """With these new options in place of its own, at their ratios, and all rescaled to pay for them."""
        if options is None and self.new_options is None:
            return self
        own = replace(self, new_options=options and options.on(universe, self.assets))
        return own._divided(own.paid_for / self.invested)

    def where(self, mask: PerPath, other: "Weights") -> "Weights":
        """These weights on some paths, and the other's on the rest."""
        if not isinstance(mask, np.ndarray):
            return self if mask else other
        parts = ("assets", "cash", "forwards", "unrealised")
        mixed = {part: np.where(mask, getattr(self, part), getattr(other, part)) for part in parts}
        has_gain = not (isinstance(self.unrealised, float) and isinstance(other.unrealised, float))
        options = self.new_options.where(mask, other.new_options) if self.new_options else None
        changes: dict[str, Any] = mixed | ({} if has_gain else {"unrealised": 0.0})
        return replace(self, **changes, new_options=options)

    def without(self, inflow: Floats | None) -> "Weights":
        """As they were before this (..., currencies) part of the cash came in."""
        if inflow is None:
            return self
        old, gain = 1 - total(inflow), self.unrealised
        unrealised = gain if isinstance(gain, float) else gain / old
        parts = self.assets / old, (self.cash - inflow) / old, self.forwards / old, unrealised
        options = self.open_options and self.open_options.scaled(1 / old)
        return Weights(*parts, funded=self.funded, open_options=options)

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
            yield from [(kind, names[at], weights.item(at)) for at in weights.nonzero()[0].tolist()]
        yield from (row for each in self.options for row in each.rows())
        if abs(gain := gain_of(self.forward_gain)) > 1e-14:
            yield "unrealised", universe.base, gain

    def physical(self, universe: Universe) -> Floats:
        """(currencies,): assets and cash, before forwards."""
        return self.assets @ universe.membership.T + self.cash

    def net_forwards(self, universe: Universe) -> Floats:
        """(currencies,): the worth of all the forwards' legs."""
        return overlay(universe.pairs, self.forwards) + self.forward_gain

    def legs(self, universe: Universe) -> Floats:
        """(currencies,): the same with the options' deltas."""
        return sum((each.legs(universe) for each in self.options), self.net_forwards(universe))

    def exposure(self, universe: Universe) -> Floats:
        """(currencies,): assets, cash and the contracts' legs."""
        return self.physical(universe) + self.legs(universe)

    def turnover(self, before: "Weights") -> PerPath:
        """Half the sum of the absolute changes in asset and cash weights."""
        return (total(np.abs(self.assets - before.assets)) + total(np.abs(self.cash - before.cash))) / 2


def notional(assets: Floats, funded: Floats | float) -> PerPath:
    """The sum of the futures' absolute weights."""
    return 0.0 if isinstance(funded, float) else total(np.abs(assets) * (1 - funded))


def gain_of(unrealised: Floats | float) -> PerPath:
    return unrealised if isinstance(unrealised, float) else total(unrealised)


@lru_cache(maxsize=64)
def _named(universe: Universe, weights: tuple[tuple[str, float], ...], among: bytes) -> Weights:
    """A backtest asks on every date, and the names are resolved once."""
    assets, seen = np.zeros(len(universe.assets)), set()
    for name, weight in weights:
        if not _is_cash(universe, name):
            label = universe.resolve(name)
            if label in seen:
                raise InputError(f"'{name}' is given twice. Remove one.")
            seen.add(label)
            members = np.array(label.members)
            if not universe.futures[members].all():
                members = members[~universe.futures[members]]
            if len(members) > 1 and among and any(among[at] for at in members):
                members = np.array([at for at in members if among[at]])
            assets[members] += weight / len(members)
    whole = sum(weight for _, weight in weights) - float(assets @ universe.futures)
    if abs(whole - 1) > 1e-6:
        without = " without the futures" * bool(assets[universe.futures].any())
        raise InputError(
            f"they sum to {whole:g}{without}, not 1. Correct them, or add cash as {cash_name(universe)}."
        )
    found = Weights.with_base_cash(universe, read_only(assets / whole))
    return replace(found, may_borrow=bool(found.cash[0] < -DUST))


def longs_scaled(assets: Floats, net: PerPath, funded: Floats | float) -> Floats:
    """The assets with their longs scaled together so that all sum to `net`, or else as near as can be.

    Futures stay, and are outside the sum.
    """
    longs = assets.clip(0) * funded
    others, size = assets - longs, total(longs)
    return others + longs * (at_least(net - total(others * funded), 0.0) / where(size > 0, size, 1.0))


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
