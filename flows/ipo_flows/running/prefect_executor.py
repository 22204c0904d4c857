"""Runs a flow's steps as Prefect tasks."""

import time
from contextlib import ExitStack, suppress
from typing import Any, Self
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ipo_core.errors import IpoError
from ipo_core.runs.steps import Step
from ipo_flows.running.pool_executor import PoolExecutor
from ipo_flows.running.run import Display, Run
from ipo_tasks.addresses import without_password
from ipo_tasks.execution.pool import Pool
from ipo_tasks.prefect_tasks import task_for

_SECONDS_BETWEEN_UPDATES = 3


class PrefectExecutor(PoolExecutor):
    def __init__(self, run: Run, pool: Pool, display: Display, *, fresh: bool, dask: str) -> None:
        super().__init__(run, pool, display, fresh=fresh)
        self._dask, self._updated = dask, time.monotonic()
        self._bar: UUID | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            threads: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=self._pool.size)
            self._here = stack.enter_context(threads)
            self._cluster = _dask_runner(stack, self._dask) if self._dask else None
            with suppress(httpx.HTTPError):
                self._bar = create_progress_artifact(0, description="Progress")  # type: ignore[assignment]
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        super().__exit__(kind)
        if kind is None:
            self._update_bar("Done", 1)

    def _submit(self, step: Step[Any], *, cached: bool) -> Any:
        cluster = None if cached else self._cluster
        given = {
            "step": step,
            "pieces": self._pieces,
            "pool": None if cluster else self._pool,
            "cached": cached,
        }
        future = (cluster or self._here).submit(task_for(step.kind), given)
        self._run.task_runs += 1
        return future

    def _fail(self, step: Step[Any], fault: Exception) -> None:
        super()._fail(step, fault)
        get_run_logger().error("%s", self.failures[step.cases[0].name])

    def _show(self, stage: str, share: float) -> None:
        super()._show(stage, share)
        if time.monotonic() > self._updated + _SECONDS_BETWEEN_UPDATES:
            self._update_bar(stage, share)

    def _update_bar(self, stage: str, share: float) -> None:
        try:
            if self._bar:
                update_progress_artifact(self._bar, round(100 * share), stage)
        except Exception:
            # The bar is not worth a run, nor another wait for a server that has stopped.
            self._bar = None
        self._updated = time.monotonic()


def _dask_runner(stack: ExitStack, address: str) -> TaskRunner[Any]:
    from prefect_dask import DaskTaskRunner

    try:
        runner = stack.enter_context(DaskTaskRunner(address=address, client_kwargs={"timeout": 15}))
        workers = runner.client.scheduler_info()["workers"]
    except (OSError, ValueError) as error:
        raise IpoError(
            f"The Dask scheduler at {without_password(address)} does not answer ({error}). Check its address."
        ) from None
    if not workers:
        get_run_logger().warning("The Dask scheduler has no workers yet. The run waits for one.")
    return runner
