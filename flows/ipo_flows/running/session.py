"""What a command hands to the flow that it calls, and what it gets back."""

import secrets
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ipo_core import report
from ipo_core.runs.result import Result
from ipo_flows.running.plan import Plan
from ipo_tasks.execution.pool import Pool
from ipo_tasks.store.cache import Cache
from ipo_tasks.store.records import Record
from ipo_tasks.tracking.tracker import Tracker


@dataclass(eq=False)
class Session:
    plan: Plan
    pool: Pool
    tracker: Tracker | None
    """None in a quick run."""
    show_progress: Callable[[str, float], None] = lambda stage, share: None
    show_headline: Callable[[], None] = lambda: None
    record: Record | None = None
    error: BaseException | None = None
    flow_run: str | None = None
    task_runs: int = 0
    """How many Prefect should have on record."""
    cached: int = 0
    overview: report.Overview | None = None
    remarks: list[str] = field(default_factory=list)
    """What the user should know about where things went."""
    begun: dict[Path, Future[Any]] = field(default_factory=dict)
    """The steps of the head start, by their first file in the cache."""
    opened: float = field(default_factory=time.monotonic)
    token: str = field(default_factory=secrets.token_hex)
    """In the key of each piece that only this run may use."""

    def cache(self, *, fresh: bool) -> Cache:
        """With `fresh`, it holds only this run's own pieces."""
        return Cache(self.token if fresh else "")

    def announce(self, result: Result) -> None:
        """Shows the headline, once."""
        if self.overview is None:
            self.overview = report.overview(result)
            self.show_headline()

    @property
    def has_result(self) -> bool:
        return self.record is not None and self.record.has_result


HANDED: ContextVar[Session | None] = ContextVar("session", default=None)
"""Set by a command, which has checked the plan already. A deployment's flow makes its own."""


def rows_left_out(job: str, rows: int, shown: int) -> str:
    """What to say below a headline that is cut short."""
    table = {"backtest": "metrics", "rebalance": "orders", "check": "compliance"}.get(job, job)
    return f"These are the first {shown} of {rows:,} rows. The result's {table}.csv covers them all."
