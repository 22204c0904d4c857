"""A market with some of its indices as further assets, so that generators draw them with the rest."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.arrays import read_only
from ipo_core.market.market import Market

Index = tuple[str, str]
"""Its name and currency."""


def with_indices(market: Market, indices: Sequence[Index]) -> Market:
    """An index in a currency that no asset has is converted to the base, so no currency is added."""
    for name, currency in indices:
        universe, at = market.universe, market.currencies.index(currency)
        levels, quoted = market.benchmarks[name], market.benchmarks_quoted[name]
        if currency not in universe.currencies:
            levels, quoted, at = market.index_in_base(name, currency), quoted & market.fx_quoted[:, at], 0
        taken = name.casefold() in map(str.casefold, universe.variables)
        column = f"{name} (index in {currency})" if taken else name
        universe = replace(
            universe,
            assets=(*universe.assets, column),
            indices=(*universe.indices, column),
            currency_of=np.r_[universe.currency_of, at],
            tags={key: (*values, "index" * (key == "class")) for key, values in universe.tags.items()},
            own_cost=np.r_[universe.own_cost, np.nan],
            price_units=None,
        )
        market = replace(
            market,
            universe=universe,
            prices=read_only(np.c_[market.prices, levels]),
            quoted=read_only(np.c_[market.quoted, quoted]),
            traded_values=None,
            digest=hashlib.sha256(repr((market.digest, name, currency)).encode()).hexdigest(),
        )
    return market
