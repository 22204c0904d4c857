"""Efficient frontiers at one date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ipo_core.analysis.forecaster import Forecaster, with_forecast
from ipo_core.analysis.stress import Stress
from ipo_core.deferred import Deferred
from ipo_core.errors import Note
from ipo_core.experiment.experiment import Experiment
from ipo_core.ledger.decision import Decision
from ipo_core.market.market import Market
from ipo_core.models.base.compliance import breach_notes
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import deviation
from ipo_core.risk import MEASURES, risk_measure
from ipo_core.runs.result import Result, with_later_tables
from ipo_core.runs.steps import Executor, Step
from ipo_core.runs.tables import RISK_TABLES, DecisionTables, risk_tables
from ipo_core.runs.threads import one_thread
from ipo_core.runs.tuning import as_chosen
from ipo_core.study.case import Case, Draw
from ipo_core.study.lazy import Source
from ipo_core.study.preparation import Study, prepare, sharing

DEFAULT_POINTS = 20
_MOST_DEFERRED = 4
"""Strategies whose scenarios may wait in memory for their diagnoses."""


@dataclass(frozen=True, eq=False)
class FrontierSegment:
    """A run of neighbouring points."""

    targets: list[float | None]
    decisions: list[Decision]
    notes: tuple[Note, ...]
    """About the scenarios and the eligible assets."""
    stresses: list[Stress]
    single_assets: Deferred[list[tuple[str, str, float, float]]]
    """(kind, name, expected return, risk) of holding one asset or one foreign deposit alone."""


def frontier(study: Study, executor: Executor) -> Result:
    """The work fans out by strategy, and then by runs of neighbouring targets."""
    study, defers = as_chosen(study, executor), executor.may_defer and len(study.cases) <= _MOST_DEFERRED
    cases = (case for group in sharing(study.cases) for case in group if case.name not in executor.failures)
    steps = [Step("frontier", [case], partial(_solved_or_cut, case, defers)) for case in cases]
    segments: dict[str, list[FrontierSegment]] = {}
    later = []
    for step, (solved, runs) in executor.run("Solving", steps).items():
        (case,) = step.cases
        segments[case.name] = solved
        for number, targets in enumerate(runs):
            first = number * len(runs[0])
            subject, call = (
                f"{first} to {first + len(targets) - 1} of {case.name}",
                partial(_segment, case, targets),
            )
            later.append(Step("points", [case], call, subject=subject, key=targets))
    for each, segment in executor.run("Solving", later).items():
        segments[each.cases[0].name].append(segment)
    segments = {name: own for name, own in segments.items() if name not in executor.failures}
    result = _collected(study, segments)
    if not defers:
        return result
    has_risks = any(
        each.weights and each.in_sample for own in segments.values() for s in own for each in s.decisions
    )
    names = result.tables.keys() - {"rules", *RISK_TABLES}
    return with_later_tables(result, names, partial(_diagnosed, study, segments), [*RISK_TABLES] * has_risks)


def _diagnosed(study: Study, segments: Mapping[str, Sequence[FrontierSegment]]) -> Result:
    for segment in (segment for own in segments.values() for segment in own):
        segment.decisions[:] = [each.diagnosed() for each in segment.decisions]  # which frees the scenarios
    return _collected(study, segments)


def _solved_or_cut(
    case: Case, defers: bool, draw: Draw
) -> tuple[list[FrontierSegment], list[list[float | None]]]:
    """A short frontier as its one segment, or else the runs of targets that are still to be solved."""
    settings, scenarios = case.variant.experiment.frontier, draw(case, case.last_row)
    with case.running():
        context = case.context(case.last_row, scenarios, trading=False, defers=defers)
        targets = case.model.targets(context, settings.targets or settings.points or DEFAULT_POINTS)
        size = case.model.targets_a_segment(context)
    if len(targets) > size:
        return [], [targets[at : at + size] for at in range(0, len(targets), size)]
    context.warm_start.solvers.clear()  # Listed targets must give the same ties as found ones.
    return [_solved(case, targets, context)], []


def _segment(case: Case, targets: list[float | None], draw: Draw) -> FrontierSegment:
    return _solved(case, targets, case.context(case.last_row, draw(case, case.last_row), trading=False))


def _solved(case: Case, targets: list[float | None], context: DecisionContext) -> FrontierSegment:
    assert context.scenarios is not None
    with case.running():
        forecaster = Forecaster(context)
        decisions = [_reviewed(case, each, forecaster) for each in case.model.trace(context, targets)]
        notes, tests = context.scenarios.notes + context.left_out(), case.stresses(context)
        alone = Deferred(partial(_single_assets, context, decisions))
        return FrontierSegment(
            targets, decisions, notes, tests, alone if context.defers else Deferred.known(alone())
        )


def _reviewed(case: Case, decision: Decision, forecaster: Forecaster) -> Decision:
    context, weights = forecaster.context, decision.weights
    if weights is None:
        return decision
    decision = with_forecast(case.reviewed(decision, context), weights, case.model, forecaster)
    return decision if case.model.follows_mandate else decision.noting(*breach_notes(context, weights))


def _single_assets(
    context: DecisionContext, decisions: list[Decision]
) -> list[tuple[str, str, float, float]]:
    """Unhedged and before costs, in the frontier's own terms (Chatsanga and Parkes, figure 2)."""
    figures = next((each.in_sample for each in decisions if each.in_sample), None)
    if figures is None or figures.risk_measure not in MEASURES:
        return []
    universe, chances, measure = (
        context.universe,
        context.probability,
        risk_measure(figures.risk_measure, figures.alpha),
    )
    hurdle = context.reference_returns(figures.relative_to) if figures.relative_to else 0.0
    count, found = len(universe.assets), []
    for at in context.subset.variables.tolist():
        returns = context.payoff[:, at + (at >= count)] - hurdle
        risk = measure.of(returns, chances)
        if measure.quadratic and context.factor_model:
            risk = deviation(
                context, np.eye(1, context.payoff.shape[1], at + (at >= count))[0], figures.relative_to
            )
        kind = "asset" if at < count else "currency"
        found.append((kind, universe.variables[at], float(chances @ returns), risk))
    return found


