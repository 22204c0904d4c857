"""What every flow does: it delivers a run by Prefect's tasks, and afterwards records it in the dashboards."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import httpx
from prefect import get_run_logger
from prefect.logging.handlers import APILogHandler
from prefect.runtime import deployment, flow_run

from ipo_core import report
from ipo_core.errors import IpoError
from ipo_core.runs.result import Result
from ipo_core.study.case import ON_A_BOOK, Job
from ipo_flows.running import recovery, summary
from ipo_flows.running.clock import today_in
from ipo_flows.running.delivery import deliver
from ipo_flows.running.errors import explained
from ipo_flows.running.prefect_executor import PrefectExecutor
from ipo_flows.running.run import Display, Run, name_in, prepare_run, read_experiment, titled
from ipo_tasks.execution.pool import Pool
from ipo_tasks.store import records

_SECONDS_TO_BE_READ = 11
"""Prefect's page sees within 5 seconds that a run is running, and only then reads its log, every 5."""


def run_name() -> str:
    experiment, label = (str(flow_run.parameters.get(key) or "") for key in ("experiment", "label"))
    return titled(str(flow_run.flow_name), name_in(experiment), label)


@contextmanager
def logging_errors() -> Iterator[None]:
    """A run that somebody may be watching goes on until its page has read the error."""
    began = time.monotonic()
    try:
        yield
    except IpoError as error:
        get_run_logger().error("%s", error)
        APILogHandler().flush()
        if deployment.id and "auto-scheduled" not in flow_run.tags:
            time.sleep(max(0.0, began + _SECONDS_TO_BE_READ - time.monotonic()))
        raise


def run_from_form(
    job: Job,
    experiment: str,
    data: str,
    out: str,
    timezone: str,
    workers: int,
    dask: str,
    fresh: bool,
    **options: Any,
) -> str:
    """A deployment's flow, whose parameters are as they were typed. Returns the run's id."""
    with logging_errors():
        today = str(today_in(timezone.strip()))
        options |= {"today": today} if job in ON_A_BOOK else {}
        run = prepare_run(
            job, read_experiment(experiment, data), out.strip().replace("{date}", today), **options
        )
        with Pool(workers) as pool:
            return run_in_flow(run, pool, Display(), dask=dask.strip(), fresh=fresh)


def run_in_flow(run: Run, pool: Pool, display: Display, *, dask: str, fresh: bool) -> str:
    """Returns the run's id. Raises, once all that succeeded is written and recorded, if anything failed."""
    run.record.prefect_run = flow_run.id
    executor = PrefectExecutor(run, pool, display, fresh=fresh, dask=dask)
    with records.recording(run.record):
        result = deliver(run, executor, display)
        recovery.mark_dead_runs()
        _log_to_mlflow(run, result)
    for remark in run.remarks:
        get_run_logger().warning("%s", remark)
    with suppress(httpx.HTTPError):
        summary.post(run)
    if run.error:
        raise run.error
    return run.record.id


def _log_to_mlflow(run: Run, result: Result | None) -> None:
    from ipo_tasks.tracking import mlflow_runs

    if result and run.record.has_result:
        try:
            run.record.save_charts(report.images(result))
        except Exception as fault:
            run.remarks.append(str(explained(fault, "Drawing the images for MLflow", run.record)))
    if problem := mlflow_runs.attempt(mlflow_runs.log_run, run.record):
        run.remarks.append(f"MLflow did not take the run: {problem} Then `ipo sync` logs the run.")
