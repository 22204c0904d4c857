"""From a decision to its trade, in backtests and in orders: lags, tolerance bands, and the target."""

from dataclasses import replace
from functools import partial

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.backtest.fallbacks import decide_or_fall_back
from ipo_core.errors import Note, some
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.sizing import Target, with_margin
from ipo_core.ledger.targets import drifted_target
from ipo_core.ledger.weights import Weights
from ipo_core.market.universe import Universe
from ipo_core.models.base.compliance import TOLERANCE, meets
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.nearest import MOVED, nearest_within_mandate
from ipo_core.settings import Settings, Share

_ADJUSTED = Note(
    "trade_adjusted",
    "After the lag the decided weights would have broken the mandate; traded to the nearest that it allows.",
)
OVERRIDDEN = Note("bands_overridden", "Within its bands the book would break the mandate, so all is traded.")


class Bands(Settings):
    """Tolerance bands: what is this near to its target is not traded."""

    assets: Share = 0.0
    """The assets are left alone while every weight, and that of cash, is this near to its target. Otherwise
    all go to their targets. A settlement, and cash above `mandate.max_cash`, is paid or invested in
    proportion."""
    hedges: Share = 0.0
    """A pair's open forwards are left alone while they miss their target by at most this share of the assets
    in that currency. Contracts that are due are still rolled."""


def after_lag(decision: Decision, context: DecisionContext, last: Weights | None, *, bound: bool) -> Decision:
    """A decision that has waited, fitted to the book that its trade meets, which is the `context`'s.

    If the strategy is `bound` by the mandate and the weights now break it, they move to the nearest that
    meet it, among the assets that are held or were chosen.
    """
    universe, held, today = context.universe, context.held, context.today
    if decision.weights is None and (decision.holdable is not None or not bound):
        return decision
    wanted = decision.weights
    if wanted is None or wanted.assets[~today.live].any():
        ratios = (wanted or last or Weights.all_cash(universe)).within(universe, today.live_currencies)
        if wanted and (gone := some(np.array(universe.assets)[~today.live & (wanted.assets != 0)])):
            decision = decision.noting(
                Note("weights_rescaled", f"The other assets took the weight of {gone}: gone.")
            )
        target = drifted_target(universe, (wanted or held).assets * today.live, ratios, context.costs.margin)
        wanted = target(held.unrealised)
    wanted = wanted.rescaled_for(held.unrealised)
    if not bound or meets(context, wanted):
        return replace(decision, weights=decision.weights and wanted)
    nearest = partial(
        nearest_within_mandate,
        Decision("feasible", wanted),
        foreign_cash=bool(wanted.cash[1:].any() or held.cash[1:].any()),
    )
    moved = decide_or_fall_back(nearest, context, last, bound=True, is_first_date=False)
    status = "kept" if moved.status == "kept" else decision.status
    notes = (_ADJUSTED if note == MOVED else note for note in moved.notes if note not in decision.notes)
    return replace(decision, status=status, weights=moved.weights, holdable=moved.holdable).noting(*notes)


def with_bands(
    decision: Decision, context: DecisionContext, bands: Bands, *, settled: bool, bound: bool
) -> tuple[Decision, Weights | None]:
    """The decision, marked with what it need not trade, and the weights that it then leaves.

    `settled` says that a contract was paid today. If the strategy is `bound` by the mandate and the bands
    would leave the book outside it, all is traded. A decision to hold the assets has a band of any width.
    """
    wanted, held, terms, universe = decision.weights, context.held, context.terms, context.universe
    width = np.inf if decision.keep_assets else bands.assets
    if wanted is None or not (width or bands.hedges):
        return decision, wanted
    banded = decision = replace(decision, keep_assets=False)
    if width and not context.first_purchase and not held.assets[~context.eligible].any():
        drifted = _kept_in_band(universe, held, wanted, context.costs.margin, settled)(held.unrealised)
        gaps = np.r_[drifted.assets - wanted.assets, drifted.cash - wanted.cash]
        if np.abs(gaps).max() <= width + TOLERANCE:
            has_too_much = bound and drifted.cash.sum() > context.mandate.settings.max_cash + TOLERANCE
            if has_too_much:
                drifted = _kept_in_band(universe, held, wanted, context.costs.margin, True)(held.unrealised)
            banded, wanted = replace(banded, keep_assets=True, invests_cash=has_too_much), drifted
    if bands.hedges and terms.open:
        new, stays = terms.new(wanted.forwards), terms.staying != 0
        assets = (universe.membership @ wanted.assets)[universe.pairs.bought]
        gaps = (new * stays).sum(axis=0)
        near = stays.any(axis=0) & (np.abs(gaps) <= bands.hedges * np.abs(assets))
        banded = replace(banded, keep_hedges=near) if near.any() else banded
        wanted = with_margin(replace(wanted, forwards=wanted.forwards - gaps * near), context.costs.margin)
    if bound and banded is not decision and not meets(context, wanted):
        banded, wanted = decision.noting(OVERRIDDEN), decision.weights
    if bands.assets or bands.hedges:
        left = {"assets": banded.keep_assets, "hedges": banded.keep_hedges is not None}
        within = " and ".join(name for name, is_left in left.items() if is_left)
        banded = replace(banded, diagnostics={**banded.diagnostics, "within_bands": within})
    return banded, wanted


def _kept_in_band(universe: Universe, held: Weights, wanted: Weights, margin: float, settled: bool) -> Target:
    """Cash drifts with the assets, so nothing is traded, unless a settlement has to be paid or invested."""
    overdrawn = held.cash.min() < -1e-13 and not wanted.may_borrow
    return drifted_target(universe, held.assets, wanted, margin, None if settled or overdrawn else held.cash)


def target_of(
    decision: Decision, held: Weights, terms: ForwardTerms, costs: CostRates, *, settled: bool
) -> tuple[Target, Bools | None]:
    """What to trade to from the book that is `held`, and the (maturities, pairs) that get no new forward."""
    assert decision.weights is not None
    target: Target = decision.weights.rescaled_for
    if decision.keep_assets:
        cash_moves = settled or decision.invests_cash
        target = _kept_in_band(costs.universe, held, decision.weights, costs.margin, cash_moves)
    return target, untouched(target, held, terms, costs, decision.keep_hedges)


def untouched(
    target: Target, held: Weights, terms: ForwardTerms, costs: CostRates, keep: Bools | None = None
) -> Bools | None:
    """The pairs to `keep`, and contracts that are on target before costs and would bear a fixed cost."""
    if not terms.open or (keep is None and not costs.forward_fixed.any()):
        return None
    on_target = (terms.new(target(held.unrealised).forwards) == 0) & (costs.forward_fixed > 0)
    return (terms.staying != 0) & (on_target if keep is None else on_target | keep)
