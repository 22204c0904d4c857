"""From a decision to its trade, in backtests and in orders: tolerance bands, and the target to trade to."""

from dataclasses import replace

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.backtest.keeping import kept
from ipo_core.market.universe import Universe
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.base.model import DecisionContext
from ipo_core.portfolio.compliance import meets
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.forward_terms import ForwardTerms
from ipo_core.portfolio.sizing import Target, with_margin
from ipo_core.portfolio.weights import Weights
from ipo_core.settings import Settings, Share


class Bands(Settings):
    """Tolerance bands: what is this near to its target is not traded."""

    assets: Share = 0.0
    """The assets are left alone while every weight, and that of cash, is this near to its target. Otherwise
    all go to their targets. A settlement is paid or invested in proportion."""
    hedges: Share = 0.0
    """A pair's open forwards are left alone while they miss their target by at most this share of the assets
    in that currency. Contracts that are due are still rolled."""


def with_bands(
    decision: Decision, context: DecisionContext, bands: Bands, *, settled: bool, bound: bool
) -> Decision:
    """The decision, marked with what it need not trade. `settled` says that a contract was paid today.

    If the strategy is `bound` by the mandate and the bands would leave the book outside it, all is traded.
    """
    wanted, held, terms, universe = decision.weights, context.held, context.terms, context.universe
    if wanted is None or not (bands.assets or bands.hedges):
        return decision
    banded = decision
    if bands.assets and not context.first_purchase and not held.assets[~context.eligible].any():
        drifted = _kept_in_band(universe, held, wanted, context.costs.margin, settled)(held.unrealised)
        if np.abs(np.r_[drifted.assets - wanted.assets, drifted.cash - wanted.cash]).max() <= bands.assets:
            banded, wanted = replace(banded, keep_assets=True), drifted
    if bands.hedges and terms.open:
        new, stays = terms.new(wanted.forwards), terms.staying != 0
        assets = (universe.membership @ wanted.assets)[universe.pairs.bought]
        near = stays.any(axis=0) & (np.abs((new * stays).sum(axis=0)) <= bands.hedges * np.abs(assets))
        banded = replace(banded, keep_hedges=near) if near.any() else banded
        forwards = wanted.forwards - (new * stays).sum(axis=0) * near
        wanted = with_margin(replace(wanted, forwards=forwards), context.costs.margin)
    if bound and banded is not decision:
        period = HoldingPeriod(replace(context, costs=context.costs.margin_only), foreign_cash=True)
        banded = banded if meets(period.feasible_set(), period.positions, wanted) else decision
    left = {"assets": banded.keep_assets, "hedges": banded.keep_hedges is not None}
    within = " and ".join(name for name, is_left in left.items() if is_left)
    return replace(banded, diagnostics={**banded.diagnostics, "within_bands": within})


def _kept_in_band(universe: Universe, held: Weights, wanted: Weights, margin: float, settled: bool) -> Target:
    """Cash drifts with the assets, so nothing is traded, unless a settlement has to be paid or invested."""
    overdrawn = held.cash.min() < 0 and not wanted.may_borrow
    return kept(universe, held.assets, wanted, margin, None if settled or overdrawn else held.cash)


def target_of(
    decision: Decision, held: Weights, terms: ForwardTerms, costs: CostRates, *, settled: bool
) -> tuple[Target, Bools | None]:
    """What to trade to from the book that is `held`, and the (maturities, pairs) that get no new forward."""
    assert decision.weights is not None
    target: Target = decision.weights.beside
    if decision.keep_assets:
        target = _kept_in_band(costs.universe, held, decision.weights, costs.margin, settled)
    return target, untouched(target, held, terms, costs, decision.keep_hedges)


def untouched(
    target: Target, held: Weights, terms: ForwardTerms, costs: CostRates, keep: Bools | None = None
) -> Bools | None:
    """The pairs to `keep`, and contracts that are on target before costs and would bear a fixed cost."""
    if not terms.open or (keep is None and not costs.forward_fixed.any()):
        return None
    on_target = (terms.new(target(held.unrealised).forwards) == 0) & (costs.forward_fixed > 0)
    return (terms.staying != 0) & (on_target if keep is None else on_target | keep)
