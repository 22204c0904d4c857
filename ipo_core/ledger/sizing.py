"""Sizes the trade that takes a book to its target, once the trade's own costs are paid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.ledger.costs import UNCHANGED, Charges, CostRates, after_costs
from ipo_core.ledger.weights import Weights, longs_scaled
from ipo_core.market.observed import Availability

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
    today: Availability,
    untouched: Bools | None = None,
) -> Trade:
    """Trades from `held`, which are shares of the wealth `before`, to `target`, which are after costs.

    Assets and cash that are closed `today` keep their value exactly, and so does an asset on target that
    would cost a ticket. The other longs, or else base cash, absorb the difference from their target. No new
    forward is opened where (maturities, pairs) are `untouched`, nor in a currency without a quote.
    """
    if costs.ticket is None:
        return _sized(costs, held, before, terms, target, today, untouched)
    wanted = target(held.unrealised).assets
    alone = (np.abs(wanted - held.assets) <= UNCHANGED) & (costs.ticket > 0) & ~today.closed & today.live
    while True:
        frozen = today._replace(closed=today.closed | alone)
        traded = ~frozen.closed & ((wanted != 0) | (held.assets != 0))
        try:
            return _sized(costs, held, before, terms, target, frozen, untouched, traded)
        except CannotTrade:
            if not (wanted[alone] > 0).any():
                raise
            alone[np.argmax(wanted * alone)] = False  # the largest of them pays


def _sized(
    costs: CostRates,
    held: Weights,
    before: float,
    terms: ForwardTerms,
    target: Target,
    today: Availability,
    untouched: Bools | None,
    traded: Bools | None = None,
) -> Trade:
    assets, cash, staying = held.assets * before, held.cash * before, terms.staying * before
    is_normal = today.is_normal
    any_closed = bool(np.count_nonzero(today.closed)) or not is_normal
    if not is_normal:
        unquoted = terms.pairs.touching(today.unquoted_currencies)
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
        if any_closed:
            weights = around_closed(weights, today, assets / wealth, cash / wealth)
        sized.append((weights, new))
        change = weights.assets * wealth - assets
        return costs.on_trade(change, weights.cash * wealth - cash, new, wealth, before, traded)

    wealth, charges = after_costs(before, charges_at)
    weights, new = sized[-1]
    overdrawn = not weights.may_borrow and (
        weights.cash[0] < -1e-13 or (costs.margin and weights.borrowed(costs.margin) > _ROUNDING)
    )
    if overdrawn and any_closed:
        raise CannotTrade
    if overdrawn or min(weights.cash[1:].tolist(), default=0.0) < -1e-13:
        raise LedgerError("the portfolio is short of cash or of its margin.")
    return Trade(weights, float(wealth), charges, new)


def with_margin(weights: Weights, margin: float) -> Weights:
    """The weights, with the longs scaled down together as far as base cash is short of the margin."""
    short = weights.borrowed(margin)
    if weights.may_borrow or not 0 < short <= weights.assets.clip(0).sum():
        return weights
    cash = weights.cash.copy()
    cash[0] += short
    return replace(weights, assets=longs_scaled(weights.assets, weights.assets.sum() - short), cash=cash)


def around_closed(target: Weights, today: Availability, assets: Floats, cash: Floats) -> Weights:
    """The target around the closed ones of these `assets` and `cash`. Cash in an ended currency is sold."""
    cash = np.where(today.closed_currencies, cash, target.cash * today.live_currencies)
    room = target.assets.sum() - assets[today.closed].sum() + (target.cash - cash).sum()
    wanted = longs_scaled(np.where(today.closed, 0.0, target.assets), room)
    left = room - wanted.sum()
    cash[0] += left if abs(left) > 1e-14 else 0.0
    return replace(target, assets=np.where(today.closed, assets, wanted), cash=cash)
