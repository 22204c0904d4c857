"""Worker processes, one for each task that is running.

Prefect's own process runner loads Prefect in every worker and loses all tasks with one of them. Here a
task runs on a thread of the flow, and its computation in a process of its own, so a death costs one retry.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import loky
from loky.process_executor import TerminatedWorkerError

from ipo_core.errors import IpoError
from ipo_tasks.execution import children
from ipo_tasks.store.home import log_file

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
"""loky takes a worker that has grown by 300 MB for a leak, and a block of paths needs that much."""
_MOST_BY_DEFAULT = 8


class WorkerLost(IpoError):
    """A worker process ended in the middle of a task."""


class Pool:
    """Starts workers as they are needed. The caller keeps to `size` calls at a time."""

    def __init__(self, size: int | None) -> None:
        self.size = size or min(loky.cpu_count(), _MOST_BY_DEFAULT)
        self._idle: list[loky.ProcessPoolExecutor] = []
        self._started: list[loky.ProcessPoolExecutor] | None = []

    @property
    def is_closed(self) -> bool:
        return self._started is None

    def warm(self, count: int) -> None:
        """Starts workers now, so that they load their libraries while this process loads its own."""
        self._idle += [self._start() for _ in range(min(count, self.size) - len(self._idle))]

    def _start(self) -> loky.ProcessPoolExecutor:
        if self._started is None:
            raise IpoError("The run was stopped.")
        arguments = children.process_group(), log_file("workers")
        worker = loky.ProcessPoolExecutor(
            1, initializer=_prepare, initargs=arguments, env=_ONE_THREAD | _NO_RESTARTS
        )
        self._started.append(worker)
        worker.submit(os.getpid).add_done_callback(_watch)
        return worker

    def run(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            worker = self._idle.pop()
        except IndexError:
            worker = self._start()
        try:
            future = worker.submit(call, *arguments)
            if not isinstance(future.exception(), TerminatedWorkerError):
                self._idle.append(worker)
            return future.result()
        except TerminatedWorkerError:
            raise WorkerLost("its worker died. If memory ran out, use fewer --workers.") from None

    def close(self) -> None:
        started, self._started = self._started or [], None
        for worker in started:
            worker.shutdown(kill_workers=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _watch(pid: Future[int]) -> None:
    if not pid.exception():
        children.watch(pid.result())


def _prepare(group: int | None, log: Path) -> None:
    """In a new worker. Solvers print, so its output goes to the log."""
    if group:
        os.setpgid(0, group)
    with log.open("ab") as messages:
        for stream in (1, 2):
            os.dup2(messages.fileno(), stream)
    for module in ("ipo_tasks.pieces", "ipo_core.runs.backtest", "ipo_core.runs.frontier"):
        import_module(module)
