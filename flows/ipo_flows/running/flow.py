"""What every flow does: it delivers a run by Prefect's tasks, and afterwards records it in the dashboards."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
from prefect import get_run_logger
from prefect.runtime import flow_run

from ipo_core import report
from ipo_core.runs.result import Result
from ipo_core.study.case import ON_A_BOOK, Job
from ipo_flows.running import recovery, summary
from ipo_flows.running.clock import today_in
from ipo_flows.running.delivery import deliver
from ipo_flows.running.errors import explained
from ipo_flows.running.prefect_executor import PrefectExecutor
from ipo_flows.running.run import Display, Run, prepare_run, read_experiment
from ipo_tasks.execution.pool import Pool
from ipo_tasks.store import records
from ipo_tasks.text import one_line


def run_name() -> str:
    given = str(flow_run.parameters.get("experiment") or "").strip()
    name = "synthetic demo" if not given else "pasted YAML" if ": " in given else Path(given).stem
    return one_line(f"{flow_run.flow_name}: {name}", 150)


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
    today = str(today_in(timezone.strip()))
    options |= {"today": today} if job in ON_A_BOOK else {}
    run = prepare_run(job, read_experiment(experiment, data), out.strip().replace("{date}", today), **options)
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
