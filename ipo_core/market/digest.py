"""A market's fingerprint, for caches and for the run history."""

import hashlib
from dataclasses import replace

import numpy as np

from ipo_core.market.market import Market


def with_digest(market: Market) -> Market:
    return replace(market, digest=_digest(market))


def _digest(market: Market) -> str:
    """Equal for markets that give equal results, however their files were written."""
    universe, factors = market.universe, market.factors
    tags = sorted((column.casefold(), values) for column, values in universe.tags.items())
    labels: list[object] = [universe.assets, market.currencies, tags, list(market.benchmarks)]
    numbers = [market.prices, market.fx, market.rates, universe.own_cost, *market.benchmarks.values()]
    whole = [market.dates.astype(np.int64), np.packbits(market.quoted), universe.currency_of.astype(np.int64)]
    labels += [sorted(market.newest.items()), sorted(market.lost.items())]
    whole += map(np.packbits, (market.fx_quoted, *market.benchmarks_quoted.values()))
    if market.traded_values is not None:
        numbers.append(market.traded_values)
    for code, curve in sorted(market.yields.items()):
        labels.append(code)
        numbers += [curve.tenors, curve.rates, *(curve.projected or ())]
        whole.append(np.packbits(curve.quoted))
    for name, own in market.valuations.items():
        labels.append(name)
        numbers.append(own.values)
        whole.append(own.rows.astype(np.int64))
    for code, parities in sorted(market.ppp.items()):
        labels.append(code)
        numbers.append(parities)
    if quotes := market.volatilities:
        labels.append(list(map(str, quotes.columns)))
        numbers.append(quotes.points)
    if surfaces := market.surfaces:
        labels.append(surfaces.settings.canonical())
        numbers += [surfaces.given.volatilities] if surfaces.given else []
    if basis := market.curves.basis:
        numbers += [basis.knots, basis.values]
        whole.append(np.packbits(basis.quoted))
    if factors is not None:
        labels.append(list(factors.columns))
        numbers.append(factors.to_numpy())
        whole.append(factors.index.to_numpy().astype(np.int64))
    digest = hashlib.sha256(
        repr([*labels, market.prices.shape, market.stale_after, market.synthetic]).encode()
    )
    for array in (*numbers, *whole):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()
