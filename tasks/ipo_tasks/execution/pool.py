"""Worker processes, one for each task that is running.

Prefect's own process runner loads Prefect in every worker and loses all tasks with one of them. Here a
task runs on a thread of the flow and lends its computation to a worker, so a dead worker costs one retry.
"""

import os
import pickle
import queue
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from ipo_core.errors import IpoError
from ipo_tasks.execution import children

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_MOST_BY_DEFAULT = 8


class WorkerLost(IpoError):
    """A worker process ended in the middle of a task."""


def default_workers() -> int:
    """The cores that this process may use, a container's quota included."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, -(-int(quota) // int(period)))
    return min(cores, _MOST_BY_DEFAULT)


class Pool:
    """Starts workers as they are needed. The caller keeps to `size` calls at a time."""

    def __init__(self, size: int, module: str = "ipo_tasks.execution.worker") -> None:
        self.size, self._module = size, module
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._started: list[subprocess.Popen[bytes]] = []
        self._lock = threading.Lock()
        self._closed = False

    def warm(self, count: int) -> None:
        """Starts workers now, so that they load their libraries while this process loads its own."""
        for _ in range(min(count, self.size) - len(self._started)):
            self._idle.put(self._start())

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise IpoError("The run was stopped.")
            worker = children.start(self._module, log="workers", env=_ONE_THREAD, piped=True)
            self._started.append(worker)
            return worker

    def run(self, call: Callable[[], Any], tick: Callable[[], None]) -> Any:
        message = pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = self._start()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(message, worker.stdin)
            worker.stdin.flush()
            while (reply := pickle.load(worker.stdout))[0] == "tick":
                tick()
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            children.stop(worker)
            if self._closed:
                raise IpoError("The run was stopped.") from None
            raise WorkerLost(
                f"its worker died (status {worker.returncode}). If memory ran out, use fewer --workers."
            ) from None
        self._idle.put(worker)
        kind, content = reply
        if kind == "error":
            error, trace = content
            if not isinstance(error, IpoError):
                error.add_note(f"In the worker:\n{trace}")
            raise error
        return content

    def on_each(self, call: Callable[[], Any]) -> None:
        """Runs the call in every idle worker, in turn."""
        for _ in range(self._idle.qsize()):
            self.run(call, lambda: None)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in self._started:
            children.stop(worker)
            for pipe in filter(None, (worker.stdin, worker.stdout)):
                with suppress(OSError):
                    pipe.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
