"""Explains an infeasible Program: a smallest set of rules that cannot hold, and how far each must move."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ipo_core.solvers.feasibility import solve_linear
from ipo_core.solvers.mixed_integer import best_found, loaded
from ipo_core.solvers.program import ConstraintLabel, Program, Rows


class Move(NamedTuple):
    """The least loosening of one rule alone; None if none is enough."""

    conflict: float | None
    """To hold with the other rules of its conflict."""
    mandate: float | None
    """To hold with every other rule."""


@dataclass(frozen=True)
class Conflict:
    moves: dict[ConstraintLabel, Move]
    alone: bool
    """Dropping one of these rules leaves no further conflict."""

    def __str__(self) -> str:
        if not self.moves:
            return "The book cannot pay for its own trades and flows, whatever the mandate."
        lines = ["These rules cannot hold together:" if len(self.moves) > 1 else "This rule cannot hold:"]
        lines += [f"  {label.text}{self._advice(label, move)}" for label, move in self.moves.items()]
        lines.append("Moving any one of them that far, or dropping it, resolves this conflict.")
        if not self.alone:
            lines.append("The mandate holds another conflict besides.")
        return "\n".join(lines)

    def _advice(self, label: ConstraintLabel, move: Move) -> str:
        if move.conflict is None:
            return ""
        least = _rounded_up(move.conflict, label)
        advice = f"loosen by {least:g}" + (
            f", or {100 * least:g} points of wealth" if label.unit == "share" else ""
        )
        if move.mandate is None:
            advice += "; other rules would still conflict" * self.alone
        elif _rounded_up(move.mandate, label) > least:
            advice += f"; by {_rounded_up(move.mandate, label):g} to meet the whole mandate"
        return f"    ({advice})"


def _rounded_up(move: float, label: ConstraintLabel) -> float:
    """To a whole count or four digits, so that the move as printed is enough."""
    step = 1.0 if label.unit == "count" else 10 ** np.floor(np.log10(max(move, 1e-12)) - 3)
    return float(np.ceil(move / step - 1e-5) * step)


def find_conflict(program: Program) -> Conflict | None:
    """None if the Program is feasible.

    Every conflict shares a rule with every set whose removal restores feasibility. So the smallest set
    that meets all such sets found so far is a smallest conflict as soon as it is infeasible itself
    (Ignatiev, Previti, Liffiton and Marques-Silva, 2015).
    """
    labels = program.labels

    def holds(kept: set[ConstraintLabel]) -> bool:
        return solve_linear(program.without(set(labels) - kept)) is not None

    if holds(set(labels)):
        return None
    corrections: list[list[bool]] = []
    suspects: set[ConstraintLabel] = set()
    while holds(suspects):
        kept = set(suspects)
        pending = [[label for label in labels if label not in kept]]
        while pending:
            batch = pending.pop()
            if holds(kept | set(batch)):
                kept |= set(batch)
            elif len(batch) > 1:
                pending += [batch[: len(batch) // 2], batch[len(batch) // 2 :]]
        corrections.append([label not in kept for label in labels])
        ones = np.ones(len(labels))
        sides = np.ones(len(corrections)), np.full(len(corrections), np.inf)
        matrix = sparse.csr_array(np.array(corrections, dtype=float))
        hit = best_found(loaded(ones, (0 * ones, ones), matrix, sides, np.arange(len(labels)), {}))
        assert hit is not None
        suspects = {label for label, chosen in zip(labels, hit, strict=True) if chosen > 0.5}
    core = program.without(set(labels) - suspects)
    moves = {
        label: Move(None, None)
        if label.unit == "fact"
        else Move(loosening(core, label), loosening(program, label))
        for label in labels
        if label in suspects
    }
    return Conflict(moves, any(holds(set(labels) - {label}) for label in suspects) or not suspects)


def loosening(program: Program, label: ConstraintLabel) -> float | None:
    """The least amount by which all of a rule's bounds must widen for the Program to be feasible."""
    found = least_loosening(program, {label: 1.0})
    return None if found is None else found[label]


def least_loosening(
    program: Program, prices: Mapping[ConstraintLabel, float]
) -> dict[ConstraintLabel, float] | None:
    """The same for several rules at once, at the least total price."""
    x = solve_linear(elastic(program, list(prices)), np.r_[np.zeros(program.size), list(prices.values())])
    return None if x is None else dict(zip(prices, x[program.size :].tolist(), strict=True))


def elastic(program: Program, labels: Sequence[ConstraintLabel]) -> Program:
    """The Program with one more variable for each of these rules, by which all its bounds widen."""
    widened, caps = [], [cap for cap in program.caps if cap.label not in labels]
    for slack, label in enumerate(labels, program.size):
        caps += [replace(cap, slack=slack) for cap in program.caps if cap.label == label]
        for rows in _blocks(program, label):
            count = len(rows.lower)
            row, column = np.r_[rows.row, :count], np.r_[rows.column, np.full(count, slack)]
            free = np.full(count, np.inf)
            for sign, lower, upper in ((1.0, rows.lower, free), (-1.0, -free, rows.upper)):
                values = np.r_[rows.value, np.full(count, sign)]
                widened.append(Rows(rows.name, None, row, column, values, lower, upper))
    rest = program.without(set(labels))
    return replace(rest, size=program.size + len(labels), caps=tuple(caps)).adding(*widened)


def _blocks(program: Program, label: ConstraintLabel) -> list[Rows]:
    """A rule's rows, and its bounds as rows."""
    blocks = [rows for rows in program.constraints.rows if rows.label == label]
    for bound in program.bounds:
        if bound.label == label:
            ones, places = np.ones(len(bound.columns)), np.arange(len(bound.columns))
            blocks.append(
                Rows("bound", label, places, bound.columns, ones, bound.lower * ones, bound.upper * ones)
            )
    return blocks
