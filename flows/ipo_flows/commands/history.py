"""The commands about past runs."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ipo_core.errors import IpoError
from ipo_flows.commands.run import Workers
from ipo_flows.terminal import say, show

if TYPE_CHECKING:
    from ipo_tasks.store.records import Record

_RUN = "A run's id or a part of it, its label, `last`, or the folder of its result."


def runs(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORD]...",
            help="Only runs with all of these in their label, name, job, status, date or folder.",
        ),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, metavar="N", help="How many to list.")] = 20,
) -> None:
    """List or search past runs, the newest first."""
    import pandas as pd

    from ipo_tasks.store import records, trials

    if history := [record for record in records.history() if record.matches(words or ())]:
        list_runs(history, limit)
    else:
        say("No run has all those words." if words else "There are no runs yet. Try `ipo demo`.")
    if not words and (tallies := trials.tallies()):
        say()
        show(pd.DataFrame(tallies, columns=["Market", "Backtests", "Trials", "Holdout openings"]))


def list_runs(history: Sequence["Record"], limit: int) -> None:
    import pandas as pd

    rows = [
        {
            "Run": record.id,
            "Started": f"{dt.datetime.fromisoformat(record.started).astimezone():%Y-%m-%d %H:%M}",
            "Job": record.job,
            "Experiment": record.labelled(record.name),
            "Label": record.label,
            "Status": record.status
            + ("" if record.logged or record.status == "running" else ", not in MLflow"),
            "Seconds": "" if record.seconds is None else f"{record.seconds:.1f}",
            "Folder": record.place,
        }
        for record in history
    ]
    table = pd.DataFrame(rows)
    show(table if any(table["Label"]) else table.drop(columns="Label"), most_rows=limit, whole=["Run"])


def compare(
    references: Annotated[list[str], typer.Argument(metavar="RUN...", help=_RUN)],
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A figure to show in place of the usual ones. Repeatable."),
    ] = None,
) -> None:
    """Set runs side by side: their figures, and what differs between them."""
    from ipo_tasks import addresses
    from ipo_tasks.store import comparing, records

    found = [records.find_result(reference) for reference in references]
    results = [result for _, result in found]
    for number, result in enumerate(results, 1):
        manifest = result.manifest
        label = " (synthetic data)" if manifest["synthetic"] else ""
        say(f"{number}  {manifest['run']}  {manifest['job']}: {manifest['name']}{label}")
    say()
    show(comparing.figures(results, metric))
    if len(differences := comparing.differences(results)):
        say()
        show(differences, most_rows=40)
    if logged := [record for record, _ in found if record and record.logged]:
        say("\nIn MLflow" + (":" if addresses.mlflow_ui() else ", once `ipo up` is running:"))
        if curves := addresses.curves_link(logged):
            say(f"Curves      {addresses.clickable(curves)}")
        say(f"Chart view  {addresses.clickable(addresses.chart_link(logged))}")


def reproduce(
    reference: Annotated[str, typer.Argument(metavar="RUN", help=_RUN)],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for the new result.")] = None,
    workers: Workers = None,
) -> None:
    """Run a past run again from its stored settings and data, and say whether the numbers match."""
    from ipo_flows.commands.reproduce import reproduce

    if not reproduce(reference, out, workers):
        raise typer.Exit(1)


def sync(
    references: Annotated[
        list[str] | None, typer.Argument(metavar="[RUN]...", help="Default: all that MLflow has missed.")
    ] = None,
) -> None:
    """Log runs to MLflow from their stored results, after it was down or to another server."""
    from ipo_tasks.store import records
    from ipo_tasks.tracking import mlflow_runs

    chosen = (
        [*map(records.find, references)]
        if references
        else [r for r in records.history() if r.is_owed_to_mlflow]
    )
    ended = [record for record in reversed(chosen) if not records.is_alive(record)]
    for record in ended:
        if problem := mlflow_runs.attempt(mlflow_runs.log_run, record):
            raise IpoError(f"MLflow did not take the run {record.id}: {problem}")
        say(f"Logged {record.id}.")
    if not ended:
        say("There is nothing to log.")
