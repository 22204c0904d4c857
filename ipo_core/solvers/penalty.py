"""A convex term that is added to an objective, and that counts in no return, risk or cap."""

from dataclasses import dataclass

from ipo_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Penalty:
    """linear @ x + |root @ x + shift|^2."""

    linear: Floats
    """(variables,)"""
    root: Floats
    """(rows, variables), and perhaps no rows."""
    shift: Floats

    @property
    def is_linear(self) -> bool:
        return not len(self.root)

    def value(self, x: Floats) -> float:
        return float(self.linear @ x + ((self.root @ x + self.shift) ** 2).sum())

    def gradient(self, x: Floats) -> Floats:
        return self.linear + 2 * (self.root @ x + self.shift) @ self.root
