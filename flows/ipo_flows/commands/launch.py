"""Takes checked runs through their flows from the command line."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial, wraps
from importlib import import_module
from importlib.util import find_spec

from ipo_core.errors import InputError, IpoError
from ipo_flows.commands.display import TerminalDisplay
from ipo_flows.running.delivery import deliver
from ipo_flows.running.pool_executor import PoolExecutor
from ipo_flows.running.run import Display, Run, titled
from ipo_flows.servers.startup import PrefectApi
from ipo_tasks.execution.pool import Pool
from ipo_tasks.store import records


def launch(
    runs: Sequence[Run],
    *,
    workers: int | None = None,
    dask: str | None = None,
    fresh: bool = False,
    quick: bool = False,
    check: bool = True,
) -> None:
    """Without `check`, a run that fails but leaves a result raises nothing."""
    if dask and quick:
        raise InputError("--dask needs Prefect, which --quick leaves out. Drop one of them.")
    if dask and not find_spec("prefect_dask"):
        raise InputError("--dask needs prefect-dask. Install ipo with its extra `dask`.")
    with ExitStack() as stack:
        api = None if quick else stack.enter_context(PrefectApi())
        pool = stack.enter_context(Pool(workers))
        pool.warm(0 if dask else max(len(run.study.cases) for run in runs))
        for run in runs:
            with TerminalDisplay() as display:
                if api:
                    _call_flow(run, api, pool, display, dask or "", fresh)
                else:
                    with records.recording(run.record):
                        deliver(run, PoolExecutor(run, pool, display, fresh=fresh), display)
                display.recorded(run, api.users if api else "")
            if run.error and (check or not run.record.has_result):
                raise run.error


class _LocalCall(partial[str]):
    """Prefect sends Dask the flow with each task. The workers never call it, so they get none of this."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()


def _call_flow(run: Run, api: PrefectApi, pool: Pool, display: Display, dask: str, fresh: bool) -> None:
    """The flow has the name and the parameters of the job's deployment, but its run is prepared already."""
    import httpx
    from prefect import flow

    from ipo_flows.running import recovery
    from ipo_flows.running.flow import run_in_flow

    job, experiment = run.study.job, run.study.experiment
    deployed, name = (
        getattr(import_module(f"ipo_flows.{job}"), job),
        titled(job, experiment.name, run.record.label),
    )
    call = _LocalCall(run_in_flow, run, pool, display, dask=dask, fresh=fresh)

    @flow(name=job, flow_run_name=lambda: name, persist_result=False)
    @wraps(deployed.fn)
    def prepared(*_: object, **__: object) -> str:
        return call()

    given = {
        "experiment": str(experiment.origin.file.resolve() if experiment.origin.file else ""),
        "data": str(experiment.data.path or ""),
        "label": run.record.label or None,
        "out": str(run.out or ""),
        **{"workers": pool.size, "dask": dask, "fresh": fresh, **run.options},
    }
    shown = {key: given[key] for key in deployed.parameters.properties if given.get(key) is not None}
    api.wait()
    try:
        with api.client_context():
            state = prepared(**shown, return_state=True)
    except httpx.HTTPError as error:
        if run.record.status == "running":
            raise IpoError(f"The Prefect server failed ({error}). Run the command again.") from None
        records.reopen(run.record)
        run.remarks.append(
            "The Prefect server stopped during the run, so it lacks the summary and the later tasks and log. "
            "The next run, or `ipo up`, tells it how the run ended."
        )
    else:
        if run.record.prefect_run and (api.is_brief or dask):
            recovery.await_task_runs(run.record.prefect_run, run.task_runs)
        if not state.is_completed() and run.error is None:
            state.result()
