"""Sizes the trade that takes a book to its target, once the trade's own costs are paid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import LedgerError
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.instrument import UNCHANGED
from ipo_core.ledger.costs import Charges, CostRates, after_costs
from ipo_core.ledger.weights import Weights, longs_scaled
from ipo_core.market.observed import Availability
from ipo_core.pathwise import PerPath, any_item, any_path, base_of, total, where, with_base

_ROUNDING = 1e-6

Target = Callable[[Floats | float], Weights]
"""The weights to hold, given `Weights.unrealised`. Costs lower wealth, which raises the gain's share."""
Fit = Callable[[Weights, Weights, Callable[[Weights], Weights]], Weights]
"""Gives the weights to trade to in place of a target: see `custody.Fit`."""


@dataclass(frozen=True, eq=False)
class Trade:
    weights: Weights
    """As held after the trade."""
    wealth: PerPath
    """After costs."""
    charges: Charges
    forwards: Floats
    """(maturities, ..., pairs): the base value of each new forward's first leg."""
    postponed: PerPath
    """What can be sold today cannot pay for it, so it must not be made."""
    premiums: PerPath = None
    """Those of the new options, in the base, if it deals any."""
    called: PerPath = 0.0
    """What a collateral call sold, in the base. A release is negative."""


def size_trade(
    costs: CostRates,
    held: Weights,
    before: PerPath,
    terms: ForwardTerms,
    target: Target,
    today: Availability,
    untouched: Bools | None = None,
    fit: Fit | None = None,
) -> Trade:
    """Trades from `held`, which are shares of the wealth `before`, to `target`, which are after costs.

    Assets and cash that are closed `today` keep their value exactly, and so does an asset on target that
    would cost a ticket. The other longs, or else base cash, absorb the difference from their target. No new
    forward is opened where (maturities, ..., pairs) are `untouched`, nor in a currency without a quote.
    With a `fit`, that decides which assets move, and base cash may be overdrawn.
    """
    if costs.ticket is None or fit:
        return _sized(costs, held, before, terms, target, today, untouched, fit=fit)
    wanted = target(held.unrealised).assets
    alone = (np.abs(wanted - held.assets) <= UNCHANGED) & (costs.ticket > 0) & ~today.closed & today.live
    while True:
        frozen = today._replace(closed=today.closed | alone)
        traded = ~frozen.closed & ((wanted != 0) | (held.assets != 0))
        trade = _sized(costs, held, before, terms, target, frozen, untouched, traded)
        could_pay = wanted * alone * held.funded
        if not any_path(retry := trade.postponed & any_item(could_pay > 0)):
            return trade
        largest = np.arange(alone.shape[-1]) == could_pay.argmax(axis=-1, keepdims=True)
        alone = alone & ~(largest & retry)


def _sized(
    costs: CostRates,
    held: Weights,
    before: PerPath,
    terms: ForwardTerms,
    target: Target,
    today: Availability,
    untouched: Bools | None,
    traded: Bools | None = None,
    fit: Fit | None = None,
) -> Trade:
    assets, cash, staying = held.assets * before, held.cash * before, terms.staying * before
    is_normal, has_gain = today.is_normal, not isinstance(held.unrealised, float)
    has_closed = any_item(today.closed) | (not is_normal)
    if not is_normal:
        unquoted = terms.pairs.touching(today.unquoted_currencies)
        untouched = unquoted | (np.zeros(staying.shape, dtype=bool) if untouched is None else untouched)
    untouched = untouched if untouched is not None and untouched.any() else None
    sized: list[tuple[Weights, Floats]] = []

    def dealt(weights: Weights, wealth: PerPath) -> Weights:
        """With the forwards that are untouched as they are."""
        if untouched is None:
            return weights
        by_maturity = np.where(untouched, staying / wealth, weights.forwards / len(staying))
        forwards = np.where(untouched.any(axis=0), by_maturity.sum(axis=0), weights.forwards)
        return replace(weights, forwards=forwards)

    def charges_at(wealth: PerPath) -> Charges:
        weights = (
            None
            if any_path(wealth <= 0)
            else target(held.unrealised * (before / wealth) if has_gain else 0.0)
        )
        if weights is None or any_path(weights.invested <= 0):
            raise LedgerError("the costs of the trade exceed what the portfolio is worth.")
        if held.open_options or costs.universe.futures.any():
            weights = _with_what_stays(weights, held, before / wealth)
            weights = weights if fit else with_margin(weights, costs.margin)
        if fit:
            now = replace(held, assets=assets / wealth, cash=cash / wealth, unrealised=weights.unrealised)
            weights = fit(weights, now, partial(dealt, wealth=wealth))
        new = weights.forwards * (wealth / len(staying)) - staying
        if untouched is not None:
            new[untouched] = 0.0
            weights = dealt(weights, wealth) if fit else with_margin(dealt(weights, wealth), costs.margin)
        if any_path(has_closed) and not fit:
            weights = around_closed(weights, today, assets / wealth, cash / wealth)
        sized[:] = [(weights, new)]
        changes = weights.assets * wealth - assets, weights.cash * wealth - cash
        options = weights.new_options and weights.new_options.scaled(wealth)
        return costs.on_trade(*changes, new, wealth, before, traded, options)

    wealth, charges = after_costs(before, charges_at)
    ((weights, new),) = sized
    overdrawn = np.False_
    if not (weights.may_borrow or fit):
        overdrawn |= base_of(weights.cash) < -1e-13
        overdrawn |= costs.margin > 0 and weights.borrowed(costs.margin) > _ROUNDING
    postponed = overdrawn & has_closed
    if any_path(~postponed & (overdrawn | any_item(weights.cash[..., 1:] < -1e-13))):
        raise LedgerError("the portfolio is short of cash or of its margin.")
    options = weights.new_options
    premiums = options.value * wealth if options and options.sizes.any() else None
    return Trade(weights, wealth, charges, new, postponed, premiums)


def _with_what_stays(target: Weights, held: Weights, growth: PerPath) -> Weights:
    """Costs raise the weights of the open options, and of the futures that the target leaves alone."""
    stays = (target.assets == held.assets) & (target.funded == 0)
    assets = np.where(stays, held.assets * growth, target.assets)
    return replace(target, assets=assets, open_options=held.open_options and held.open_options.scaled(growth))


def with_margin(weights: Weights, margin: float) -> Weights:
    """The weights, with the longs scaled down together as far as base cash is short of the margin."""
    short = weights.borrowed(margin)
    short = short * (short <= total(weights.assets.clip(0) * weights.funded))
    if weights.may_borrow or not any_path(short):
        return weights
    assets = longs_scaled(weights.assets, total(weights.assets * weights.funded) - short, weights.funded)
    return replace(weights, assets=assets, cash=with_base(weights.cash, base_of(weights.cash) + short))


def around_closed(target: Weights, today: Availability, assets: Floats, cash: Floats) -> Weights:
    """The target around the closed ones of these `assets` and `cash`. Cash in an ended currency is sold."""
    cash = np.where(today.closed_currencies, cash, target.cash * today.live_currencies)
    funded = target.funded
    room = total(target.assets * funded) - total(assets * today.closed * funded) + total(target.cash - cash)
    wanted = longs_scaled(np.where(today.closed, 0.0, target.assets), room, funded)
    left = room - total(wanted * funded)
    cash = with_base(cash, base_of(cash) + where(abs(left) > 1e-14, left, 0.0))
    return replace(target, assets=np.where(today.closed, assets, wanted), cash=cash)
