"""A market that goes on along some futures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.market.calendar import Calendar
from ipo_core.market.curves import Basis, Curves
from ipo_core.market.indices import Index
from ipo_core.market.market import Market
from ipo_core.market.paths import with_paths
from ipo_core.market.yields import KNOTS, Projected
from ipo_core.projection.futures import Futures, Paths


def continued(market: Market, indices: Sequence[Index], futures: Futures, paths: Paths, past: int) -> Market:
    """The market's last `past` dates, and then the paths, whose last assets are these `indices`.

    The forwards' basis, the traded values and the table of volatilities stay at today's. What is not drawn
    has no more quotes.
    """
    first, assets = max(0, len(market.dates) - past), len(market.universe.assets)
    described, wider = futures.drivers.split(futures.drivers.described), futures.drivers.market.universe

    def then(known: np.ndarray, later: np.ndarray) -> np.ndarray:
        """`later` begins with today."""
        return np.concatenate([known[first:], later[1:]])

    def on_paths(known: np.ndarray, later: np.ndarray) -> np.ndarray:
        return then(np.broadcast_to(known[:, None], (len(known), *later.shape[1:])), later)

    def held(known: np.ndarray, value: np.ndarray | bool | None = None) -> np.ndarray:
        shape = futures.periods + 1, *known.shape[1:]
        return then(known, np.broadcast_to(known[-1] if value is None else value, shape))

    benchmarks, quoted, yields = {}, {}, {}
    for at, (name, currency) in enumerate(indices, assets):
        rate = paths.fx[..., wider.currency_of[at]] / paths.fx[..., market.currencies.index(currency)]
        benchmarks[name] = on_paths(market.benchmarks[name], paths.prices[..., at] * rate)
        quoted[name] = held(market.benchmarks_quoted[name], True)
    for code in futures.drivers.curves:
        curve, later = market.yields[code], futures.curve(code, paths.shocks).projected
        assert later
        none = np.zeros((len(market.dates), len(KNOTS)))
        projected = Projected(then(none[:, 0], later.age), on_paths(none, later.shocks))
        yields[code] = replace(
            curve, rates=held(curve.rates), quoted=held(curve.quoted, True), projected=projected
        )
    dates, basis = then(market.dates, futures.dates), market.curves.basis
    basis = basis and Basis(held(basis.knots), held(basis.values), held(basis.quoted))
    quotes, surfaces = market.volatilities, None
    if market.surfaces and (smiles := futures.later_surface):
        known = market.surfaces.by_date.on(np.arange(len(market.dates)))
        pillars = held(known.volatilities, smiles.volatilities)
        given = replace(known, tenors=held(known.tenors), volatilities=pillars, modelled=held(known.modelled))
        surfaces = replace(market.surfaces, given=given)
    longer = replace(
        market,
        dates=dates,
        quoted=held(market.quoted, described.assets[:assets]),
        fx_quoted=held(market.fx_quoted, described.currencies),
        curves=Curves(Calendar(dates, market.frequency), market.fx, market.rates, basis),
        benchmarks=benchmarks,
        benchmarks_quoted=quoted,
        yields=yields,
        volatilities=quotes and replace(quotes, points=held(quotes.points)),
        surfaces=surfaces,
        valuations={},
        ppp={code: held(parities) for code, parities in market.ppp.items()},
        traded_values=None if market.traded_values is None else held(market.traded_values),
        lost={name: max(0, row - first) for name, row in market.lost.items()},
        notes=(),
        suspects={},
        quote_dates={},
    )
    series = zip(
        (market.prices, market.fx, market.rates),
        (paths.prices[..., :assets], paths.fx, paths.rates),
        strict=True,
    )
    return with_paths(longer, *(on_paths(known, later) for known, later in series))
