"""A portfolio as variables of a Program, at one node or at all the nodes of a stage."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.instruments.option_weights import NewOptions
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.mandate.mandate import LARGEST_FORWARD, LARGEST_WEIGHT
from ipo_core.mandate.option_positions import OptionPositions
from ipo_core.market.universe import Universe
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear

_NONE = np.zeros(0, dtype=np.intp)


def _largest(levered: bool) -> float:
    return 2 * LARGEST_WEIGHT if levered else 2.0


@dataclass(frozen=True, eq=False)
class Positions:
    """Weights, or with `wealth`, amounts. No variable is negative.

    An asset is `long` less `short`, cash is `deposited` less `borrowed`, and a forward `bought` less `sold`.
    """

    universe: Universe
    pairs: Ints
    """The universe's pairs that have variables."""
    long: Linear
    deposited: Linear
    """In the base alone, or in every currency."""
    bought: Linear
    sold: Linear
    wealth: Linear | None
    unrealised: Linear | Floats | float
    """As `Weights.forward_gain`. No decision at these nodes changes it."""
    shortable: Ints
    """The assets that have an entry in `short`."""
    short: Linear
    borrowed: Linear
    """One entry, or none."""
    open_options: OptionPositions | None = None
    new_options: OptionPositions | None = None

    @classmethod
    def create(
        cls,
        builder: Builder,
        universe: Universe,
        pairs: Ints,
        *,
        foreign_cash: bool = False,
        amounts: bool = False,
        unrealised: Linear | Floats | float = 0.0,
        shortable: Ints = _NONE,
        borrowing: bool = False,
        open_options: OptionPositions | None = None,
        new_options: NewOptions | None = None,
    ) -> "Positions":
        # The root's wealth is at most 1, and its indicators need finite bounds.
        scale = 1.0 if builder.nodes[0] == 0 else np.inf
        most = scale * _largest(bool(len(shortable) or universe.futures.any()) or borrowing)
        long = builder.variables(len(universe.assets), most)
        deposited = builder.variables(len(universe.currencies) if foreign_cash else 1)
        bought, sold = (builder.variables(len(pairs), 2 * LARGEST_FORWARD * scale) for _ in range(2))
        wealth = builder.variables(1) if amounts else None
        short, borrowed = (builder.variables(count, most) for count in (len(shortable), int(borrowing)))
        parts = long, deposited, bought, sold, wealth, unrealised, shortable, short, borrowed
        made = cls(universe, pairs, *parts, open_options)
        if new_options:
            made = replace(
                made, new_options=OptionPositions.dealt(builder, new_options, made.assets_by_currency)
            )
        builder.require("budget", made.paid_for + made.gain, 1.0, 1.0, of=wealth)
        return made

    @classmethod
    def given(cls, universe: Universe, weights: Weights, wealth: Floats, margin: float) -> "Positions":
        """The amounts of known weights, at nodes with this (nodes, 1) wealth."""
        assets, forwards = weights.assets * wealth, weights.forwards * wealth
        loan = weights.borrowed(margin) * wealth
        return cls(
            universe,
            pairs=np.arange(len(universe.pairs)),
            long=Linear.given(assets.clip(0)),
            deposited=Linear.given(weights.cash[..., :1] * wealth + loan),
            bought=Linear.given(forwards.clip(0)),
            sold=Linear.given((-forwards).clip(0)),
            wealth=Linear.given(wealth),
            unrealised=0.0,
            shortable=np.arange(assets.shape[1]),
            short=Linear.given((-assets).clip(0)),
            borrowed=Linear.given(loan),
            open_options=OptionPositions.given(weights.open_options, wealth),
            new_options=OptionPositions.given(weights.new_options, wealth),
        )

    @property
    def options(self) -> tuple[OptionPositions, ...]:
        return tuple(filter(None, (self.open_options, self.new_options)))

    @property
    def paid_for(self) -> Linear:
        """(nodes, 1): as in `Weights`."""
        own = (self.assets * self.universe.funded).total() + self.cash.total()
        return own + self.new_options.value if self.new_options else own

    @property
    def gain(self) -> Linear | float:
        """(nodes, 1): the same."""
        return (
            self.open_options.value + summed(self.unrealised)
            if self.open_options
            else summed(self.unrealised)
        )

    @property
    def known_gain(self) -> float:
        """At a root."""
        return self.gain.constant.item() if isinstance(self.gain, Linear) else self.gain

    @property
    def is_levered(self) -> bool:
        return bool(len(self.shortable) or self.universe.futures.any()) or self.may_borrow

    @property
    def may_borrow(self) -> bool:
        return bool(self.borrowed.shape[1])

    @property
    def largest(self) -> float:
        """No asset's absolute weight at the root is above this, whatever the mandate."""
        return _largest(self.is_levered)

    @cached_property
    def short_by_asset(self) -> Linear:
        return self.short.scattered(self.shortable, self.long.shape[1])

    @cached_property
    def assets(self) -> Linear:
        return self.long - self.short_by_asset if len(self.shortable) else self.long

    @cached_property
    def absolute_assets(self) -> Linear:
        """At least the absolute values, and equal to them wherever less is better."""
        return self.long + self.short_by_asset if len(self.shortable) else self.long

    @cached_property
    def cash(self) -> Linear:
        if not self.may_borrow:
            return self.deposited
        return self.deposited - self.borrowed.mixed(np.eye(self.deposited.shape[1], 1))

    @cached_property
    def cash_by_currency(self) -> Linear:
        return self.cash.mixed(np.eye(len(self.universe.currencies), self.cash.shape[1]))

    @cached_property
    def forwards(self) -> Linear:
        return self.bought - self.sold

    @cached_property
    def gross(self) -> Linear:
        return self.bought + self.sold

    @cached_property
    def overlay(self) -> Linear:
        """The pairs' weights, netted by currency."""
        return self.forwards.mixed(self.universe.pairs.legs[:, self.pairs])

    @cached_property
    def margined(self) -> Linear:
        """(nodes, 1): `Weights.gross`."""
        futures = self.absolute_assets[np.flatnonzero(self.universe.futures)]
        parts = [futures] * bool(futures.shape[1]) + [each.sold for each in self.options]
        return sum((part.total() for part in parts), self.gross.total())

    @cached_property
    def net_forwards(self) -> Linear:
        """The worth of all the forwards' legs, by currency."""
        return self.overlay + self.unrealised

    @cached_property
    def legs(self) -> Linear:
        """The same with the options' deltas."""
        return sum((each.legs(self.universe) for each in self.options), self.net_forwards)

    @cached_property
    def assets_by_currency(self) -> Linear:
        return self.assets.mixed(self.universe.membership)

    @cached_property
    def exposure(self) -> Linear:
        return self.assets_by_currency + self.cash_by_currency + self.legs

    @cached_property
    def loadings(self) -> Linear:
        """What multiplies each column of a payoff matrix: assets, then cash plus net forwards by currency."""
        return self.loadings_with(self.cash_by_currency + self.overlay)

    def loadings_with(self, deposits: Linear) -> Linear:
        return Linear.stacked(self.assets, deposits)

    def free_cash(self, margin: float) -> Linear:
        """(nodes, 1): deposited base cash less the margin."""
        return self.deposited[:1] - margin * self.margined

    def holding_costs(self, rates: HoldingRates) -> Linear:
        """(nodes, 1), for a year."""
        return Linear.stacked(*rates.charges(self.long, self.short_by_asset, self.borrowed)).total()

    def shares(self, x: Floats, nodes: slice | int) -> Weights:
        """At some nodes, or at one, as shares of what is paid for there. Open contracts are left out."""
        x, universe = np.maximum(x, 0.0), self.universe  # a solver's noise is no short
        assets, forwards = self.assets.value(x)[nodes], np.zeros((self.assets.shape[0], len(universe.pairs)))
        forwards[:, self.pairs] = self.forwards.value(x)
        cash, options = self.cash_by_currency.value(x)[nodes], None
        if self.new_options and isinstance(new := self.new_options.options, NewOptions):
            sizes = self.new_options.sizes.value(x)[nodes]
            options = new.chosen(universe, assets * (np.abs(assets) > DUST), sizes * (np.abs(sizes) > DUST))
        return Weights(
            assets, cash, forwards[nodes], 0.0, self.may_borrow, universe.funded, options
        ).cleaned()

    def weights(self, x: Floats) -> Weights:
        """The root's portfolio."""
        gain, options = self.unrealised, self.open_options.options if self.open_options else None
        assert not isinstance(gain, Linear)
        if options:
            gain = gain + options.value * np.eye(len(self.universe.currencies))[0]
        return replace(self.shares(x, 0).rescaled_for(gain), open_options=options)


def summed(by_currency: Linear | Floats | float) -> Linear | float:
    return by_currency.total() if isinstance(by_currency, Linear) else float(np.sum(by_currency))
