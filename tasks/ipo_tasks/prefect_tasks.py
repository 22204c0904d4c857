"""Steps as Prefect tasks: cached, retried when the fault may pass, and run by a worker."""

from functools import cache, partial
from pathlib import Path
from typing import Any

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Cancelled, Completed, State

from ipo_core.errors import IpoError
from ipo_core.runs.steps import Step
from ipo_tasks.execution.pool import Pool, WorkerLost
from ipo_tasks.pieces import Pieces
from ipo_tasks.store.fingerprint import code_digest, versions
from ipo_tasks.text import one_line

_PASSING_FAULTS = (WorkerLost, OSError, MemoryError)


def _perform(step: Step[Any], pieces: Pieces, pool: Pool | None, cached: bool) -> Any:
    """Without a `pool` it is on a Dask worker, which is a process of its own already."""
    if cached:
        return Completed(name="Cached", message="Finished by an earlier run.", data=pieces.value(step))
    if pool:
        try:
            return pool.run(pieces.value_in_worker, step)
        except Exception:
            if pool.is_closed:
                return Cancelled(message="The run was stopped.")
            raise
    _check_dask_worker(pieces)
    return pieces.value_in_worker(step)


def _check_dask_worker(pieces: Pieces) -> None:
    code, libraries = pieces.cache.built_with
    different = [name for name, version in versions().items() if libraries.get(name) != version]
    if different or code != code_digest():
        raise IpoError(
            f"a Dask worker has another version of {', '.join(different) or 'ipo'}. "
            "Install the same versions everywhere and restart the workers."
        )
    if not pieces.cache.folder.is_dir():
        raise IpoError(
            f"a Dask worker cannot see {pieces.cache.folder}. Mount it at that path on all workers."
        )


def _may_pass(_task: Any, _run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, _PASSING_FAULTS)


def _run_name(parameters: dict[str, Any]) -> str:
    return one_line(parameters["step"].name, 150)


@cache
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
