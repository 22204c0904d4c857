"""A value that is computed when it is first asked for."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    """It pickles as its value, so what it was computed from never travels."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute: Callable[[], T] | None = compute
        self._value: T

    @classmethod
    def known(cls, value: T) -> "Deferred[T]":
        return cls(lambda: value)

    def __call__(self) -> T:
        if self._compute:
            self._value, self._compute = self._compute(), None
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred.known, (self(),)
