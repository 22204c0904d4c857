"""Efficient frontiers at one date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipo_core.errors import Note
from ipo_core.experiment.experiment import Experiment
from ipo_core.market.market import Market
from ipo_core.portfolio.decision import Decision
from ipo_core.runs.result import Result
from ipo_core.runs.tables import DecisionTables
from ipo_core.runs.threads import one_thread
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.case import Case, against_references
from ipo_core.study.preparation import Study, prepare

DEFAULT_POINTS = 20
TARGETS_A_PIECE = 25
"""Neighbouring targets share a warm solver. The cut never depends on the number of workers."""


@dataclass(frozen=True, eq=False)
class FrontierSegment:
    """A run of neighbouring points."""

    targets: list[float | None]
    decisions: list[Decision]
    notes: tuple[Note, ...]
    """About the scenarios and the eligible assets."""


def cut(case: Case, scenarios: Scenarios) -> list[list[float | None]]:
    """The case's targets, in the runs that are solved together."""
    settings = case.variant.experiment.frontier
    with case.running():
        context = case.context(case.last_row, scenarios, trading=False)
        targets = case.model.targets(context, settings.targets or settings.points or DEFAULT_POINTS)
    return [targets[at : at + TARGETS_A_PIECE] for at in range(0, len(targets), TARGETS_A_PIECE)]


def solve_piece(case: Case, scenarios: Scenarios, targets: list[float | None]) -> FrontierSegment:
    context = case.context(case.last_row, scenarios, trading=False)
    with case.running():
        decisions = [against_references(each, context) for each in case.model.trace(context, targets)]
        return FrontierSegment(targets, decisions, scenarios.notes + context.left_out())


def collect_frontier(study: Study, pieces: Mapping[str, Sequence[FrontierSegment]]) -> Result:
    """The result, from each case's pieces in order. Cases that are missing are left out."""
    tables = DecisionTables(study, "point")
    for case in study.cases:
        if case.name not in pieces:
            continue
        tables.note(case.name, None, (*case.notes, *pieces[case.name][0].notes))
        opening = case.context(case.last_row, None)
        cash, terms = opening.held.cash, opening.terms
        costs = case.costs_on(case.last_row, case.flows.capital)
        points = (
            pair for piece in pieces[case.name] for pair in zip(piece.targets, piece.decisions, strict=True)
        )
        for point, (target, decision) in enumerate(points):
            weights = decision.weights
            paid = (
                costs.on_trade(weights.assets, weights.cash - cash, terms.new(weights.forwards), 1.0).paid
                if weights
                else None
            )
            tables.add(
                case, case.last_row, point, decision, paid, target=np.nan if target is None else target
            )
    return Result(study, tables.tables("frontier"))


@one_thread()
def run_frontier(experiment: Experiment, *, market: Market | None = None) -> Result:
    """Every strategy's frontier, in this process. The result has `.frontier` and `.positions`."""
    study = prepare(experiment, "frontier", market)
    pieces = {}
    for group in study.sharing():
        scenarios = group[0].scenarios(group[0].last_row)
        assert scenarios is not None
        for case in group:
            pieces[case.name] = [solve_piece(case, scenarios, targets) for targets in cut(case, scenarios)]
    return collect_frontier(study, pieces)
