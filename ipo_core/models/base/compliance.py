"""Whether given weights meet the mandate. `mandate/constraints.py` states the same rules for solvers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note
from ipo_core.instruments.overlay import overlay, total_overlay
from ipo_core.ledger.sizing import around_closed
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import in_sample
from ipo_core.solvers.program import ConstraintLabel

TOLERANCE = 1e-6
"""A rule that is missed by no more than this is met. It is ten times what a solver may miss by."""


class Check(NamedTuple):
    """One rule: lower <= values <= upper."""

    label: ConstraintLabel
    values: Floats
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf
    names: Sequence[str] = ()
    """The asset, currency or pair of each value, if the rule is about each of them."""

    @property
    def headroom(self) -> Floats:
        """The distance to the nearer bound, negative in a breach."""
        return np.minimum(self.values - self.lower, self.upper - self.values)


def checks(context: DecisionContext, weights: Weights) -> Iterator[Check]:
    """Every rule but the caps on risk. What cannot be traded today is exempt from the rules on it alone."""
    yield from _asset_checks(context, weights)
    yield from _forward_checks(context, weights)
    yield from _hedging_checks(context, weights)
    settings, exposure = context.mandate.settings, weights.exposure(context.universe)
    for limit in context.mandate.limits:
        values = limit.assets @ weights.assets + limit.exposures @ exposure + limit.cash @ weights.cash
        yield Check(ConstraintLabel(limit.text), *limit.as_written(values))
    if (settings.max_cash < 1 or context.mandate.allows_leverage) and context.exempt_cash < np.inf:
        yield _at_most(context, "max_cash", weights.cash.sum() - context.exempt_cash)
    yield _at_most(context, "max_borrowing", weights.borrowed(context.costs.margin))
    if settings.max_turnover is not None and not context.first_purchase:
        yield _at_most(context, "max_turnover", weights.turnover(context.before_flow))


def risk_checks(context: DecisionContext, weights: Weights) -> Iterator[Check]:
    """The caps on risk that the scenarios can judge, without the costs of trading."""
    for label, limit in context.mandate.risk_limits.items() if context.has_scenarios else ():
        if not limit.relative_to or context.references[limit.relative_to].is_in_scenarios:
            own = replace(context, relative_to=limit.relative_to, costs=context.costs.margin_only)
            risk = in_sample(own, weights, limit.measure).risk
            yield Check(label, np.array([limit.scale(context.to_annual) * risk]), upper=limit.most)


def tolerance(context: DecisionContext, weights: Weights) -> float:
    """A trade's costs raise the open contracts' share of wealth, which rescales every other weight."""
    moved = float(np.sum(np.abs(weights.forward_gain - context.held.forward_gain)))
    if (before := context.held.open_options) and (after := weights.open_options):
        moved += float(np.abs(after.sizes[: len(before.sizes)] - before.sizes).max())
    return TOLERANCE + 2 * moved


def breaches(
    context: DecisionContext, weights: Weights, *, caps: bool = True
) -> dict[ConstraintLabel, float]:
    """By how much each broken rule is missed, beyond any slack that the mandate has been given today."""
    found, allowed = dict[ConstraintLabel, float](), tolerance(context, weights)
    for check in (*checks(context, weights), *(risk_checks(context, weights) if caps else ())):
        miss = -float(check.headroom.min(initial=np.inf)) - context.mandate.slack.get(check.label, 0.0)
        if miss > max(allowed, found.get(check.label, 0.0)):
            found[check.label] = miss
    return found


def as_traded(context: DecisionContext, target: Weights) -> Weights:
    """What a trade to `target` would leave today, when closed markets keep their positions."""
    held, today = context.held, context.today
    if today.is_normal and not today.closed.any():
        return target
    target = replace(target, forwards=np.where(context.unquoted_pairs, held.forwards, target.forwards))
    return around_closed(target, today, held.assets, held.cash)


def meets(context: DecisionContext, target: Weights) -> bool:
    return not breaches(context, as_traded(context, target))


def breach_notes(context: DecisionContext, weights: Weights) -> tuple[Note, ...]:
    """For a rule that the mandate does not bind: its borrowing, and the stated limits that it breaks."""
    settings, notes = context.mandate.settings, []
    loan = 0.0 if context.mandate.custody else weights.borrowed(context.costs.margin)  # that has its own note
    if loan > settings.max_borrowing + TOLERANCE:
        message = (
            f"It borrows {loan:.1%} of wealth, and mandate.max_borrowing is {settings.max_borrowing:.1%}."
        )
        notes.append(Note("borrowing_exceeded", message))
    if settings.model_fields_set:
        notes += [
            Note(
                "mandate_breached",
                f"The mandate does not bind it, and it misses '{label.text}' by {miss:.4g}.",
            )
            for label, miss in breaches(context, as_traded(context, weights), caps=False).items()
            if label.is_stated and label != settings.label("max_borrowing")
        ]
    return tuple(notes)


def _at_most(context: DecisionContext, key: str, value: float) -> Check:
    settings = context.mandate.settings
    return Check(settings.label(key), np.array([value]), upper=getattr(settings, key))


def _each(
    label: ConstraintLabel,
    names: Sequence[str],
    among: Bools,
    values: Floats,
    lower: Floats | float = -np.inf,
    upper: Floats | float = np.inf,
) -> Check:
    lower, upper = (side if isinstance(side, float) else side[among] for side in (lower, upper))
    return Check(label, values[among], lower, upper, [names[at] for at in np.flatnonzero(among).tolist()])


def _asset_checks(context: DecisionContext, weights: Weights) -> Iterator[Check]:
    mandate, names, assets = context.mandate, context.universe.assets, weights.assets
    settings, tradable, held = mandate.settings, ~context.closed, np.abs(assets) > DUST
    barred = ConstraintLabel("not eligible (outside the universe, too new or gone)", "fact")
    yield _each(barred, names, tradable & ~context.eligible & held, assets, 0.0, 0.0)
    yield _each(settings.label("max_weight"), names, tradable, assets, upper=mandate.max_weights)
    yield _each(settings.label("min_weight"), names, tradable & context.eligible, assets, mandate.min_weights)
    if settings.max_gross is not None:
        yield _at_most(context, "max_gross", np.abs(assets).sum())
    if settings.min_holding:
        yield _each(
            settings.label("min_holding"), names, tradable & held, np.abs(assets), settings.min_holding
        )
    for label, members, least, most in mandate.asset_counts:
        yield Check(label, np.array([float(held[members].sum())]), least, most)


def _forward_checks(context: DecisionContext, weights: Weights) -> Iterator[Check]:
    mandate, universe, forwards = context.mandate, context.universe, weights.forwards
    settings, names, is_open = mandate.settings, universe.pairs.names, np.abs(forwards) > DUST
    sizes, tradable = np.abs(forwards), is_open & ~context.unquoted_pairs
    yield _each(settings.label("max_forward"), names, tradable, sizes, upper=settings.max_forward)
    yield _each(settings.label("pairs"), names, tradable & ~mandate.listed, sizes, upper=0.0)
    barred = ConstraintLabel("a currency is outside the universe, too new or gone", "fact")
    yield _each(barred, names, tradable & ~mandate.allowed_pairs, sizes, upper=0.0)
    disallowed = ~mandate.allowed_currencies & ~context.today.closed_currencies & (weights.cash > DUST)
    yield _each(barred, universe.currencies, disallowed, weights.cash, upper=0.0)
    for label, pair, least, largest in mandate.forward_bounds:
        if not context.unquoted_pairs[pair]:
            yield Check(label, forwards[[pair]], least, largest, [names[pair]])
    if settings.max_overlay is not None:
        yield _at_most(context, "max_overlay", total_overlay(overlay(universe.pairs, forwards)))
    if settings.max_forwards is not None:
        label = settings.label("max_forwards", "count")
        yield Check(label, np.array([float(is_open.sum())]), upper=settings.max_forwards)


def _hedging_checks(context: DecisionContext, weights: Weights) -> Iterator[Check]:
    universe, settings = context.universe, context.mandate.settings
    policy, label, names = settings.hedging, settings.label("hedging"), universe.currencies
    is_base = np.arange(len(names)) == 0
    foreign = context.mandate.allowed_currencies & ~context.today.closed_currencies & ~is_base
    if policy == "none":
        yield _each(label, universe.pairs.names, ~context.unquoted_pairs, np.abs(weights.forwards), upper=0.0)
    elif policy == "hedge_only":
        sold, assets = 0.0 - weights.net_forwards(universe), universe.membership @ weights.assets
        yield _each(label, names, foreign, sold, 0.0, assets)
        for sign in (-1.0, 1.0) if weights.options else ():
            # Puts bought and calls sold are the hedges, and the other side takes some of them back.
            sizes = [
                (-sign * each.sizes * (each.signs == sign), each.by_currency(universe))
                for each in weights.options
            ]
            yield _each(
                label, names, foreign, sum((own.clip(0) @ by for own, by in sizes), sold), upper=assets
            )
            yield _each(label, names, foreign, sum((own @ by for own, by in sizes), 0 * sold), 0.0)
    elif policy in ("current_value", "expected_value"):
        growth = context.expected_growth if policy == "expected_value" else 1.0
        most = universe.membership @ (weights.assets * growth)
        yield _each(label, names, foreign, 0.0 - weights.legs(universe), upper=most)
    elif policy != "unrestricted":
        fixed = {"full": foreign, "foreign_only": is_base}.get(policy, np.zeros_like(is_base))
        among = foreign if policy == "full" else foreign | is_base
        yield _each(label, names, among, weights.exposure(universe), 0.0, np.where(fixed, 0.0, np.inf))
