"""Which rules bind at an answer, and what they cost."""

from typing import NamedTuple

import numpy as np

from ipo_core.solvers.program import Program, Rule
from ipo_core.solvers.solver import Solution

_TOUCHING = 1e-7


class RuleState(NamedTuple):
    rule: str
    slack: float
    """Distance to the nearest of the rule's bounds, as a share of wealth or a count."""
    price: float
    """The objective's fall for each unit by which the rule is loosened; NaN where it has no derivative."""

    @property
    def binds(self) -> bool:
        return self.slack <= _TOUCHING


def rule_states(program: Program, solution: Solution) -> tuple[RuleState, ...]:
    x, prices = solution.x, solution.prices
    assert x is not None
    if program.switches:
        program = program.fixed(x[program.switches.columns] > 0.5)
    lower, upper, matrix, _, _, blocks = program.constraints
    slack: dict[Rule, float] = {}
    price: dict[Rule, float] = {}

    def record(rule: Rule, distance: np.ndarray, worth: float) -> None:
        slack[rule] = min(slack.get(rule, np.inf), max(0.0, float(distance.min(initial=np.inf))))
        price[rule] = price.get(rule, 0.0) + worth

    sums, start = matrix @ x, 0
    for rows in blocks:
        block = slice(start, start := start + len(rows.lower))
        if rows.rule:
            wealth = 1.0 if rows.wealth is None else np.maximum(x[rows.wealth], 1e-12)
            distance = np.minimum(sums[block] - rows.lower, rows.upper - sums[block]) / wealth
            record(
                rows.rule, distance, float((np.abs(prices.rows[block]) * wealth).sum()) if prices else np.nan
            )

    # Loosening one of two equal bounds gains nothing, and no variable ever goes below zero.
    floors, ceilings = (lower == 0).astype(int), np.zeros(program.size, dtype=int)
    for bound in program.bounds:
        floors[bound.columns] += bound.lower == lower[bound.columns]
        ceilings[bound.columns] += bound.upper == upper[bound.columns]
    for bound in program.bounds:
        if bound.rule:
            at, worth = bound.columns, np.nan
            if prices:
                floor = (bound.lower == lower[at]) & (floors[at] == 1)
                ceiling = (bound.upper == upper[at]) & (ceilings[at] == 1)
                worth = float(
                    np.maximum(prices.bounds[at], 0) @ floor - np.minimum(prices.bounds[at], 0) @ ceiling
                )
            record(bound.rule, np.minimum(x[at] - bound.lower, bound.upper - x[at]), worth)
    return tuple(
        RuleState(
            rule.text,
            slack[rule],
            np.nan if rule.unit == "count" else price[rule] * (slack[rule] <= _TOUCHING),
        )
        for rule in slack
        if rule.unit != "fact"
    )
