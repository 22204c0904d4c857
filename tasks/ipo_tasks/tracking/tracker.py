"""A run's one writer to MLflow, in a process of its own, so that loading MLflow delays no work."""

import gc
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Self

from ipo_core.errors import IpoError
from ipo_tasks.execution import worker
from ipo_tasks.execution.pool import Pool
from ipo_tasks.store.records import Record

_ITS_FIELDS = ("mlflow_experiment", "mlflow_run", "mlflow_children", "logged")


def _attempt(action: str, record: Record) -> tuple[Record, str | None]:
    from ipo_tasks.tracking import mlflow_runs

    return record, mlflow_runs.attempt(getattr(mlflow_runs, action), record)


class Tracker:
    def __enter__(self) -> Self:
        self.pool = Pool(1, module="ipo_tasks.tracking.tracker")
        self.pool.warm(1)
        self._thread = ThreadPoolExecutor(1)
        self._opening: Future[str | None] | None = None
        return self

    def _call(self, action: str, record: Record) -> str | None:
        try:
            changed, problem = self.pool.run(partial(_attempt, action, record), lambda: None)
        except IpoError as error:
            return str(error)
        for name in _ITS_FIELDS:
            setattr(record, name, getattr(changed, name))
        return problem

    def open(self, record: Record) -> None:
        """Shows the run as running. Returns at once, and the record is not to be saved until `log`."""
        self._opening = self._thread.submit(self._call, "open_run", record)

    def log(self, record: Record) -> str | None:
        """Saves and logs a run that has ended. Returns what went wrong, if anything."""
        if self._opening:
            self._opening.result()
        record.save()
        return self._call("log_run", record)

    def __exit__(self, *_: object) -> None:
        self.pool.close()
        self._thread.shutdown()


def _load() -> None:
    gc.disable()
    # A fault here comes again, and is reported, when a run is logged.
    with suppress(Exception):
        from ipo_tasks.tracking import mlflow_runs

        mlflow_runs.client()
    gc.freeze()
    gc.enable()


if __name__ == "__main__":
    worker.serve(_load)
