"""Which series and dates of its market a strategy's numbers rest on. A fault elsewhere does not stop it."""

from collections.abc import Iterable

import numpy as np

from ipo_core.analysis.episodes import episodes
from ipo_core.arrays import Bools
from ipo_core.market.extent import Extent, extent_of
from ipo_core.market.market import Market
from ipo_core.plugins.kinds import UserBlock
from ipo_core.study.case import Case
from ipo_core.study.derivatives import quotes_used


def used_by(case: Case) -> list[Extent]:
    """From its first window to its last date, and the episodes that stress a frontier."""
    market, references, generator = case.market, case.references, case.variant.strategy.scenarios
    paths = list(filter(None, (*references.paths.values(), references.own, references.judged_against)))
    indices = [path.index for path in paths if path.index]
    held = [case.opening.assets != 0] if case.opening else []
    assets = np.any([case.mandate.allowed, *held, *(path.members for path in paths)], axis=0)
    benchmark = [name for name, _ in indices]
    factors = [name for names in getattr(generator, "factors", {}).values() for name in names]
    # A user's function may read any part of the past, and market impact rests on past volatility.
    has_plugin = isinstance(case.model, UserBlock) or isinstance(generator, UserBlock)
    window = None if has_plugin or market.traded_values is not None else getattr(generator, "window", 0)
    curves = list(references.cash_flows.benefits.payments) if references.cash_flows else []
    series = holding(market, assets, [*curves, *(currency for _, currency in indices)]).series
    smiles = quotes_used(case.variant, market, case.mandate, case.options)
    used = Extent(series | extent_of(benchmark=benchmark, factors=factors, yields=curves).series)
    first, last = 0 if window is None else case.rows[0] - window, case.last_row
    past = episodes(case.variant.experiment.stress, market, 0, last)[0] if case.job == "frontier" else []
    # An episode replays prices alone, without interest.
    replayed = Extent(
        frozenset(each for each in used.series if each[0] in ("prices", "fx", "benchmark", "yields"))
    )
    return [
        used.between(first, last),
        smiles.between(case.rows[0], last),
        *(replayed.between(each.first_row, each.last_row) for each in past),
    ]


def holding(market: Market, assets: Bools, currencies: Iterable[str]) -> Extent:
    """The series that value these (assets,) and further currencies in the base."""
    universe = market.universe
    codes = {universe.base, *currencies, *(universe.currencies[at] for at in universe.currencies_in(assets))}
    names = [universe.assets[at] for at in np.flatnonzero(assets)]
    return extent_of(prices=names, rates=codes, fx=codes if len(codes) > 1 else ())
