"""A portfolio as variables of a Program, at one node or at all the nodes of a stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.market.universe import Universe
from ipo_core.portfolio.mandate import LARGEST_FORWARD
from ipo_core.portfolio.weights import Weights
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear


@dataclass(frozen=True, eq=False)
class Positions:
    """Weights, or with `wealth`, amounts. A forward is what is bought less what is sold."""

    universe: Universe
    pairs: Ints
    """The universe's pairs that have variables."""
    assets: Linear
    cash: Linear
    """In the base alone, or in every currency."""
    bought: Linear
    sold: Linear
    wealth: Linear | None
    unrealised: Floats | float = 0.0
    """As in `Weights`. No decision changes it."""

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
    ) -> "Positions":
        # The root's wealth is at most 1, and its indicators need finite bounds.
        scale = 1.0 if builder.nodes[0] == 0 else np.inf
        assets = builder.variables(len(universe.assets), 2 * scale)
        cash = builder.variables(len(universe.currencies) if foreign_cash else 1)
        bought, sold = (builder.variables(len(pairs), 2 * LARGEST_FORWARD * scale) for _ in range(2))
        wealth = builder.variables(1) if amounts else None
        builder.require("budget", assets.total() + cash.total() + np.sum(unrealised), 1.0, 1.0, of=wealth)
        return cls(universe, pairs, assets, cash, bought, sold, wealth, unrealised)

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
        nodes, assets = self.assets.shape
        shape = (nodes, assets + deposits.shape[1], deposits.columns.shape[2])
        columns, coefficients = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        columns[:, :assets, :1], coefficients[:, :assets, :1] = self.assets.columns, 1.0
        columns[:, assets:], coefficients[:, assets:] = deposits.columns, deposits.coefficients
        return Linear(columns, coefficients, np.zeros(shape[:2]))

    def values(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """(nodes, assets), (nodes, currencies) and (nodes, the universe's pairs)."""
        forwards = np.zeros((self.assets.shape[0], len(self.universe.pairs)))
        forwards[:, self.pairs] = self.forwards.value(x)
        return self.assets.value(x), self.cash_by_currency.value(x), forwards

    def weights(self, x: Floats) -> Weights:
        """The first node's portfolio."""
        return Weights.cleaned(*(part[0] for part in self.values(x))).beside(self.unrealised)
