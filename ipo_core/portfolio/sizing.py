"""Sizes the trade that takes a book to its target, once the trade's own costs are paid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.market.observed import Availability
from ipo_core.portfolio.costs import Charges, CostRates, after_costs
from ipo_core.portfolio.forward_terms import ForwardTerms
from ipo_core.portfolio.weights import Weights

_ROUNDING = 1e-6

Target = Callable[[Floats | float], Weights]
"""The weights to hold, given `Weights.unrealised`. Costs lower wealth, which raises the gain's share."""


class CannotTrade(Exception):
    """What can be sold today cannot pay for the trade."""


@dataclass(frozen=True, eq=False)
class Trade:
    weights: Weights
    """As held after the trade."""
    wealth: float
    """After costs."""
    charges: Charges
    forwards: Floats
    """(maturities, pairs): the base value of each new forward's first leg."""


def size_trade(
    costs: CostRates,
    held: Weights,
    before: float,
    terms: ForwardTerms,
    target: Target,
    today: Availability | None = None,
    untouched: Bools | None = None,
) -> Trade:
    """Trades from `held`, which are shares of the wealth `before`, to `target`, which are after costs.

    Assets and cash that are closed `today` keep their value exactly; the open assets, or else base cash,
    absorb the difference from their target. No new forward is opened where (maturities, pairs) are
    `untouched`, nor in a currency without a quote.
    """
    assets, cash, staying = held.assets * before, held.cash * before, terms.staying * before
    closed = today if today and (np.count_nonzero(today.closed) or not today.is_normal) else None
    if today and not today.is_normal:
        unquoted = terms.pairs.touching(today.closed_currencies | ~today.live_currencies)
        untouched = unquoted | (np.zeros(staying.shape, dtype=bool) if untouched is None else untouched)
    untouched = untouched if untouched is not None and untouched.any() else None
    sized: list[tuple[Weights, Floats]] = []

    def charges_at(wealth: float) -> Charges:
        weights = target(held.unrealised * (before / wealth) if terms.open else 0.0) if wealth > 0 else None
        if weights is None or weights.invested <= 0:
            raise LedgerError("the costs of the trade exceed what the portfolio is worth.")
        new = weights.forwards * (wealth / len(staying)) - staying
        if untouched is not None:
            new[untouched] = 0.0
            forwards = np.where(untouched.any(axis=0), (staying + new).sum(axis=0) / wealth, weights.forwards)
            weights = with_margin(replace(weights, forwards=forwards), costs.margin)
        if closed is not None:
            weights = _around(weights, closed, assets / wealth, cash / wealth)
        sized.append((weights, new))
        return costs.on_trade(weights.assets * wealth - assets, weights.cash * wealth - cash, new, wealth)

    wealth, charges = after_costs(before, charges_at)
    weights, new = sized[-1]
    short = costs.margin * weights.gross - weights.cash[0] if costs.margin else 0.0
    if closed is not None and (short > _ROUNDING or weights.cash[0] < -1e-13):
        raise CannotTrade
    if short > _ROUNDING or min(weights.assets.tolist() + weights.cash.tolist()) < -1e-13:
        raise LedgerError("the portfolio is short of an asset, of cash or of its margin.")
    return Trade(weights, float(wealth), charges, new)


def with_margin(weights: Weights, margin: float) -> Weights:
    """The weights, with the assets scaled down together as far as base cash is short of the margin."""
    short = margin * weights.gross - weights.cash[0]
    if short <= 0 or short > weights.assets.sum():
        return weights
    cash = weights.cash.copy()
    cash[0] += short
    return replace(weights, assets=weights.assets * (1 - short / weights.assets.sum()), cash=cash)


def _around(target: Weights, today: Availability, assets: Floats, cash: Floats) -> Weights:
    """The target around the closed ones of these `assets` and `cash`. Cash in an ended currency is sold."""
    wanted = np.where(today.closed, 0.0, target.assets)
    cash = np.where(today.closed_currencies, cash, target.cash * today.live_currencies)
    room = target.assets.sum() - assets[today.closed].sum() + (target.cash - cash).sum()
    scale = max(room, 0.0) / wanted.sum() if wanted.any() else 0.0
    cash[0] += room - scale * wanted.sum()
    return replace(target, assets=np.where(today.closed, assets, scale * wanted), cash=cash)
