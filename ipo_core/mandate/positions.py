"""A portfolio as variables of a Program, at one node or at all the nodes of a stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.ledger.holding_costs import HoldingRates
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import LARGEST_FORWARD, LARGEST_WEIGHT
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
    unrealised: Floats | float
    """As in `Weights`. No decision changes it."""
    shortable: Ints
    """The assets that have an entry in `short`."""
    short: Linear
    borrowed: Linear
    """One entry, or none."""

    @classmethod
    def create(
        cls,
        builder: Builder,
        universe: Universe,
        pairs: Ints,
        *,
        foreign_cash: bool = False,
        amounts: bool = False,
        unrealised: Floats | float = 0.0,
        shortable: Ints = _NONE,
        borrowing: bool = False,
    ) -> "Positions":
        # The root's wealth is at most 1, and its indicators need finite bounds.
        scale = 1.0 if builder.nodes[0] == 0 else np.inf
        most = scale * _largest(bool(len(shortable)) or borrowing)
        long = builder.variables(len(universe.assets), most)
        deposited = builder.variables(len(universe.currencies) if foreign_cash else 1)
        bought, sold = (builder.variables(len(pairs), 2 * LARGEST_FORWARD * scale) for _ in range(2))
        wealth = builder.variables(1) if amounts else None
        short, borrowed = (builder.variables(count, most) for count in (len(shortable), int(borrowing)))
        made = cls(
            universe, pairs, long, deposited, bought, sold, wealth, unrealised, shortable, short, borrowed
        )
        total = made.assets.total() + made.cash.total() + np.sum(unrealised)
        builder.require("budget", total, 1.0, 1.0, of=wealth)
        return made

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

    @cached_property
    def net_forwards(self) -> Linear:
        """The worth of all the contracts' legs, by currency."""
        return self.overlay + self.unrealised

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
        return Weights.cleaned(assets, cash, forwards, self.may_borrow).rescaled_for(self.unrealised)
