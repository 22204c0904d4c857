"""Gives currencies the volatility that options are priced at. To an optimiser, any more is free money."""

from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.market import Market
from ipo_core.scenarios.estimates import CONSTANT
from ipo_core.scenarios.tree import Stage


def implied_deviations(market: Market, time: float) -> Floats:
    """(variables,): the at-the-money volatility over so much time. NaN for assets, and without a price."""
    deviations, surface = np.full(len(market.universe.variables), np.nan), market.surface()
    if surface:
        deviations[len(market.universe.assets) :] = surface.at_the_money(time) * np.sqrt(
            time / surface.time_a_year
        )
    return deviations


def at_deviations(stage: Stage, deviations: Floats) -> Stage:
    """Each node's children, spread about their mean to these (variables,) standard deviations.

    A series stays as it is where the deviation is NaN, and where the children do not differ.
    """
    means = stage.mean(stage.returns)[stage.parent]
    own = np.sqrt(stage.mean((stage.returns - means) ** 2))[stage.parent]
    moved = means + (stage.returns - means) * deviations / np.maximum(own, CONSTANT)
    return replace(stage, returns=np.where((own > CONSTANT) & ~np.isnan(deviations), moved, stage.returns))
