"""Checks given weights against the rules of a Program."""

import numpy as np

from ipo_core.portfolio.positions import Positions
from ipo_core.portfolio.weights import Weights
from ipo_core.solvers.program import Bounds, ConstraintLabel, Program, Rows


def pinned(program: Program, positions: Positions, weights: Weights) -> Program:
    """The Program with its positions fixed at `weights`, which may use only what it has variables for."""
    forwards, cash = weights.forwards[positions.pairs], weights.cash[: positions.cash.shape[1]]
    shorts = (-weights.assets[positions.shortable]).clip(0)
    longs = weights.assets.copy()
    longs[positions.shortable] += shorts
    sides = [(positions.long, longs), (positions.short, shorts)]
    sides += [(positions.bought, forwards.clip(0)), (positions.sold, (-forwards).clip(0))]
    if positions.may_borrow:
        program = program.adding(Rows.of("cash", None, positions.cash, cash, cash))
    else:
        sides.append((positions.deposited, cash))
    return program.adding(*(Bounds(None, part.columns.ravel(), value, value) for part, value in sides))


def meets(program: Program, positions: Positions, weights: Weights) -> bool:
    from ipo_core.solvers.feasibility import solve_linear

    without_variables = (
        np.delete(weights.forwards, positions.pairs).any() or weights.cash[positions.cash.shape[1] :].any()
    )
    return not without_variables and solve_linear(pinned(program, positions, weights)) is not None


def breaches(
    program: Program, positions: Positions, weights: Weights, allowance: float = 1e-6
) -> dict[ConstraintLabel, float]:
    """By how much `weights` miss each rule that they break, from the `complete` form of a Program."""
    from ipo_core.solvers.conflicts import loosening

    held, labels = pinned(program, positions, weights), set(program.labels)
    if program.indicators:
        # Any holding at all counts, however small a solver would think it.
        sizes = np.zeros(program.size)
        for bound in held.bounds[len(program.bounds) :]:
            sizes[bound.columns] = bound.lower
        on = (sizes[program.indicators.controls].max(axis=1) > 0).astype(float)
        held = held.adding(Bounds(None, program.indicators.columns, on, on))
    misses = {label: loosening(held.without(labels - {label}), label) for label in program.labels}
    return {
        label: np.inf if miss is None else miss
        for label, miss in misses.items()
        if miss is None or miss > allowance
    }
