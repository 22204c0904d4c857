"""Asset weights completed with their hedges and the cash for margin."""

from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.hedging import gain_hedges, hedging_matrix
from ipo_core.ledger.weights import Weights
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
    """These assets with their hedges and `more` forwards, all scaled down if cash is short of the margin.

    The given weights are shares of wealth less the unrealised gain, which cannot be spent. A rule that
    may `borrow` borrows its margin too.
    """
    universe, held, margin = context.universe, context.held, context.costs.margin
    forwards = (assets * ratios) @ hedging_matrix(universe, 1.0).T + more
    on_gains = gain_hedges(universe, ratios, held.unrealised) / held.invested
    if not context.today.is_normal:
        quoted = ~universe.pairs.touching(context.today.unquoted_currencies)
        forwards = forwards * quoted
        on_gains = on_gains * quoted + context.frozen * held.forwards / held.invested
    signs = np.sign(forwards + on_gains)
    room = 1 - margin * total(signs * on_gains)
    scale = 1.0 if borrow else 1 / at_least((total(assets) + margin * total(signs * forwards)) / room, 1.0)
    shares = Weights.with_base_cash(universe, scale * assets, scale * forwards + on_gains)
    return (replace(shares, may_borrow=True) if borrow else shares).rescaled_for(held.unrealised)
