"""Options in a Program: variables for the new ones, and known or inherited sizes for the open ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.option_weights import NewOptions, OptionWeights
from ipo_core.mandate.mandate import LARGEST_FORWARD
from ipo_core.market.universe import Universe
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import ConstraintLabel

_RATIOS = ConstraintLabel("the ratios of options.legs", "fact")


@dataclass(frozen=True, eq=False)
class OptionPositions:
    """The sizes of the items of `options`, each (nodes, items). Neither side is negative."""

    options: OptionWeights
    bought: Linear
    sold: Linear

    @classmethod
    def given(cls, options: OptionWeights | None, wealth: Floats | float = 1.0) -> "OptionPositions | None":
        if options is None:
            return None
        sizes = options.sizes * wealth
        return cls(options, Linear.given(sizes.clip(0)), Linear.given((-sizes).clip(0)))

    @classmethod
    def dealt(cls, builder: Builder, new: NewOptions, assets_by_currency: Linear) -> "OptionPositions":
        """Variables for those that can be dealt, with least x assets <= size <= most x assets."""
        most, count = 2 * LARGEST_FORWARD if builder.nodes[0] == 0 else np.inf, len(new.least)
        sides = [np.flatnonzero(new.dealable & wanted) for wanted in (new.most > 0, new.least < 0)]
        made = cls(new, *(builder.variables(len(at), most).scattered(at, count) for at in sides))
        assets, is_one_sided = assets_by_currency[new.currencies], new.least * new.most >= 0
        for ratios, among, lower, upper in (
            (new.least, ~new.is_chosen, 0.0, 0.0),
            (new.least, new.is_chosen, 0.0, np.inf),
            (new.most, new.is_chosen, -np.inf, 0.0),
        ):
            # A side without a variable already bounds the size by 0.
            at = np.flatnonzero(new.dealable & among & ~(is_one_sided & (ratios == 0)))
            builder.require("option", (made.sizes - assets * ratios)[at], lower, upper, label=_RATIOS)
        return made

    @cached_property
    def sizes(self) -> Linear:
        return self.bought - self.sold

    @cached_property
    def value(self) -> Linear:
        """(nodes, 1)"""
        return (self.sizes * self.options.greeks.value).total()

    def legs(self, universe: Universe) -> Linear:
        """(nodes, currencies): as in `OptionWeights.legs`."""
        base = np.eye(len(universe.currencies), 1)
        deltas = (self.sizes * self.options.greeks.delta).mixed(self.options.by_currency(universe).T - base)
        return deltas + self.value.mixed(base)

    def of_kind(self, side: Linear, sign: float, universe: Universe) -> Linear:
        """(nodes, currencies): the sum of one side over the calls, or with a `sign` of -1 over the puts."""
        return side.mixed(self.options.by_currency(universe).T * (self.options.signs == sign))
