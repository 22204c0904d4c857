"""Keeps made-up returns above -100%, and records it."""

from collections.abc import Sequence

from ipo_core.arrays import Floats
from ipo_core.errors import Note

WORST_RETURN = -0.99


def raise_ruined(returns: Floats) -> Floats:
    """Floor (nodes, count, variables) in place, and count what was raised, (nodes, variables)."""
    ruined = returns <= -1
    returns[ruined] = WORST_RETURN
    return ruined.sum(axis=1, dtype=float)


def floor_notes(counts: Floats, names: Sequence[str]) -> tuple[Note, ...]:
    listed = ", ".join(f"{name} ({count:.0f})" for name, count in zip(names, counts, strict=True) if count)
    message = f"Drawn returns of -100% or worse were raised to {WORST_RETURN:.0%}: {listed}."
    return (Note("return_floor", message),) if listed else ()
