"""From a decision to its trade, in backtests and in orders: lags, tolerance bands, and the target."""

from dataclasses import replace
from functools import partial

import numpy as np

from ipo_core.backtest.fallbacks import decide_or_fall_back
from ipo_core.errors import Note, some
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.sizing import with_margin
from ipo_core.ledger.targets import drifted_target, kept_in_band
from ipo_core.ledger.weights import Weights
from ipo_core.models.base.compliance import TOLERANCE, meets
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.nearest import MOVED, nearest_within_mandate
from ipo_core.pathwise import PerPath, any_item, any_path, on_some_path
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
    if wanted is None or wanted.assets[..., ~today.live].any():
        ratios = (wanted or last or Weights.all_cash(universe)).within(universe, today.live_currencies)
        if wanted and (
            gone := some(np.array(universe.assets)[~today.live & on_some_path(wanted.assets != 0)])
        ):
            decision = decision.noting(
                Note("weights_rescaled", f"The other assets took the weight of {gone}: gone.")
            )
        assets, margin = (wanted or held).assets * today.live, context.costs.margin
        wanted = drifted_target(universe, assets, ratios, margin, open_options=held.open_options)(
            held.unrealised
        )
    wanted = wanted.beside(held)
    if context.has_options or wanted.new_options:  # they are struck when they are dealt
        decided = decision.weights.new_options if decision.weights else None
        options = context.new_options and context.new_options.following(decided)
        wanted = with_margin(wanted.with_options(universe, options), context.costs.margin)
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
    decision: Decision, context: DecisionContext, bands: Bands, *, settled: PerPath, bound: bool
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
    margin = context.costs.margin
    if width and not context.first_purchase:
        drifted = kept_in_band(universe, held, wanted, margin, settled)(held.unrealised)
        gaps = np.abs(drifted.assets - wanted.assets), np.abs(drifted.cash - wanted.cash)
        far = [any_item(gap > width + TOLERANCE) for gap in gaps]
        if any_path(near := ~(far[0] | far[1] | any_item((held.assets != 0) & ~context.eligible))):
            has_too_much = bound and drifted.cash.sum() > context.mandate.settings.max_cash + TOLERANCE
            if has_too_much:
                drifted = kept_in_band(universe, held, wanted, margin, True)(held.unrealised)
            banded = replace(banded, keep_assets=near, invests_cash=has_too_much)
            wanted = drifted.where(near, wanted)
    if bands.hedges and terms.open:
        new, stays = terms.new(wanted.forwards), terms.staying != 0
        assets = (wanted.assets @ universe.membership.T)[..., universe.pairs.bought]
        missing = (new * stays).sum(axis=0)
        near = stays.any(axis=0) & (np.abs(missing) <= bands.hedges * np.abs(assets))
        banded = replace(banded, keep_hedges=near) if near.any() else banded
        wanted = with_margin(replace(wanted, forwards=wanted.forwards - missing * near), margin)
    if bound and banded is not decision and not meets(context, wanted):
        banded, wanted = decision.noting(OVERRIDDEN), decision.weights
    if bands.assets or bands.hedges:
        left = {"assets": any_path(banded.keep_assets), "hedges": banded.keep_hedges is not None}
        within = " and ".join(name for name, is_left in left.items() if is_left)
        banded = replace(banded, diagnostics={**banded.diagnostics, "within_bands": within})
    return banded, wanted
