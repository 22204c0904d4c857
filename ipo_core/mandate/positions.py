"""A portfolio as variables of a Program, at one node or at all the nodes of a stage."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.instruments.derivative import NewDerivatives
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.mandate.mandate import LARGEST_FORWARD, LARGEST_WEIGHT
from ipo_core.market.universe import Universe
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import ConstraintLabel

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
    """As in `Weights`. No decision at these nodes changes it."""
    shortable: Ints
    """The assets that have an entry in `short`."""
    short: Linear
    borrowed: Linear
    """One entry, or none."""
    new_derivatives: NewDerivatives | None
    dealt: tuple[Linear, Linear]
    """Their sizes, bought and sold."""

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
        derivatives: NewDerivatives | None = None,
    ) -> "Positions":
        # The root's wealth is at most 1, and its indicators need finite bounds.
        scale = 1.0 if builder.nodes[0] == 0 else np.inf
        most = scale * _largest(bool(len(shortable)) or borrowing)
        long = builder.variables(len(universe.assets), most)
        deposited = builder.variables(len(universe.currencies) if foreign_cash else 1)
        bought, sold = (builder.variables(len(pairs), 2 * LARGEST_FORWARD * scale) for _ in range(2))
        wealth = builder.variables(1) if amounts else None
        short, borrowed = (builder.variables(count, most) for count in (len(shortable), int(borrowing)))
        dealt = _dealt(builder, derivatives)
        made = cls(
            universe,
            pairs,
            long,
            deposited,
            bought,
            sold,
            wealth,
            unrealised,
            shortable,
            short,
            borrowed,
            derivatives,
            dealt,
        )
        builder.require(
            "budget",
            made.assets.total() + made.cash.total() + summed(made.beyond_forwards),
            1.0,
            1.0,
            of=wealth,
        )
        return made

    @classmethod
    def given(cls, universe: Universe, weights: Weights, wealth: Floats, margin: float) -> "Positions":
        """The amounts of known weights, at nodes with this (nodes, 1) wealth."""
        assets, forwards, loan = (
            weights.assets * wealth,
            weights.forwards * wealth,
            weights.borrowed(margin) * wealth,
        )
        parts = (
            assets.clip(0),
            weights.cash[..., :1] * wealth + loan,
            forwards.clip(0),
            (-forwards).clip(0),
            wealth,
        )
        long, deposited, bought, sold, whole = map(Linear.given, parts)
        short, pairs, shortable = (
            Linear.given((-assets).clip(0)),
            np.arange(len(universe.pairs)),
            np.arange(assets.shape[1]),
        )
        return cls(
            universe,
            pairs,
            long,
            deposited,
            bought,
            sold,
            whole,
            0.0,
            shortable,
            short,
            Linear.given(loan),
            None,
            (short[:0], short[:0]),
        )

    @property
    def known_gain(self) -> float:
        """At a root, the sum of `unrealised`."""
        assert not isinstance(self.unrealised, Linear)
        return float(np.sum(self.unrealised))

    @property
    def may_borrow(self) -> bool:
        return bool(self.borrowed.shape[1])

    @property
    def largest(self) -> float:
        """No asset's absolute weight at the root is above this, whatever the mandate."""
        return _largest(bool(len(self.shortable)) or self.may_borrow)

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

    @property
    def derivatives(self) -> Linear:
        return self.dealt[0] - self.dealt[1]

    @cached_property
    def beyond_forwards(self) -> Linear | Floats | float:
        """By currency, what the legs of all contracts are worth beyond the pairs' weights."""
        new = self.new_derivatives
        return self.derivatives.mixed(new.unit_legs.T) + self.unrealised if new else self.unrealised

    @cached_property
    def net_forwards(self) -> Linear:
        """The worth of all the contracts' legs, by currency."""
        return self.overlay + self.beyond_forwards

    @cached_property
    def assets_by_currency(self) -> Linear:
        return self.assets.mixed(self.universe.membership)

    @cached_property
    def exposure(self) -> Linear:
        return self.assets_by_currency + self.cash_by_currency + self.net_forwards

    @cached_property
    def loadings(self) -> Linear:
        """What multiplies each column of a payoff matrix: assets, then cash plus net forwards by currency."""
        return self.loadings_with(self.cash_by_currency + self.overlay)

    def loadings_with(self, deposits: Linear) -> Linear:
        return Linear.stacked(self.assets, deposits)

    def free_cash(self, margin: float) -> Linear:
        """(nodes, 1): deposited base cash less the margin on the forwards."""
        return self.deposited[:1] - margin * self.gross.total()

    def holding_costs(self, rates: HoldingRates) -> Linear:
        """(nodes, 1), for a year."""
        return Linear.stacked(*rates.charges(self.long, self.short_by_asset, self.borrowed)).total()

    def values(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """(nodes, assets), (nodes, currencies) and (nodes, the universe's pairs)."""
        x = np.maximum(x, 0.0)  # a solver's noise is no short
        forwards = np.zeros((self.assets.shape[0], len(self.universe.pairs)))
        forwards[:, self.pairs] = self.forwards.value(x)
        return self.assets.value(x), self.cash_by_currency.value(x), forwards

    def weights(self, x: Floats) -> Weights:
        """The first node's portfolio."""
        assets, cash, forwards = (part[0] for part in self.values(x))
        dealt, unrealised = self.new_derivatives, self.unrealised
        assert not isinstance(unrealised, Linear)
        if dealt:
            sizes = self.derivatives.value(np.maximum(x, 0.0))[0]
            dealt = replace(dealt, sizes=np.where(np.abs(sizes) > DUST, sizes, 0.0))
        return Weights.cleaned(assets, cash, forwards, self.may_borrow, dealt).rescaled_for(unrealised)


def _dealt(builder: Builder, new: NewDerivatives | None) -> tuple[Linear, Linear]:
    if new is None:
        return (Linear.given(np.zeros((len(builder.nodes), 0))),) * 2
    bought, sold = (builder.variables(len(new.sizes), 2 * LARGEST_FORWARD) for _ in range(2))
    label = ConstraintLabel("the sizes of derivatives")
    builder.require("derivative", bought - sold, new.by_item("least"), new.by_item("most"), label=label)
    return bought, sold


def summed(by_currency: Linear | Floats | float) -> Linear | float:
    return by_currency.total() if isinstance(by_currency, Linear) else float(np.sum(by_currency))
