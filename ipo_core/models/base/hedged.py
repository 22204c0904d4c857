"""Asset weights completed with their hedges, their options and the cash for margin."""

from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.hedging import gain_hedges, hedges
from ipo_core.ledger.weights import Weights, notional
from ipo_core.models.base.context import DecisionContext
from ipo_core.pathwise import at_least, total


def hedged(
    context: DecisionContext,
    assets: Floats,
    ratios: Floats,
    more: Floats | float = 0.0,
    *,
    borrow: bool = False,
) -> Weights:
    """These assets with their hedges, options and `more` forwards, scaled down to leave the margin.

    The given weights are shares of wealth less the value of all contracts, today's options included. A rule
    that may `borrow` borrows its margin too.
    """
    universe, held, margin = context.universe, context.held, context.costs.margin
    forwards = hedges(universe, ratios, assets) + more
    on_gains = gain_hedges(universe, ratios, held.unrealised) / held.invested
    if not context.today.is_normal:
        quoted = ~universe.pairs.touching(context.today.unquoted_currencies)
        forwards = forwards * quoted
        on_gains = on_gains * quoted + context.unquoted_pairs * held.forwards / held.invested
    options, signs = (
        context.new_options and context.new_options.on(universe, assets),
        np.sign(forwards + on_gains),
    )
    premiums, sold = (options.value, options.sold) if options else (0.0, 0.0)
    posted = total(signs * on_gains) + (held.open_options.sold / held.invested if held.open_options else 0.0)
    gross = total(signs * forwards) + notional(assets, universe.funded) + sold
    needed = (total(assets * universe.funded) + premiums + margin * gross) / (1 - margin * posted)
    scale = 1 / (1 + premiums + (0.0 if borrow else at_least(needed - premiums - 1, 0.0)))
    parts = scale * assets, scale * forwards + on_gains, options and options.scaled(scale)
    shares = Weights.with_base_cash(universe, *parts)
    return (replace(shares, may_borrow=True) if borrow else shares).beside(held)
