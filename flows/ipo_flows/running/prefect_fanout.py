"""Runs a flow's steps as Prefect tasks."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self
from uuid import UUID

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ipo_core.errors import IpoError
from ipo_flows.running.fanout import Fanout, Pending
from ipo_flows.running.session import Session
from ipo_tasks.addresses import without_password
from ipo_tasks.prefect_tasks import LEND, task_for
from ipo_tasks.steps import Step
from ipo_tasks.store import cache

_SECONDS_BETWEEN_UPDATES = 3


class PrefectFanout(Fanout):
    def __init__(self, session: Session, pieces: cache.Cache, dask: str) -> None:
        super().__init__(session, pieces)
        self._dask, self._updated = dask, time.monotonic()
        self._artifact: UUID | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            runner: TaskRunner[Any] = ThreadPoolTaskRunner(max_workers=self._session.pool.size)
            self._local = stack.enter_context(runner)
            self._wide = _dask_runner(stack, self._dask) if self._dask else self._local
            with suppress(httpx.HTTPError):
                self._artifact = create_progress_artifact(0, description="Progress", _sync=True)  # type: ignore[call-arg, assignment]
            stack.callback(LEND.reset, LEND.set(self.lend))
            self._stack = stack.pop_all()
        return self

    def _start(self, step: Step, *, local: bool) -> Pending:
        self._session.task_runs += 1
        return (self._local if local else self._wide).submit(task_for(step.kind), {"step": step})

    def _value(self, pending: Pending) -> Any:
        assert isinstance(pending, PrefectFuture)
        value = pending.result()
        self._session.cached += pending.state.name == "Cached"
        return value

    def _fail(self, strategies: Sequence[str], error: IpoError) -> None:
        get_run_logger().error("%s", error)
        super()._fail(strategies, error)

    def show(self, title: str, share: float) -> None:
        super().show(title, share)
        if self._artifact and (share == 1 or time.monotonic() > self._updated + _SECONDS_BETWEEN_UPDATES):
            try:
                update_progress_artifact(self._artifact, round(100 * share), _sync=True)  # type: ignore[call-arg]
            except Exception:
                # The bar is not worth a run, nor another wait for a server that has stopped.
                self._artifact = None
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
