"""Workers that are started before a command knows its plan. This module loads nothing heavy."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from ipo_tasks.execution.pool import Pool, default_workers
from ipo_tasks.store.home import home

if TYPE_CHECKING:
    from ipo_tasks.tracking.tracker import Tracker

EARLY_WORKERS = 2
"""More are started once the plan shows that they have work."""
WARM: ContextVar["tuple[Pool, Tracker | None] | None"] = ContextVar("warm", default=None)
"""The workers that a command is to use, and a standby's tracker."""


@contextmanager
def workers_loading(count: int | None) -> Iterator[None]:
    """They load their libraries while this process loads the same ones and checks its plan."""
    # Workers write a log, and bad input is to leave a new home unmade.
    if WARM.get() or not home().is_dir():
        yield
        return
    with Pool(count or default_workers()) as pool:
        pool.warm(EARLY_WORKERS)
        earlier = WARM.set((pool, None))
        try:
            yield
        finally:
            WARM.reset(earlier)
