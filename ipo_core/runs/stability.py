"""How many scenarios a strategy needs: answers from several draws, scored on one large fresh draw.

This is the in-sample and out-of-sample test of Kaut and Wallace (2007).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, Note
from ipo_core.ledger.weights import Weights
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import in_sample
from ipo_core.models.base.model import Model, Score
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.scenarios.checks.stability import Stability
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.study.case import Case

# All cash has no risk to compare with.
_LEAST_SCALE = 1e-6
_MISSES = ("target_missed", "cap_missed", "probability_missed")


@dataclass(frozen=True, eq=False)
class ScenarioTables:
    """One strategy's part of a scenarios result."""

    tables: dict[str, pd.DataFrame]
    notes: tuple[Note, ...] = ()


def _gap(reference: Score, other: Score) -> float:
    return max(
        abs(other.risk - reference.risk) / max(reference.risk_scale, _LEAST_SCALE),
        abs(other.mean - reference.mean) / max(reference.mean_scale, _LEAST_SCALE),
    )


def stability_of(case: Case, settings: Stability) -> ScenarioTables:
    """The tables `stability`, with a row a draw, and `scenarios_needed`."""
    source = case.source
    if source is None or not isinstance(source.generator, Drawn):
        return ScenarioTables(
            {}, (Note("stability_skipped", "Its scenarios are not drawn, so they have no size."),)
        )
    if source.generator.reduce_to:
        message = "Every size would be reduced to the same. Test it without `reduce_to`."
        return ScenarioTables({}, (Note("stability_skipped", message),))
    if not case.model.needs_scenarios:
        message = "A fixed rule does not depend on its scenarios."
        return ScenarioTables({}, (Note("stability_skipped", message),))
    with case.running():
        return _tested(case, source, source.generator, settings)


def _scorer(model: Model, context: DecisionContext) -> Callable[[Weights], Score]:
    """Scores any book on the context's scenarios, in the model's own terms."""
    measure = model.measure()

    def by_risk(weights: Weights) -> Score:
        figures = in_sample(context, weights, measure)
        # CVaR is not demeaned, so it can be near zero in a risky portfolio.
        scale = max(abs(figures.risk), figures.volatility)
        return Score(measure.kind, figures.risk, figures.expected_return, scale, scale)

    return model.scorer(context) or by_risk


def _tested(case: Case, source: ScenarioSource, generator: Drawn, settings: Stability) -> ScenarioTables:
    row, model = case.last_row, case.model.without_extras()
    history, subset = source.history(row)
    fitted = generator.fit(history)
    # Only fits are shared: warm solvers would link the draws.
    fits = WarmStart().fits

    def context(sized: Drawn, repeat: str) -> DecisionContext:
        sized.check_history(history)
        model.check(case.market, case.mandate, case.costs, sized)
        fit = replace(fitted, counts=sized.counts)
        scenarios = replace(source, generator=sized).drawn(row, fit, subset, f"|stability {repeat}")
        return case.context(row, scenarios, trading=False, warm_start=WarmStart(fits=fits))

    try:
        fresh = context(generator.resized(settings.reference_size), "reference")
    except InputError as error:
        raise InputError(f"stability.reference_size cannot be used. {error}") from error
    decision, on_fresh = model.decide(fresh), _scorer(model, fresh)
    reference = decision.weights
    assert reference is not None
    # Answers that all miss the goal can agree closely, and the verdict alone would hide that.
    notes = [
        Note(kind, f"On stability's reference draw: {text}")
        for kind, text in decision.notes
        if kind in _MISSES
    ]
    best, own = on_fresh(reference), prod(generator.counts)
    sizes = {*settings.sizes, *([own] if 2 * own <= settings.reference_size else [])}
    rows = []
    for size, sized in {prod(each.counts): each for each in map(generator.resized, sorted(sizes))}.items():
        try:
            first = context(sized, "0")
        except InputError as error:
            notes.append(Note("stability_skipped", f"Size {size:,} was left out. {error}"))
            continue
        for draw in range(settings.draws):
            within = context(sized, str(draw)) if draw else first
            weights = model.decide(within).weights
            assert weights is not None
            promised, delivered = _scorer(model, within)(weights), on_fresh(weights)
            rows.append(
                {
                    "size": size,
                    "draw": draw + 1,
                    "in_sample_risk": promised.risk,
                    "risk": delivered.risk,
                    "in_sample_return": promised.mean,
                    "expected_return": delivered.mean,
                    "gap": _gap(best, delivered),
                    "distance": float(np.abs(weights.assets - reference.assets).sum() / 2),
                }
            )
    if not rows:
        return ScenarioTables({}, tuple(notes))
    table = pd.DataFrame(rows)
    needed, verdict = _verdict(table, own, settings.tolerance)
    summary = {
        "size": own,
        "needed": needed,
        "tolerance": settings.tolerance,
        "risk_measure": best.measure,
        "reference_size": len(fresh.probability),
        "reference_risk": best.risk,
        "reference_return": best.mean,
    }
    return ScenarioTables(
        {"stability": table, "scenarios_needed": pd.DataFrame([summary])}, (*notes, verdict)
    )


def _verdict(table: pd.DataFrame, own: int, tolerance: float) -> tuple[float, Note]:
    """The least size at which, as at every larger one, all draws are within the tolerance."""
    worst = table.groupby("size")["gap"].max()
    enough = worst.index[worst[::-1].cummax()[::-1] <= tolerance]
    if not len(enough):
        message = (
            f"More than {worst.index[-1]:,} scenarios are needed: at that size an answer scored "
            f"{worst.iloc[-1]:.1%} away from the reference, against a tolerance of {tolerance:.1%}. "
            "Try larger stability.sizes."
        )
        return np.nan, Note("too_few_scenarios", message)
    needed = int(enough[0])
    message = f"From {needed:,} scenarios up, every answer scored within {tolerance:.1%} of the reference."
    if own >= needed:
        return needed, Note("enough_scenarios", f"{message} Its {own:,} are enough.")
    return needed, Note("too_few_scenarios", f"{message} It has {own:,}: raise that.")
