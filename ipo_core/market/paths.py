"""Other histories or futures on a market's calendar, one at a time or many at once."""

from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.assembly import curves_of
from ipo_core.market.digest import with_digest
from ipo_core.market.market import Market


def with_paths(market: Market, prices: Floats, fx: Floats, rates: Floats) -> Market:
    """The market with these series, each (dates, paths, items), in place of its own.

    All paths share its calendar, its gaps and its forwards' basis. Only the ledger and the rules that need
    no history can work on such a market.
    """
    curves = curves_of(market.calendar, fx, rates, market.curves.basis)
    return replace(market, prices=prices, fx=fx, rates=rates, curves=curves)


def some_paths(market: Market, paths: slice | int) -> Market:
    def picked(series: Floats) -> Floats:
        return np.ascontiguousarray(series[:, paths])

    indices = {name: picked(own) if own.ndim > 1 else own for name, own in market.benchmarks.items()}
    yields = {
        code: replace(curve, projected=later._replace(shocks=picked(later.shocks))) if later else curve
        for code, curve in market.yields.items()
        for later in [curve.projected]
    }
    series = map(picked, (market.prices, market.fx, market.rates))
    return with_paths(replace(market, benchmarks=indices, yields=yields), *series)


def without_crosses(market: Market) -> Market:
    return replace(market, universe=replace(market.universe, crosses=False))


def one_path(market: Market, path: int) -> Market:
    """An ordinary market."""
    if not market.universe.crosses:
        market = replace(market, universe=replace(market.universe, crosses=True))
    return with_digest(some_paths(market, path))
