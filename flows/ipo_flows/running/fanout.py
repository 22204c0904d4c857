"""Runs a job's steps side by side, and keeps count of progress and failures."""

import queue
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Protocol, Self

from ipo_core.errors import IpoError
from ipo_flows.running.session import Session
from ipo_tasks.steps import Step
from ipo_tasks.store import cache
from ipo_tasks.store.space import full_disk


class Pending(Protocol):
    def add_done_callback(self, fn: Callable[[Any], None], /) -> None: ...

    def result(self) -> Any: ...


class Fanout:
    """On the session's workers, without Prefect, and so without retries."""

    def __init__(self, session: Session, pieces: cache.Cache) -> None:
        self.cache, self.token = pieces, session.token
        self.failures: dict[str, IpoError] = {}
        """By strategy."""
        self._session, self._stack, self._share = session, ExitStack(), 0.0
        self._ticks: dict[Step, int] = {}

    def __enter__(self) -> Self:
        self._threads = self._stack.enter_context(ThreadPoolExecutor(self._session.pool.size))
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            # The threads are waited for, and they wait for their workers.
            self._session.pool.close()
        self._stack.close()

    def was_cached(self, file: Path) -> bool:
        """By an earlier run, and not by this one's head start."""
        return file not in self._session.begun and cache.holds(file)

    def lend(self, step: Step) -> Any:
        if step.is_begun:
            with suppress(Exception):
                return self._session.begun[step.files[0]].result()
        return self._in_worker(step)

    def _in_worker(self, step: Step) -> Any:
        def tick() -> None:
            self._ticks[step] += 1

        self._ticks[step] = 0
        return self._session.pool.run(step.call, tick)

    def _start(self, step: Step, *, local: bool) -> Pending:
        if step.in_flow:
            return self._threads.submit(step.call)
        if step.is_cached():
            self._session.cached += 1
            return self._threads.submit(lambda: None)
        return self._threads.submit(self.lend, step)

    def _value(self, pending: Pending) -> Any:
        return pending.result()

    def stage(
        self, title: str, steps: Sequence[Step], *, until: float, local: bool = False
    ) -> dict[Step, Any]:
        """The value of each step that succeeds. Those that fail put their strategies in `failures`.

        The progress bar moves on to the share `until`. `local` steps never go to Dask.
        """
        ended: queue.SimpleQueue[Pending] = queue.SimpleQueue()
        running: dict[int, tuple[Step, Pending]] = {}
        self._ticks = dict.fromkeys(steps, 0)
        for step in steps:
            step.is_begun = bool(step.files) and step.files[0] in self._session.begun
            pending = self._start(step, local=local)
            running[id(pending)] = step, pending
            pending.add_done_callback(ended.put)
        values, start, total = {}, self._share, sum(step.ticks for step in steps)
        while running:
            self.show(title, start + (until - start) * sum(self._ticks.values()) / total)
            with suppress(queue.Empty):
                step, pending = running.pop(id(ended.get(timeout=0.2)))
                self._ticks[step] = step.ticks
                try:
                    value = self._value(pending)
                    values[step] = cache.load(step.file) if step.file else value
                except Exception as error:
                    self._fail(step.strategies or [""], self._explained(step, error))
        self._share = until if steps else start
        return {step: values[step] for step in steps if step in values}

    def _explained(self, step: Step, error: Exception) -> IpoError:
        if not isinstance(error, IpoError):
            if full := full_disk(error):
                return full
            assert self._session.record
            file = self._session.record.folder / "errors.log"
            with file.open("a", encoding="utf-8") as log:
                traceback.print_exception(error, file=log)
            error = IpoError(f"{type(error).__name__}: {error}. The traceback is in {file}.")
        if str(error).startswith("Strategy '"):
            return error
        return type(error)(f"The task '{step.name}' failed: {error}")

    def _fail(self, strategies: Sequence[str], error: IpoError) -> None:
        for name in strategies:
            self.failures.setdefault(name, error)

    def show(self, title: str, share: float) -> None:
        self._session.show_progress(title, share)
