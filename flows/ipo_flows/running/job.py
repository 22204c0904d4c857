"""What every flow does around its own work: the record, the result files, MLflow and the summary."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
from prefect import get_run_logger
from prefect.runtime import flow_run

from ipo_core import report
from ipo_core.errors import IpoError
from ipo_core.runs.result import Result
from ipo_core.runs.threads import one_thread
from ipo_core.study.case import Job
from ipo_flows.running import recovery, summary
from ipo_flows.running.clock import today_in
from ipo_flows.running.fanout import Fanout, fanning_out
from ipo_flows.running.plan import Plan, plan_for, read_experiment
from ipo_flows.running.session import HANDED, Session
from ipo_tasks.execution.pool import Pool, default_workers
from ipo_tasks.results import write_result
from ipo_tasks.steps import Step
from ipo_tasks.store import cache, records, user_code
from ipo_tasks.store.inputs import keep_copy, keep_plugins
from ipo_tasks.store.manifest import about
from ipo_tasks.store.publishing import publish
from ipo_tasks.store.records import Record
from ipo_tasks.text import one_line
from ipo_tasks.tracking.tracker import Tracker

Work = Callable[[Plan, Fanout], Callable[[], Result]]
"""Computes the pieces, and returns the call that collects them."""
_MOST_MESSAGES = 10


def run_name() -> str:
    given = str(flow_run.parameters.get("experiment") or "").strip()
    if session := HANDED.get():
        name = session.plan.study.experiment.name
    else:
        name = "synthetic demo" if not given else "pasted YAML" if ": " in given else Path(given).stem
    return one_line(f"{flow_run.flow_name}: {name}", 150)


def run_job(
    job: Job,
    work: Work,
    experiment: str,
    data: str,
    out: str,
    workers: int,
    dask: str,
    fresh: bool,
    timezone: str,
    **options: Any,
) -> str:
    """Returns the run's id. Raises, once all that succeeded is written, if anything failed."""
    with ExitStack() as stack:
        session = HANDED.get()
        if session is None:
            today = str(today_in(timezone.strip()))
            options |= {"today": today} if job == "rebalance" else {}
            plan = plan_for(
                job, read_experiment(experiment, data), out.strip().replace("{date}", today), **options
            )
            session = Session(
                plan, stack.enter_context(Pool(workers or default_workers())), stack.enter_context(Tracker())
            )
        session.flow_run = flow_run.id
        recovery.mark_dead_runs()
        began, study = time.monotonic(), session.plan.study
        with records.recording(job=job, name=study.experiment.name, synthetic=study.synthetic) as record:
            session.record, record.prefect_run = record, flow_run.id
            record.beside = str(study.experiment.origin.folder)
            record.save()
            error: BaseException | None = None
            try:
                reuse = not fresh and user_code.can_be_cached(study)
                _run(session, record, work, dask.strip(), cache.Cache("" if reuse else record.id))
                record.status = "completed"
            except Exception as failure:
                error, record.message = failure, str(failure)
                record.status = "partial" if record.has_result else "failed"
            except BaseException as stop:
                error, record.status, record.message = stop, "killed", "The run was stopped."
            session.error = error
            record.seconds = time.monotonic() - began
            if problem := session.tracker.log(record):
                remark = f"MLflow did not take the run: {problem} Once it is back, `ipo sync` logs the run."
                session.remarks.append(remark)
        cache.prune(cache.limit(), records.busy_since())
        for remark in session.remarks:
            get_run_logger().warning("%s", remark)
        if error is None or isinstance(error, Exception):
            with suppress(httpx.HTTPError):
                summary.post(session, record)
        if error:
            raise error
        return record.id


def _run(session: Session, record: Record, work: Work, dask: str, pieces: cache.Cache) -> None:
    plan = session.plan
    record.inputs = {str(path): keep_copy(path) for path in plan.inputs} | keep_plugins(plan.study)
    session.tracker.open(record)
    with fanning_out(session, pieces, dask, record.folder / "errors.log") as fanout:
        collect = work(plan, fanout)
        failed = {name: str(error) for name, error in fanout.failures.items()}
        if any(
            case.name not in failed and (case.source or plan.study.job != "scenarios")
            for case in plan.study.cases
        ):
            _deliver(
                session,
                record,
                fanout,
                collect,
                about(plan.study, record.id, record.started, plan.options, failed),
            )
        fanout.finish()
    if fanout.failures:
        raise _combined(fanout.failures.values())


def _deliver(
    session: Session, record: Record, fanout: Fanout, collect: Callable[[], Result], facts: dict[str, Any]
) -> None:
    """The tables are written even if the report or the charts fail."""
    gather = Step("collect", "the tables", partial(_whole, collect), in_flow=True)
    result = fanout.stage("Collecting", [gather], until=0.92, local=True).get(gather)
    if result is None:
        return
    page = Step("report", "", partial(report.render, result), in_flow=True)
    charts = Step("charts", "", partial(report.images, result))
    headline = Step("headline", "", partial(report.headline, result), in_flow=True)
    made = fanout.stage("Writing the report", [charts, page], until=0.97, local=True)
    made |= fanout.stage("Writing the report", [headline], until=0.98, local=True)
    session.headline = made.get(headline)
    if "notes" in result.tables:
        session.notes = result.notes["kind"].value_counts().to_dict()

    def write() -> None:
        write_result(
            record.result,
            result.tables,
            made.get(page),
            facts | {"complete": facts["complete"] and page in made},
        )
        record.charts.mkdir(exist_ok=True)
        for name, image in made.get(charts, {}).items():
            (record.charts / f"{name}.png").write_bytes(image)
        if out := session.plan.out:
            try:
                place, moved = publish(record.result, out)
            except OSError as error:
                raise IpoError(
                    f"{out} cannot be written ({error}). The result is in {record.result}."
                ) from None
            record.out = str(place)
            session.remarks += [f"A file of yours was in the way. It is now {path}." for path in moved]
            if place != out:
                session.remarks.append(f"{out} keeps its earlier, complete result.")

    fanout.stage(
        "Writing the result", [Step("write", "the result", write, in_flow=True)], until=0.99, local=True
    )


@one_thread()
def _whole(collect: Callable[[], Result]) -> Result:
    """With every table computed, and so fit to be sent to a worker."""
    result = collect()
    return Result(result.study, dict(result.tables))


def _combined(errors: Iterable[IpoError]) -> IpoError:
    """One error for all. It keeps their exit status if they agree on one."""
    distinct = list({str(error): error for error in errors}.values())
    lines = [str(error) for error in distinct[:_MOST_MESSAGES]]
    if len(distinct) > _MOST_MESSAGES:
        lines.append(
            f"There are {len(distinct) - _MOST_MESSAGES} more errors. The Prefect run's log has them."
        )
    agreed = len({error.exit_status for error in distinct}) == 1
    return (type(distinct[0]) if agreed else IpoError)("\n".join(lines))
