"""How a long piece of work says that it has moved on."""

from collections.abc import Callable
from contextvars import ContextVar

TICK: ContextVar[Callable[[], None]] = ContextVar("tick", default=lambda: None)


def tick() -> None:
    TICK.get()()
