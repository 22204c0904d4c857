"""A run from its first step to its result files, with a record of how it ended."""

import pickle
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from ipo_core import report
from ipo_core.errors import InfeasibleError, IpoError
from ipo_core.runs.result import Result, with_failures
from ipo_core.runs.threads import one_thread
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.session import Session
from ipo_flows.running.work import WORK
from ipo_tasks import pieces
from ipo_tasks.results import finish_result, write_tables
from ipo_tasks.steps import Step
from ipo_tasks.store import cache, records
from ipo_tasks.store.inputs import keep_copy, keep_plugins
from ipo_tasks.store.manifest import about
from ipo_tasks.store.publishing import publish
from ipo_tasks.store.records import Record

_MOST_MESSAGES = 10
_STATISTICS = ("confidence_set", "deflated_sharpe", "hedge_curves", "risk_by_group")
"""A backtest's slowest tables. A worker computes them while the flow does the others."""


def carry_out(session: Session, fanning_out: Callable[[cache.Cache], Fanout], *, fresh: bool) -> Record:
    """What goes wrong is left in `session.error`, once all that succeeded is written."""
    began, study = session.opened if session.begun else time.monotonic(), session.plan.study
    with records.recording(
        job=study.job,
        name=study.experiment.name,
        synthetic=study.synthetic,
        beside=str(study.experiment.origin.folder),
        prefect_run=session.flow_run,
    ) as record:
        session.record = record
        try:
            _run(session, record, fanning_out(session.cache(fresh=fresh)))
            record.status = "completed"
        except Exception as failure:
            session.error, record.message = failure, str(failure)
            record.status = "partial" if record.has_result else "failed"
        except BaseException as stop:
            session.error, record.status, record.message = stop, "killed", "The run was stopped."
        record.seconds = time.monotonic() - began
        if session.tracker and (problem := session.tracker.log(record)):
            remark = f"MLflow did not take the run: {problem} Then `ipo sync` logs the run."
            session.remarks.append(remark)
    cache.prune(cache.limit(), records.busy_since())
    return record


def _run(session: Session, record: Record, fanout: Fanout) -> None:
    plan, study = session.plan, session.plan.study
    record.inputs = {str(path): keep_copy(path) for path in plan.inputs} | keep_plugins(study)
    if session.tracker:
        session.tracker.open(record)
    with fanout:
        collect = WORK[study.job](plan, fanout)
        failed = {name: str(error) for name, error in fanout.failures.items()}
        if any(case.name not in failed and (case.source or study.job != "scenarios") for case in study.cases):
            facts = about(study, record.id, record.started, plan.options, failed)
            _deliver(session, record, fanout, lambda: with_failures(collect(), failed), facts)
        fanout.show("Done", 1)
    if fanout.failures:
        raise _combined(fanout.failures.values())


def _deliver(
    session: Session, record: Record, fanout: Fanout, collect: Callable[[], Result], facts: dict[str, Any]
) -> None:
    """The tables are written even if the report or the charts fail."""
    result = _collected(session, fanout, collect)
    if result is None:
        return
    page = Step("report", "", partial(report.render, result), in_flow=True)
    # Only MLflow shows the images.
    charts = Step("charts", "", partial(report.images, result))
    files = Step("write", "the tables", partial(write_tables, record.result, result.tables), in_flow=True)
    steps = [charts, page, files] if session.tracker else [page, files]
    made = fanout.stage("Writing the report", steps, until=0.98, local=True)
    if files not in made:
        return

    def write() -> None:
        finish_result(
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
                    f"{out} cannot be written ({error}), and is as it was. Close its files in other "
                    f"programs, or free some space. The new result is in {record.result}."
                ) from None
            record.out = str(place)
            session.remarks += [f"A file of yours was in the way. It is now {path}." for path in moved]
            if place != out:
                session.remarks.append(f"{out} keeps its earlier, complete result.")

    fanout.stage(
        "Writing the result", [Step("write", "the result", write, in_flow=True)], until=0.99, local=True
    )
    if result.study.job == "check" and not result.compliance["holds"].all():
        session.error = InfeasibleError(report.findings(result)[0])  # the run is complete, but must alarm


def _collected(session: Session, fanout: Fanout, collect: Callable[[], Result]) -> Result | None:
    """With every table computed. The headline is shown as soon as it is known."""
    gather = Step("collect", "the tables", partial(_on_one_thread, collect), in_flow=True)
    result = fanout.stage("Collecting", [gather], until=0.91, local=True).get(gather)
    if result is None:
        return None
    slow = [name for name in _STATISTICS if name in result.tables] if result.study.job == "backtest" else []
    rest = [name for name in result.tables if name not in slow]
    headline = Step("headline", "", partial(_on_one_thread, partial(session.announce, result)), in_flow=True)
    others = partial(_on_one_thread, lambda: {name: result.tables[name] for name in rest})
    tables = Step("tables", "", others, in_flow=True)
    fanout.stage("Collecting", [headline], until=0.92, local=True)
    # Pickled before this process goes on to fill in its lazy tables.
    statistics = (
        [Step("statistics", "", partial(pieces.tables_of, pickle.dumps(result), slow))] if slow else []
    )
    made = fanout.stage("Collecting", [*statistics, tables], until=0.95, local=True)
    if len(made) <= len(statistics):
        return None
    found = {name: table for part in made.values() for name, table in part.items()}
    return Result(result.study, {name: found[name] for name in result.tables})


def _on_one_thread(call: Callable[[], Any]) -> Any:
    with one_thread():
        return call()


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
