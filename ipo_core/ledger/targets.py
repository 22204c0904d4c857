"""What a book trades to: a decision's weights, or its own drifted ones if it is kept or within its bands."""

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.option_weights import NewOptions, OptionWeights
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.sizing import Target
from ipo_core.ledger.weights import Weights, gain_of, notional
from ipo_core.market.universe import Universe
from ipo_core.pathwise import PerPath, any_item, any_path, at_least, base_of, total, where, with_base

_LEAST_NET = 0.25 - 1e-9
"""Round weights, such as 50% long and 30% short, sit exactly on a quarter. Rounding must not decide them."""


def drifted_target(
    universe: Universe,
    drifted: Floats,
    last: Weights,
    margin: float,
    cash: Floats | None = None,
    *,
    new_options: NewOptions | None = None,
    open_options: OptionWeights | None = None,
) -> Target:
    """The `drifted` assets in their proportions, beside the `last` decision's cash and hedge ratios.

    Cash keeps its weight, or that of `cash`, unless the margin is more. A currency's net forward sale keeps
    its ratio to that currency's assets, through the pair with the base. Any other forward keeps its weight.
    New options are dealt at their ratios, and futures stay.

    Longs and shorts that nearly cancel cannot be scaled. They keep their weights, and cash gives way.
    """
    cash, pairs, by_currency = last.cash if cash is None else cash, universe.pairs, universe.membership.T
    funded = universe.funded
    futures, drifted = drifted * (1 - funded), drifted * funded
    whole, has_assets = total(drifted), any_item(drifted != 0)
    cancel = any_item(drifted < 0) & ((whole < _LEAST_NET) | (1 - total(cash) < _LEAST_NET))
    shares, net = drifted / where(cancel | ~has_assets, 1.0, whole), where(cancel, whole, 1.0)
    assets_then, net_then = last.assets @ by_currency, last.net_forwards(universe)
    # A ratio to longs and shorts that nearly cancel would turn a small drift into a huge forward.
    hedged = (
        (assets_then > 0) & (net_then < 0) & (assets_then >= _LEAST_NET * np.abs(last.assets) @ by_currency)
    )
    slope = (
        hedged * net_then / np.where(hedged, assets_then, 1.0) * (shares @ by_currency)
    ) @ pairs.with_base
    others = last.forwards * (1 - hedged @ pairs.with_base)
    options = new_options and new_options.on(universe, shares)
    # For each unit that is invested, the options cost their premiums, and the sold ones tie up their margin.
    net, tied = (net + options.value, margin * options.sold) if options else (net, 0.0)
    set_aside, posted = total(cash[..., 1:]), margin * (open_options.sold if open_options else 0.0)

    def target(unrealised: Floats | float) -> Weights:
        fixed = others - (hedged * (overlay(pairs, others) + unrealised)) @ pairs.with_base
        room = 1 - gain_of(unrealised) - set_aside
        invested = where(
            cancel, 1.0, has_assets * at_least(room - base_of(cash), 0.0) / where(cancel, 1.0, net)
        )
        kept = futures
        if not last.may_borrow and (margin or any_path(cancel | (room < 0))):
            needed, free = margin * (total(np.abs(fixed)) + notional(futures, funded)), room - posted
            # If not even selling everything would pay the margin, forwards and futures are cut too.
            cut = where(needed > free, at_least(free, 0.0) / at_least(needed, 1e-300), 1.0)
            fixed, kept = fixed * cut, futures * cut
            free, invested = free - margin * notional(kept, funded), where(needed > free, 0.0, invested)
            invested = _within_margin(invested, net + tied, free, fixed, slope, margin)
        left = room - net * invested
        balances = with_base(cash, where(abs(left - base_of(cash)) > 1e-15, left, base_of(cash)))
        parts = shares * invested + kept, balances, fixed + slope * invested, unrealised
        return Weights(*parts, last.may_borrow, funded, options and options.scaled(invested), open_options)

    return target


def _within_margin(
    invested: PerPath, net: PerPath, room: PerPath, fixed: Floats, slope: Floats, margin: float
) -> PerPath:
    """The largest x up to `invested` that keeps room - net x - margin |fixed + slope x| >= 0.

    That is concave and piecewise linear, so Newton's steps end exactly.
    """
    for _ in range(slope.shape[-1] + 2):
        forwards = fixed + slope * invested
        spare = room - net * invested - margin * total(np.abs(forwards))
        if not any_path(over := (spare < -1e-16) & (invested > 0)):
            break
        invested = invested + over * spare / where(over, net + margin * total(np.sign(forwards) * slope), 1.0)
    return invested


def kept_in_band(
    universe: Universe, held: Weights, wanted: Weights, margin: float, settled: PerPath
) -> Target:
    """Cash drifts with the assets, so nothing is traded, unless a settlement has to be paid or invested."""
    overdrawn = any_item(held.cash < -1e-13) & (not wanted.may_borrow)
    cash, new = where(settled | overdrawn, wanted.cash, held.cash), wanted.new_options
    return drifted_target(
        universe, held.assets, wanted, margin, cash, new_options=new, open_options=held.open_options
    )


def target_of(
    decision: Decision, held: Weights, terms: ForwardTerms, costs: CostRates, *, settled: PerPath
) -> tuple[Target, Bools | None]:
    """What to trade to from the book that is `held`, and the forwards that are `untouched`."""
    wanted = decision.weights
    assert wanted is not None
    target: Target = wanted.rescaled_for
    if any_path(decision.keep_assets):
        kept = kept_in_band(costs.universe, held, wanted, costs.margin, settled | decision.invests_cash)

        def target(unrealised: Floats | float) -> Weights:
            return kept(unrealised).where(decision.keep_assets, wanted.rescaled_for(unrealised))

    return target, untouched(target, held, terms, costs, decision.keep_hedges)


def untouched(
    target: Target, held: Weights, terms: ForwardTerms, costs: CostRates, keep: Bools | None = None
) -> Bools | None:
    """(maturities, ..., pairs): those to `keep`, and those on target before costs that bear a fixed cost."""
    if not terms.open or (keep is None and not costs.forward_fixed.any()):
        return None
    on_target = (terms.new(target(held.unrealised).forwards) == 0) & (costs.forward_fixed > 0)
    return (terms.staying != 0) & (on_target if keep is None else on_target | keep)
