"""Hedge ratios, and the forwards that they ask for."""

from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np

from ipo_core.arrays import Bools, Floats, read_only
from ipo_core.errors import within
from ipo_core.market.by_name import by_name
from ipo_core.market.universe import Universe
from ipo_core.settings import Share

HedgeRatio = Share | dict[str, Share]


def hedge_ratios(given: HedgeRatio, universe: Universe) -> Floats:
    """(currencies, assets): the share of each asset's exposure that is sold forward; 0 for the base."""
    return _ratios(tuple(given.items()) if isinstance(given, Mapping) else (("default", given),), universe)


@lru_cache(maxsize=16)
def _ratios(given: tuple[tuple[str, float], ...], universe: Universe) -> Floats:
    def find(name: str, currency: int) -> Bools:
        if universe.names_currency(name) and (universe.has_splits or universe.names_base(name)):
            # The base needs no hedge, so one table can serve a study from several bases.
            return (universe.split[currency] > 0) & (0 < currency == universe.currency_index(name))
        return universe.group(name)

    with within("hedge_ratio"):
        ratios = [
            by_name(dict(given), universe.assets, partial(find, currency=currency), "hedge ratios")
            for currency in range(len(universe.currencies) if universe.has_splits else 1)
        ]
    is_foreign = np.arange(len(universe.currencies))[:, None] > 0
    return read_only(np.nan_to_num(ratios) * (universe.membership > 0) * is_foreign)


def hedging_matrix(universe: Universe, ratios: Floats | float) -> Floats:
    """(pairs, assets): times the assets' weights, the forwards that sell their hedges against the base."""
    return 0.0 - universe.pairs.with_base.T @ (universe.membership * ratios)


def hedges(universe: Universe, ratios: Floats, assets: Floats) -> Floats:
    """(..., pairs): those forwards. The ratios may differ by path too."""
    return 0.0 - ((universe.membership * ratios) @ assets[..., None])[..., 0] @ universe.pairs.with_base


def gain_hedges(universe: Universe, ratios: Floats, unrealised: Floats | float) -> Floats:
    """(..., pairs): the forwards that sell the gain which open crosses hold in a hedged currency.

    A hedge ratio counts all the legs in a currency, and that gain is one of them.
    """
    return 0.0 - (unrealised * (ratios * universe.membership).any(axis=-1)) @ universe.pairs.with_base
