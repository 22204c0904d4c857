"""What a model keeps from one decision of a chain to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ipo_core.solvers.solver import Solver

_Value = TypeVar("_Value")


class Recent:
    """The values of the few keys that were used last."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, Any] = {}

    def get(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        self._values[key] = self._values.pop(key) if key in self._values else make()
        if len(self._values) > self._size:
            del self._values[next(iter(self._values))]
        return self._values[key]


@dataclass(frozen=True, eq=False)
class WarmStart:
    solvers: dict[str, Solver] = field(default_factory=dict)
    """By purpose. Each remembers its last answer."""
    layouts: Recent = field(default_factory=lambda: Recent(4))
    """A holding period's rows, which differ between dates only by the book that they start from."""
    fits: Recent = field(default_factory=lambda: Recent(1))
    """Estimates of the model's own, which do not depend on the scenarios drawn."""
