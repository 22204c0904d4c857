"""Hedge ratios, and the forwards that they ask for."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ipo_core.arrays import Floats, read_only
from ipo_core.errors import within
from ipo_core.market.by_name import by_name
from ipo_core.market.universe import Universe
from ipo_core.settings import Share

HedgeRatio = Share | dict[str, Share]


def hedge_ratios(given: HedgeRatio, universe: Universe) -> Floats:
    """(assets,): the share of each asset's weight that is sold forward; 0 in the base, and for futures."""
    return _ratios(tuple(given.items()) if isinstance(given, Mapping) else (("default", given),), universe)


@lru_cache(maxsize=16)
def _ratios(given: tuple[tuple[str, float], ...], universe: Universe) -> Floats:
    foreign = (universe.currency_of > 0) & ~universe.futures

    def find(name: str) -> np.ndarray:
        # The base needs no hedge, so one table can serve a study from several bases.
        return np.zeros_like(foreign) if universe.names_base(name) else universe.group(name)

    with within("hedge_ratio"):
        return read_only(np.nan_to_num(by_name(dict(given), universe.assets, find, "hedge ratios")) * foreign)


def hedging_matrix(universe: Universe, ratios: Floats | float) -> Floats:
    """(pairs, assets): times the assets' weights, the forwards that sell their hedges against the base."""
    return 0.0 - universe.pairs.with_base.T @ (universe.membership * ratios)


def gain_hedges(universe: Universe, ratios: Floats, unrealised: Floats | float) -> Floats:
    """(..., pairs): the forwards that sell the gain which open crosses hold in a hedged currency.

    A hedge ratio counts all the legs in a currency, and that gain is one of them.
    """
    return 0.0 - (unrealised * (ratios @ universe.membership.T > 0)) @ universe.pairs.with_base
