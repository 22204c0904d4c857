"""Runs checked plans through their flows from the command line, and says how they went."""

import gc
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from importlib.util import find_spec

from ipo_core.errors import InputError, IpoError
from ipo_flows.commands import terminal
from ipo_flows.commands.workers import WARM
from ipo_flows.running.delivery import carry_out
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.head_start import HeadStart
from ipo_flows.running.plan import Plan
from ipo_flows.running.session import HANDED, Session, rows_left_out
from ipo_flows.servers.startup import PrefectApi
from ipo_tasks import addresses
from ipo_tasks.execution.pool import Pool, default_workers
from ipo_tasks.results import REPORT
from ipo_tasks.store import records
from ipo_tasks.tracking.tracker import Tracker

_MOST_ROWS = 40


def launch(
    plans: Sequence[Plan],
    *,
    workers: int | None = None,
    dask: str | None = None,
    fresh: bool = False,
    quick: bool = False,
    check: bool = True,
) -> Session:
    """The last plan's session. Without `check`, a run that fails but leaves a result raises nothing.

    The server, the workers and this process all load their libraries at the same time.
    """
    if dask and quick:
        raise InputError("--dask needs Prefect, which --quick leaves out. Drop one of them.")
    if dask and not find_spec("prefect_dask"):
        raise InputError("--dask needs prefect-dask. Install ipo with its extra `dask`.")
    with ExitStack() as stack:
        api = None if quick else stack.enter_context(PrefectApi())
        pool, tracker = WARM.get() or (Pool(1), None)
        tracker = None if quick else tracker or stack.enter_context(Tracker())
        stack.enter_context(pool).size = workers or default_workers()
        pool.warm(max(len(plan.study.cases) for plan in plans))
        for plan in plans:
            session = Session(plan, pool, tracker)
            try:
                with terminal.progress_bar() as (session.show_progress, end_bar):
                    session.show_headline = partial(_show_headline, session, end_bar)
                    if api:
                        _call_flow(session, api, dask or "", fresh)
                    else:
                        carry_out(session, partial(Fanout, session), fresh=fresh)
            finally:
                _tell(session, api.users if api else "")
            if session.error and (check or not session.has_result):
                raise session.error
    return session


def _call_flow(session: Session, api: PrefectApi, dask: str, fresh: bool) -> None:
    study, options = session.plan.study, session.plan.options
    head_start = HeadStart(session, fresh=fresh)
    try:
        if not (api.is_ready() or dask or session.plan.book):
            head_start.run_until(api.is_ready)
        flow = getattr(import_module(f"ipo_flows.{study.job}"), study.job)
        import httpx

        from ipo_flows.running import recovery

        gc.freeze()
        api.wait()
    finally:
        head_start.stop()
    # The flow takes its plan from the session. These show in Prefect, and would make the same plan.
    shown = {
        "experiment": str(study.experiment.origin.file.resolve() if study.experiment.origin.file else ""),
        "data": str(study.experiment.data.path or ""),
        "out": str(session.plan.out or ""),
        **{key: value for key, value in options.items() if key != "today" and value is not None},
    }
    if not session.plan.book:
        shown |= {"workers": session.pool.size, "dask": dask, "fresh": fresh}
    handed = HANDED.set(session)
    try:
        with api.client_context():
            state = flow(**shown, return_state=True)
    except httpx.HTTPError as error:
        if session.record is None or session.record.status == "running":
            raise IpoError(f"The Prefect server failed ({error}). Run the command again.") from None
        records.reopen(session.record)
        session.remarks.append(
            "The Prefect server stopped during the run, so it lacks the summary and the later tasks and log. "
            "The next run, or `ipo up`, tells it how the run ended."
        )
    else:
        if session.flow_run and (api.is_brief or dask):
            recovery.await_task_runs(session.flow_run, session.task_runs)
        if not state.is_completed() and session.error is None:
            session.error = state.result(raise_on_failure=False) or IpoError(state.message)
    finally:
        HANDED.reset(handed)


def _show_headline(session: Session, end_bar: Callable[[], None]) -> None:
    study, overview = session.plan.study, session.overview
    assert overview
    end_bar()
    label = " (synthetic data: no figure describes a real market)" if study.synthetic else ""
    terminal.say(f"\n{study.job.capitalize()}: {study.experiment.name}{label}\n")
    for alert in overview.alerts:
        terminal.say(f"Grave: {alert}\n")
    if overview.costs:
        terminal.say(f"{overview.costs}\n")
    terminal.show(overview.table.head(_MOST_ROWS))
    if len(overview.table) > _MOST_ROWS:
        terminal.say(rows_left_out(study.job, len(overview.table), _MOST_ROWS))
    terminal.say()


def _tell(session: Session, users_prefect: str) -> None:
    record = session.record
    if record is None or not session.has_result:
        return
    lines = {}
    if session.overview and session.overview.notes:
        lines["Notes"] = f"{session.overview.notes}; see notes.csv"
    folder = record.out or record.result
    lines["Results"] = f"{folder}"
    if (record.result / REPORT).exists():
        lines["Report"] = f"{folder}/{REPORT}"
    cached = f", {session.cached} of its tasks from the cache" if session.cached else ""
    lines["Run"] = f"{record.id} ({record.seconds or 0:.1f} s{cached})"
    if users_prefect:
        lines["Prefect"] = f"recorded at {users_prefect}"
    if record.logged:
        link = addresses.clickable(addresses.view_link(record))
        lines["MLflow"] = link if addresses.mlflow_ui() else "logged; `ipo up` serves its pages"
    for title, line in lines.items():
        terminal.say(f"{title:<8} {line}")
    for remark in session.remarks:
        terminal.say(remark, error=True)
