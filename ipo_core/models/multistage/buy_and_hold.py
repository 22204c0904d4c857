"""The comparison case for a tree: the same leaves, with no trading after the root."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ipo_core.errors import Note, SolverError
from ipo_core.ledger.decision import Decision
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import HoldingPeriod
from ipo_core.models.multistage.transitions import Transition
from ipo_core.solvers.program import Program
from ipo_core.solvers.solver import Objective, Solver


def _holding(context: DecisionContext, transitions: Sequence[Transition]) -> Program:
    """`mean_risk` on the compounded paths. Cash flows are lent or borrowed at the base rate until the end."""
    period, carried = HoldingPeriod(context), np.zeros(1)
    for transition in transitions:
        carried = carried[transition.stage.parent] * transition.legs[:, 0] + transition.flows.sum(axis=1)
    carried -= transitions[-1].hurdle
    return period.program(carried if carried.any() else None)


def against_holding(
    context: DecisionContext,
    transitions: Sequence[Transition],
    solver: Solver,
    objective: Objective,
    decisions: Sequence[Decision],
    targets: Sequence[float | None],
) -> Iterator[Decision]:
    """Each decision with the least risk that holding has at its target, and how much lower its own is."""
    program = _holding(context, transitions)
    for decision, target in zip(decisions, targets, strict=True):
        if decision.weights is None:
            yield decision
            continue
        # A decision that fell short of its target is compared at what it reached.
        asked = None if target is None else min(target, decision.expected_return)
        try:
            solution = solver.solve(program, replace(objective, target=asked))
        except SolverError as error:
            yield decision.noting(Note("holding_unsolved", f"There is no comparison with holding. {error}"))
            continue
        risk = np.nan if solution.x is None else objective.value(program, solution.x)
        diagnostics = {
            "holding_status": solution.status,
            "holding_risk": risk,
            "recourse_value": risk - decision.risk,
        }
        notes = (Note(kind, f"In the comparison with holding: {text}") for kind, text in solution.notes)
        yield replace(decision, diagnostics={**decision.diagnostics, **diagnostics}).noting(*notes)
