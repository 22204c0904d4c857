"""Keeps Prefect's and MLflow's records true when processes die or a server is down."""

import time
from concurrent.futures import wait
from contextlib import suppress
from typing import Any
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import (
    ArtifactFilter,
    ArtifactFilterFlowRunId,
    FlowRunFilter,
    FlowRunFilterId,
    TaskRunFilter,
    TaskRunFilterState,
    TaskRunFilterStateType,
)
from prefect.client.schemas.objects import TERMINAL_STATES, StateType, TaskRun
from prefect.events.worker import EventsWorker
from prefect.exceptions import ObjectNotFound
from prefect.logging.handlers import APILogWorker
from prefect.states import Cancelled, Completed, Crashed, Failed, State

from ipo_core.errors import IpoError
from ipo_tasks.store import records
from ipo_tasks.store.home import folder
from ipo_tasks.store.records import Record

_DIED = "The run's process died. The same command resumes from the finished pieces."
_PAGE = 200
_PATIENCE_SECONDS = 60


def mark_dead_runs() -> None:
    """Marks this home's dead runs as crashed in Prefect and as killed in MLflow."""
    if not records.abandoned():
        return
    from ipo_tasks.tracking import mlflow_runs

    with suppress(Timeout), FileLock(folder("live") / "sweep.lock", timeout=0):
        for record in records.abandoned():
            if record.status == "running":
                record.status, record.message = "killed", _DIED
                record.save()
            if record.is_owed_to_mlflow:
                mlflow_runs.attempt(mlflow_runs.log_run, record)
            with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
                if record.prefect_run:
                    _end(client, UUID(record.prefect_run), record)
                records.close(record)


def _task_runs(client: SyncPrefectClient, run: UUID, *, ended: bool, offset: int = 0) -> list[TaskRun]:
    states = TaskRunFilterStateType(
        any_=[state for state in StateType if (state in TERMINAL_STATES) == ended]
    )
    return client.read_task_runs(
        flow_run_filter=FlowRunFilter(id=FlowRunFilterId(any_=[run])),
        task_run_filter=TaskRunFilter(state=TaskRunFilterState(type=states)),
        limit=_PAGE,
        offset=offset,
    )


def _end(client: SyncPrefectClient, run: UUID, record: Record) -> None:
    endings = {"completed": Completed, "killed": Crashed}
    ending: State[Any] = endings.get(record.status, Failed)(message=record.message or None)
    with suppress(ObjectNotFound):
        state = client.read_flow_run(run).state
        is_cancelled = bool(state and (state.is_cancelled() or state.is_cancelling()))
        if not (state and state.is_final()):
            client.set_flow_run_state(run, Cancelled() if is_cancelled else ending, force=True)
        left: State[Any] = Cancelled() if is_cancelled else Crashed(message=_DIED)
        for task_run in _task_runs(client, run, ended=False):
            client.set_task_run_state(task_run.id, left, force=True)


def await_task_runs(run: str, count: int) -> None:
    """Task runs reach Prefect's database some time after they end. Waits for as long as more arrive."""
    recorded, deadline = 0, time.monotonic() + _PATIENCE_SECONDS
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        while recorded < count and time.monotonic() < deadline:
            if more := len(_task_runs(client, UUID(run), ended=True, offset=recorded)):
                recorded, deadline = recorded + more, time.monotonic() + _PATIENCE_SECONDS
            else:
                time.sleep(0.1)


def delete_flow_run(run: str) -> None:
    """With its artifacts, which hold its summary."""
    its_own = ArtifactFilter(flow_run_id=ArtifactFilterFlowRunId(any_=[UUID(run)]))
    try:
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            for artifact in client.read_artifacts(artifact_filter=its_own):
                client.delete_artifact(artifact.id)
            client.delete_flow_run(UUID(run))
    except httpx.HTTPError as error:
        raise IpoError(f"The Prefect server failed ({error}). Run the command again.") from None


def flush_prefect() -> None:
    """Sends the logs and events that are waiting, for as long as there is a server to take them."""
    sending = {each for worker in (APILogWorker, EventsWorker) for each in worker.drain_all(timeout=0)[1]}  # type: ignore[index]
    with suppress(httpx.HTTPError):
        while sending := wait(sending, timeout=1).not_done:
            with get_client(sync_client=True) as client:
                client.hello()
