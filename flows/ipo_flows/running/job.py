"""What every flow does: it makes a plan if it was handed none, carries it out, and posts the summary."""

from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
from prefect import get_run_logger
from prefect.runtime import flow_run

from ipo_core.study.case import ON_A_BOOK, Job
from ipo_flows.running import recovery, summary
from ipo_flows.running.clock import today_in
from ipo_flows.running.delivery import carry_out
from ipo_flows.running.plan import plan_for, read_experiment
from ipo_flows.running.prefect_fanout import PrefectFanout
from ipo_flows.running.session import HANDED, Session
from ipo_tasks.execution.pool import Pool, default_workers
from ipo_tasks.text import one_line
from ipo_tasks.tracking.tracker import Tracker


def run_name() -> str:
    given = str(flow_run.parameters.get("experiment") or "").strip()
    if session := HANDED.get():
        name = session.plan.study.experiment.name
    else:
        name = "synthetic demo" if not given else "pasted YAML" if ": " in given else Path(given).stem
    return one_line(f"{flow_run.flow_name}: {name}", 150)


def run_job(
    job: Job,
    experiment: str,
    data: str,
    out: str,
    workers: int,
    dask: str,
    fresh: bool,
    timezone: str,
    **options: Any,
) -> str:
    """Returns the run's id. Raises, once all that succeeded is written, if anything failed."""
    with ExitStack() as stack:
        session = HANDED.get()
        if session is None:
            today = str(today_in(timezone.strip()))
            options |= {"today": today} if job in ON_A_BOOK else {}
            plan = plan_for(
                job, read_experiment(experiment, data), out.strip().replace("{date}", today), **options
            )
            session = Session(
                plan, stack.enter_context(Pool(workers or default_workers())), stack.enter_context(Tracker())
            )
        session.flow_run = flow_run.id
        recovery.mark_dead_runs()
        record = carry_out(session, partial(PrefectFanout, session, dask=dask.strip()), fresh=fresh)
        for remark in session.remarks:
            get_run_logger().warning("%s", remark)
        if session.error is None or isinstance(session.error, Exception):
            with suppress(httpx.HTTPError):
                summary.post(session, record)
        if session.error:
            raise session.error
        return record.id
