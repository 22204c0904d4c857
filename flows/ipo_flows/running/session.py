"""What a command hands to the flow that it calls, and what it gets back."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

import pandas as pd

from ipo_flows.running.plan import Plan
from ipo_tasks.execution.pool import Pool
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
    headline: pd.DataFrame | None = None
    notes: dict[str, int] = field(default_factory=dict)
    """Counts by kind."""
    remarks: list[str] = field(default_factory=list)
    """What the user should know about where things went."""

    @property
    def has_result(self) -> bool:
        return self.record is not None and self.record.has_result


HANDED: ContextVar[Session | None] = ContextVar("session", default=None)
"""Set by a command, which has checked the plan already. A deployment's flow makes its own."""


def rows_left_out(record: Record, rows: int, shown: int) -> str:
    """What to say below a headline that is cut short."""
    table = {"backtest": "metrics", "rebalance": "orders"}.get(record.job, record.job)
    return f"These are the first {shown} of {rows:,} rows. The result's {table}.csv covers them all."
