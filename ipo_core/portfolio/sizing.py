"""Sizes the trade that takes a book to target weights, once its own costs are paid."""

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.portfolio.costs import Charges, CostRates, after_costs
from ipo_core.portfolio.journal import Trade
from ipo_core.portfolio.weights import Weights

_ROUNDING = 1e-6


class CannotTrade(Exception):
    """What can be sold today cannot pay for the trade."""


def size_trade(
    costs: CostRates, assets: Floats, cash: Floats, target: Weights, closed: Bools | None = None
) -> Trade:
    """Trades from these base values of assets and cash to `target`, whose weights are after costs.

    Assets that are `closed` keep their value exactly; the open ones, or else base cash, absorb the
    difference from their target.
    """

    def weights_at(wealth: float) -> Weights:
        return target if closed is None or not closed.any() else _around(target, closed, assets / wealth)

    def charges_at(wealth: float) -> Charges:
        if wealth <= 0:
            raise LedgerError("the costs of the trade exceed what the portfolio is worth.")
        weights = weights_at(wealth)
        return costs.on_trade(
            weights.assets * wealth - assets,
            weights.cash * wealth - cash,
            weights.forwards[None] * wealth,
            wealth,
        )

    wealth, charges = after_costs(float(assets.sum() + cash.sum()), charges_at)
    weights = weights_at(wealth)
    short = costs.margin * np.abs(weights.forwards).sum() - weights.cash[0]
    if weights is not target and (short > _ROUNDING or weights.cash[0] < -1e-13):
        raise CannotTrade
    if short > _ROUNDING or min(weights.assets.min(), weights.cash.min()) < -1e-13:
        raise LedgerError("the portfolio is short of an asset, of cash or of its margin.")
    return Trade(weights, float(wealth), charges, weights.forwards[None] * wealth)


def _around(target: Weights, closed: Bools, held: Floats) -> Weights:
    wanted = np.where(closed, 0.0, target.assets)
    room = target.assets.sum() - held[closed].sum()
    scale = max(room, 0.0) / wanted.sum() if wanted.any() else 0.0
    cash = target.cash.copy()
    cash[0] += room - scale * wanted.sum()
    return Weights(np.where(closed, held, scale * wanted), cash, target.forwards)
