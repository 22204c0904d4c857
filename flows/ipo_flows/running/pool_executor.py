"""Runs a job's steps side by side, and keeps count of progress and failures."""

import queue
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any, Self

from ipo_core.runs.steps import Executor, Step, T
from ipo_core.study.case import Case
from ipo_flows.running.errors import combined, explained
from ipo_flows.running.run import Display, Run
from ipo_tasks.execution.pool import Pool
from ipo_tasks.pieces import Pieces
from ipo_tasks.store import cache


class PoolExecutor(Executor):
    """On worker processes, without Prefect, and so without retries. A failure stops only its strategies."""

    may_defer = False

    def __init__(self, run: Run, pool: Pool, display: Display, *, fresh: bool) -> None:
        super().__init__()
        self._run, self._pool, self._display = run, pool, display
        self._pieces, self._stack = Pieces(fresh=fresh), ExitStack()
        self._strategies: set[str] = set()

    def __enter__(self) -> Self:
        self._threads = self._stack.enter_context(ThreadPoolExecutor(self._pool.size))
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if kind:
            # The threads are waited for, and they wait for their workers.
            self._pool.close()
        self._stack.close()
        self._pieces.progress.unlink(missing_ok=True)
        cache.prune()

    def batches(self, cases: Sequence[Case]) -> list[Sequence[Case]]:
        """The strategies share their scenarios through the cache, so each is a step of its own."""
        return [[case] for case in cases]

    def run(self, stage: str, steps: Sequence[Step[T]], among: Sequence[Case] = ()) -> dict[Step[T], T]:
        """Raises once no strategy is left."""
        self._strategies |= {
            case.name for cases in (among, *(step.cases for step in steps)) for case in cases
        }
        cached = set(filter(self._pieces.holds, steps))
        self._run.cached += len(cached)
        draws = self._pieces.draws_for([step for step in steps if step not in cached])
        self._fan_out("Drawing scenarios", draws, set())
        values = self._fan_out(stage, [s for s in steps if s.cases[0].name not in self.failures], cached)
        if self.failures.keys() >= self._strategies:
            raise combined(self.failures.values())
        return values

    def _fan_out(self, stage: str, steps: Sequence[Step[T]], cached: set[Step[T]]) -> dict[Step[T], T]:
        self._pieces.progress.write_bytes(b"")
        ended: queue.SimpleQueue[tuple[Step[T], Any]] = queue.SimpleQueue()
        for step in steps:
            future = self._submit(step, cached=step in cached)
            future.add_done_callback(lambda done, step=step: ended.put((step, done)))  # type: ignore[misc]
        values, finished = {}, 0
        dates = sum(step.dates for step in steps if step not in cached)
        while finished < len(steps):
            self._show(stage, max(finished / len(steps), self._pieces.dates_begun() / (dates + 1)))
            with suppress(queue.Empty):
                step, future = ended.get(timeout=0.2)
                finished += 1
                try:
                    values[step] = future.result()
                except Exception as fault:
                    self._fail(step, fault)
        return {step: values[step] for step in steps if step in values}

    def _submit(self, step: Step[T], *, cached: bool) -> Future[T]:
        if cached:
            return self._threads.submit(self._pieces.value, step)
        return self._threads.submit(self._pool.run, self._pieces.value_in_worker, step)

    def _fail(self, step: Step[Any], fault: Exception) -> None:
        error = explained(fault, f"The task '{step.name}'", self._run.record)
        for case in step.cases:
            self.failures.setdefault(case.name, error)

    def _show(self, stage: str, share: float) -> None:
        self._display.progress(stage, share)
