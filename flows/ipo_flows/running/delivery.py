"""Takes a run from its first step to its result files: it computes, shows the headline, and writes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ipo_core import report
from ipo_core.errors import InfeasibleError, IpoError
from ipo_core.runs.result import Result, with_failures
from ipo_core.runs.threads import one_thread
from ipo_flows.running.errors import combined, explained
from ipo_flows.running.pool_executor import PoolExecutor
from ipo_flows.running.run import Display, Run
from ipo_tasks.store import trials
from ipo_tasks.store.inputs import keep_copy, keep_plugins
from ipo_tasks.store.manifest import about
from ipo_tasks.store.publishing import publish
from ipo_tasks.store.result_folder import WORKBOOK, finish_result, write_tables


def deliver(run: Run, executor: PoolExecutor, display: Display) -> Result | None:
    """What goes wrong is left in `run.error`, once all that succeeded is written."""
    began, record, result = time.monotonic(), run.record, None
    errors: list[IpoError] = []
    with one_thread(), _noting(errors, "The run", run):
        record.inputs = {str(path): keep_copy(path) for path in run.inputs} | keep_plugins(run.study)
        record.save()
        with executor:
            collected = run.job(executor)
        errors += executor.failures.values()
        failed = {name: str(error) for name, error in executor.failures.items()}
        result = with_failures(collected, failed)
        run.history = [*map(str, trials.count(run.study, record.id))] if run.is_new else []
        run.overview = report.overview(result)
        display.headline(run)
        _write(run, result, failed, errors)
    run.error = combined(errors) if errors else None
    record.status = "completed" if not errors else "partial" if record.has_result else "failed"
    record.message, record.seconds = str(run.error or ""), time.monotonic() - began
    record.save()
    if not errors and result and run.study.job == "check" and not result.compliance["holds"].all():
        run.error = InfeasibleError(report.opening(result))  # the run is complete, but must alarm
    display.written(run)
    return result


@contextmanager
def _noting(errors: list[IpoError], what: str, run: Run) -> Iterator[None]:
    try:
        yield
    except Exception as fault:
        errors.append(fault if isinstance(fault, IpoError) else explained(fault, what, run.record))


def _write(run: Run, result: Result, failed: dict[str, str], errors: list[IpoError]) -> None:
    """The tables are written even if the report fails."""
    from ipo_tasks.store.workbook import workbook

    record, page, sheets = run.record, None, None
    rows = write_tables(record.result, result.tables)
    with _noting(errors, "The workbook", run):
        sheets = workbook(*report.workbook_contents(result))
    with _noting(errors, "The report", run):
        page = report.render(result, run.history, WORKBOOK if sheets else "")
    facts = about(run.study, record.id, record.started, run.options, failed)
    finish_result(record.result, rows, page, facts | {"complete": not errors}, sheets)
    if run.out is None:
        return
    try:
        place, moved = publish(record.result, run.out)
    except OSError as error:
        raise IpoError(
            f"{run.out} cannot be written ({error}), and is as it was. Close its files in other "
            f"programs, or free some space. The new result is in {record.result}."
        ) from None
    record.out = str(place)
    run.remarks += [f"A file of yours was in the way. It is now {path}." for path in moved]
    if place != run.out:
        run.remarks.append(f"{run.out} keeps its earlier, complete result.")
