"""Runs a flow's steps as Prefect tasks, side by side, and keeps count of progress and failures."""

import queue
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_run_logger
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ipo_core.errors import IpoError
from ipo_flows.running.session import Session
from ipo_tasks.addresses import without_password
from ipo_tasks.steps import LEND, Step, task_for
from ipo_tasks.store import cache

_SECONDS_BETWEEN_UPDATES = 3


class Fanout:
    def __init__(
        self, session: Session, pieces: cache.Cache, local: TaskRunner[Any], wide: TaskRunner[Any], log: Path
    ) -> None:
        self.cache = pieces
        self.failures: dict[str, IpoError] = {}
        """By strategy."""
        self._session, self._local, self._wide, self._log = session, local, wide, log
        self._ticks: dict[Step, int] = {}
        self._share, self._updated = 0.0, time.monotonic()
        self._artifact = create_progress_artifact(0, description="Progress", _sync=True)  # type: ignore[call-arg]

    def lend(self, step: Step) -> Any:
        def tick() -> None:
            self._ticks[step] += 1

        self._ticks[step] = 0
        return self._session.pool.run(step.call, tick)

    def stage(
        self, title: str, steps: Sequence[Step], *, until: float, local: bool = False
    ) -> dict[Step, Any]:
        """The value of each step that succeeds. Those that fail put their strategies in `failures`.

        The progress bar moves on to the share `until`. `local` steps never go to Dask.
        """
        runner = self._local if local else self._wide
        ended: queue.SimpleQueue[PrefectFuture[Any]] = queue.SimpleQueue()
        running: dict[int, tuple[Step, PrefectFuture[Any]]] = {}
        self._ticks = dict.fromkeys(steps, 0)
        for step in steps:
            future = runner.submit(task_for(step.kind), {"step": step})
            running[id(future)] = step, future
            future.add_done_callback(ended.put)
        self._session.task_runs += len(steps)
        values, start, total = {}, self._share, sum(step.ticks for step in steps)
        while running:
            self._show(title, start + (until - start) * sum(self._ticks.values()) / total)
            with suppress(queue.Empty):
                step, future = running.pop(id(ended.get(timeout=0.2)))
                self._ticks[step] = step.ticks
                try:
                    value = future.result()
                    self._session.cached += future.state.name == "Cached"
                    values[step] = cache.load(step.file) if step.file else value
                except Exception as error:
                    self._fail(step, error)
        self._share = until if steps else start
        return {step: values[step] for step in steps if step in values}

    def _fail(self, step: Step, error: Exception) -> None:
        if not isinstance(error, IpoError):
            with self._log.open("a", encoding="utf-8") as log:
                traceback.print_exception(error, file=log)
            error = IpoError(f"{type(error).__name__}: {error}. The traceback is in {self._log}.")
        if not str(error).startswith("Strategy '"):
            error = type(error)(f"The task '{step.name}' failed: {error}")
        get_run_logger().error("%s", error)
        for name in step.strategies or [""]:
            self.failures.setdefault(name, error)

    def _show(self, title: str, share: float) -> None:
        self._session.show_progress(title, share)
        if share == 1 or time.monotonic() > self._updated + _SECONDS_BETWEEN_UPDATES:
            assert isinstance(self._artifact, UUID)
            # The bar is not worth a run.
            with suppress(Exception):
                update_progress_artifact(self._artifact, round(100 * share), _sync=True)  # type: ignore[call-arg]
            self._updated = time.monotonic()

    def finish(self) -> None:
        self._show("Done", 1)


@contextmanager
def fanning_out(session: Session, pieces: cache.Cache, dask: str, log: Path) -> Iterator[Fanout]:
    with ExitStack() as stack:
        local: TaskRunner[Any] = stack.enter_context(ThreadPoolTaskRunner(max_workers=session.pool.size))
        fanout = Fanout(session, pieces, local, _dask_runner(stack, dask) if dask else local, log)
        stack.callback(LEND.reset, LEND.set(fanout.lend))
        try:
            yield fanout
        except BaseException:
            # The runner waits for its threads, and they wait for their workers.
            session.pool.close()
            raise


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