def _stress_table(study: Study, segments: Mapping[str, Sequence[FrontierSegment]]) -> pd.DataFrame:
    return pd.DataFrame(
        {"strategy": case.name, "point": point, **stress.on(decision.weights, case.market.universe)}
        for case in study.cases
        for point, decision in enumerate(
            each for segment in segments.get(case.name, ()) for each in segment.decisions
        )
        if decision.weights
        for stress in segments[case.name][0].stresses
    )


def _single_assets_table(segments: Mapping[str, Sequence[FrontierSegment]]) -> pd.DataFrame:
    rows = [
        (name, *row)
        for name, own in segments.items()
        for row in max((each.single_assets() for each in own), key=len)
    ]
    return pd.DataFrame(rows, columns=["strategy", "kind", "name", "expected_return", "risk"])


def _collected(study: Study, segments: Mapping[str, Sequence[FrontierSegment]]) -> Result:
    """The result, from each case's segments in order. Cases that are missing are left out."""
    tables = DecisionTables("point")
    for case in study.cases:
        if case.name not in segments:
            continue
        tables.note(case.name, None, (*case.notes, *segments[case.name][0].notes))
        in_cash = case.context(case.last_row, None, new_options=None)
        cash, terms = in_cash.held.cash, in_cash.terms
        costs = case.costs_on(case.last_row, case.flows.capital)
        points = (
            pair
            for segment in segments[case.name]
            for pair in zip(segment.targets, segment.decisions, strict=True)
        )
        for point, (target, decision) in enumerate(points):
            weights = decision.weights
            paid = (
                costs.on_trade(
                    weights.assets,
                    weights.cash - cash,
                    terms.new(weights.forwards),
                    1.0,
                    options=weights.new_options,
                ).paid
                if weights
                else None
            )
            tables.add(
                case, case.last_row, point, decision, paid, target=np.nan if target is None else target
            )
    segments = {case.name: segments[case.name] for case in study.cases if case.name in segments}
    later: dict[str, Source] = {"single_assets": partial(_single_assets_table, segments)}
    if any(
        segment.stresses and each.weights
        for own in segments.values()
        for segment in own
        for each in segment.decisions
    ):
        later["stress"] = partial(_stress_table, study, segments)
    risks = risk_tables(tables.risks, ["strategy", "point"])
    return Result(study, tables.with_notes(study, "frontier") | risks | later)


@one_thread()
def run_frontier(experiment: Experiment, *, market: Market | None = None) -> Result:
    """Every strategy's frontier, in this process. The result has `.frontier` and `.positions`."""
    return frontier(prepare(experiment, "frontier", market), Executor())
