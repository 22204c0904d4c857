"""Steps of work as Prefect tasks: cached, retried when the fault may pass, and run by a worker."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cache as remembered
from functools import partial
from pathlib import Path
from typing import Any

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed, State

from ipo_core.errors import IpoError
from ipo_core.runs.threads import one_thread
from ipo_tasks.execution.pool import WorkerLost
from ipo_tasks.steps import Step
from ipo_tasks.store.fingerprint import code_digest, versions

_PASSING_FAULTS = (WorkerLost, OSError, MemoryError)


LEND: ContextVar[Callable[[Step], Any] | None] = ContextVar("lend", default=None)
"""Runs a step in a worker process of the flow. It is unset on a Dask worker, which is one already."""


def _perform(step: Step) -> Any:
    if step.in_flow:
        return step.call()
    if step.is_cached():
        return Completed(name="Cached", message="Finished by an earlier run.")
    if lend := LEND.get():
        return lend(step)
    _check_dask_worker(step)
    with one_thread():
        return step.call()


def _check_dask_worker(step: Step) -> None:
    code, libraries = step.built_with
    different = [name for name, version in versions().items() if libraries.get(name) != version]
    if different or code != code_digest():
        raise IpoError(
            f"a Dask worker has another version of {', '.join(different) or 'ipo'}. "
            "Install the same versions everywhere and restart the workers."
        )
    if step.files and not step.files[0].parent.is_dir():
        raise IpoError(
            f"a Dask worker cannot see {step.files[0].parent}. Mount it at that path on all workers."
        )


def _may_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, _PASSING_FAULTS)


def _run_name(parameters: dict[str, Any]) -> str:
    return str(parameters["step"].name)


@remembered
def task_for(kind: str) -> Task[..., Any]:
    return task(
        name=kind,
        task_run_name=_run_name,  # type: ignore[arg-type]
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=2,
        retry_delay_seconds=[1, 5],
        retry_condition_fn=_may_pass,
    )(_perform)


@task(name="refresh", task_run_name="refresh", cache_policy=NO_CACHE, persist_result=False)
def refresh_market(folder: Path) -> None:
    """Each download has its own retries."""
    from ipo_tasks.downloads.fetching import fetch

    fetch(folder, None, partial(get_run_logger().info, "%s"))
