"""Which rules bind at an answer, and what they cost."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ipo_core.solvers.program import ConstraintLabel, Program
from ipo_core.solvers.solver import Solution

_TOUCHING = 1e-7 - 1e-12
"""A hard date's fallback leaves a slack of exactly 1e-7, and rounding must not decide whether that binds."""
_NEAR_A_CAP = 1e-5


class ConstraintState(NamedTuple):
    label: str
    slack: float
    """Distance to the nearest of the rule's bounds, as a share of wealth, a count or a risk."""
    price: float
    """The objective's fall for each unit by which the rule is loosened; NaN where it has no derivative."""
    names: str = ""
    """The assets, pairs or currencies on which it binds, if it has a bound for each."""

    @property
    def binds(self) -> bool:
        return self.slack <= _TOUCHING


def constraint_states(program: Program, solution: Solution) -> tuple[ConstraintState, ...]:
    x, duals = solution.x, solution.duals
    assert x is not None
    if program.indicators:
        program = program.fixed(x[program.indicators.columns] > 0.5)
    lower, upper, matrix, _, _, blocks = program.constraints
    slack: dict[ConstraintLabel, float] = {}
    price: dict[ConstraintLabel, float] = {}

    names: dict[ConstraintLabel, list[str]] = defaultdict(list)

    def record(label: ConstraintLabel, distance: np.ndarray, worth: float, items: Sequence[str] = ()) -> None:
        if len(items):  # in a tree, at any node
            names[label] += compress(items, distance.reshape(-1, len(items)).min(axis=0) <= _TOUCHING)
        slack[label] = min(slack.get(label, np.inf), max(0.0, float(distance.min(initial=np.inf))))
        price[label] = price.get(label, 0.0) + worth

    sums, start = matrix @ x, 0
    for rows in blocks:
        block = slice(start, start := start + len(rows.lower))
        if rows.label:
            wealth = 1.0 if rows.wealth is None else np.maximum(x[rows.wealth], 1e-12)
            distance = np.minimum(sums[block] - rows.lower, rows.upper - sums[block]) / wealth
            worth = float((np.abs(duals.rows[block]) * wealth).sum()) if duals else np.nan
            record(rows.label, distance, worth, rows.items)

    # Loosening one of two equal bounds gains nothing, and no variable ever goes below zero.
    floors, ceilings = (lower == 0).astype(int), np.zeros(program.size, dtype=int)
    for bound in program.bounds:
        floors[bound.columns] += bound.lower == lower[bound.columns]
        ceilings[bound.columns] += bound.upper == upper[bound.columns]
    for bound in program.bounds:
        if bound.label:
            at, worth = bound.columns, np.nan
            if duals:
                floor = (bound.lower == lower[at]) & (floors[at] == 1)
                ceiling = (bound.upper == upper[at]) & (ceilings[at] == 1)
                worth = float(
                    np.maximum(duals.bounds[at], 0) @ floor - np.minimum(duals.bounds[at], 0) @ ceiling
                )
            record(bound.label, np.minimum(x[at] - bound.lower, bound.upper - x[at]), worth, bound.items)
    for cap in program.caps:
        # An interior-point method stops just inside.
        room = -cap.excess(x)
        worth = duals.caps.get(cap.label, 0.0) if duals else np.nan
        record(cap.label, np.array(room * (room > _NEAR_A_CAP * abs(cap.most))), worth)
    return tuple(
        ConstraintState(
            label.text,
            slack[label],
            np.nan if label.unit == "count" else price[label] * (slack[label] <= _TOUCHING),
            ", ".join(dict.fromkeys(names[label])),
        )
        for label in slack
        if label.unit != "fact"
    )
