"""How many scenarios a strategy needs: answers from several draws, scored on one large fresh draw.

This is the in-sample and out-of-sample test of Kaut and Wallace (2007).
"""

from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from ipo_core.errors import InputError, Note
from ipo_core.models.fixed import FixedRule
from ipo_core.models.model import Situation
from ipo_core.models.single_period import outcomes
from ipo_core.portfolio.weights import Weights
from ipo_core.runs.study import Case
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.scenarios.stability import Stability
from ipo_core.solvers.risk import Risk


@dataclass(frozen=True, eq=False)
class Piece:
    """One strategy's part of a scenarios result."""

    tables: dict[str, pd.DataFrame]
    notes: tuple[Note, ...] = ()


def stability_of(case: Case, settings: Stability) -> Piece:
    """The tables `stability`, with a row a draw, and `scenarios_needed`."""
    source = case.source
    if source is None or "size" not in type(source.generator).model_fields:
        return Piece({}, (Note("stability_skipped", "Its scenarios are not drawn, so they have no size."),))
    if isinstance(case.model, FixedRule):
        return Piece({}, (Note("stability_skipped", "A fixed rule does not depend on its scenarios."),))
    with case.running():
        return _tested(case, source, settings)


def _resized(generator: Generator, size: int) -> Generator:
    branching = getattr(generator, "branching", None)
    if branching is None:
        return generator.model_copy(update={"size": size})
    factor = (size / prod(branching)) ** (1 / len(branching))
    return generator.model_copy(update={"branching": tuple(max(1, round(n * factor)) for n in branching)})


def _leaves(generator: Generator) -> int:
    return prod(getattr(generator, "counts", None) or (getattr(generator, "size", None) or 0,))


def _tested(case: Case, source: ScenarioSource, settings: Stability) -> Piece:
    def situation(of: ScenarioSource, repeat: str) -> Situation:
        return case.situation(case.last_row, of.at(case.last_row, f"|stability {repeat}"))

    def sized(size: int) -> ScenarioSource:
        return replace(source, generator=_resized(source.generator, size), _kept={})

    try:
        fresh = situation(sized(settings.reference_size), "reference")
    except InputError as error:
        raise InputError(f"stability.reference_size cannot be drawn. {error}") from error
    reference = case.model.decide(fresh)
    assert reference.weights is not None
    measure = Risk(getattr(case.model, "risk", "cvar"), getattr(case.model, "alpha", 0.95))

    def score(within: Situation, weights: Weights) -> tuple[float, float]:
        returns = outcomes(within, weights)
        return measure.of(returns, within.probability), float(within.probability @ returns)

    best_risk, best_return = score(fresh, reference.weights)
    volatility = Risk("variance").of(outcomes(fresh, reference.weights), fresh.probability)
    # CVaR is not demeaned, so it can be near zero in a risky portfolio; all cash has no risk to compare with.
    scale = max(abs(best_risk), volatility, 1e-6)
    own = _leaves(source.generator)
    sizes = {*settings.sizes, *([own] if 0 < 2 * own <= settings.reference_size else [])}
    rows, notes = [], []
    for trial in {_leaves(each.generator): each for each in map(sized, sorted(sizes))}.values():
        try:
            first = situation(trial, "0")
        except InputError as error:
            notes.append(
                Note("stability_skipped", f"Size {_leaves(trial.generator):,} was left out. {error}")
            )
            continue
        for draw in range(settings.draws):
            within = situation(trial, str(draw)) if draw else first
            weights = case.model.decide(within).weights
            assert weights is not None
            (promised_risk, promised_return), (risk, mean) = score(within, weights), score(fresh, weights)
            rows.append(
                {
                    "size": _leaves(trial.generator),
                    "draw": draw + 1,
                    "in_sample_risk": promised_risk,
                    "risk": risk,
                    "in_sample_return": promised_return,
                    "expected_return": mean,
                    "gap": max(abs(risk - best_risk), abs(mean - best_return)) / scale,
                    "distance": float(np.abs(weights.assets - reference.weights.assets).sum() / 2),
                }
            )
    if not rows:
        return Piece({}, tuple(notes))
    table = pd.DataFrame(rows)
    needed, verdict = _verdict(table, own, settings.tolerance)
    summary = {
        "size": own,
        "needed": needed,
        "tolerance": settings.tolerance,
        "risk_measure": measure.kind,
        "reference_size": len(fresh.probability),
        "reference_risk": best_risk,
        "reference_return": best_return,
    }
    return Piece({"stability": table, "scenarios_needed": pd.DataFrame([summary])}, (*notes, verdict))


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
