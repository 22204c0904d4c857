"""The average of several decisions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.ledger.decision import Decision
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import in_sample
from ipo_core.models.base.model import Model
from ipo_core.models.base.nearest import nearest_within_mandate


def average(decisions: Sequence[Decision], context: DecisionContext, model: Model) -> Decision:
    """It is judged as a decision of `model`. If that follows the mandate, so does the average."""
    notes = tuple(dict.fromkeys(note for each in decisions for note in each.notes))
    books = [each.weights for each in decisions if each.weights]
    if len(books) < len(decisions):
        return Decision("kept", notes=notes)
    assets, cash, forwards = (
        np.mean([getattr(each, part) for each in books], axis=0) for part in ("assets", "cash", "forwards")
    )
    options = None
    if dealt := [each.new_options for each in books if each.new_options]:
        options = dealt[0].chosen(context.universe, assets, np.mean([each.sizes for each in dealt], axis=0))
    borrows = any(each.may_borrow for each in books)
    weights = replace(
        books[0], assets=assets, cash=cash, forwards=forwards, may_borrow=borrows, new_options=options
    )
    ratios = [each.hedge_ratios for each in decisions if each.hedge_ratios is not None]
    decision = Decision(
        "feasible",
        weights,
        keep_assets=all(each.keep_assets for each in decisions),
        hedge_ratios=np.mean(np.broadcast_arrays(*ratios), axis=0) if len(ratios) == len(books) else None,
        notes=notes,
    )
    own = context.first_stage if context.has_scenarios else context
    if model.follows_mandate:
        decision = nearest_within_mandate(decision, own, foreign_cash=bool(cash[1:].any()))
    if not (context.has_scenarios and decision.weights):
        return decision
    figures = in_sample(own, decision.weights, model.measure())
    return replace(decision, in_sample=figures, first_stage=None if own is context else figures)
