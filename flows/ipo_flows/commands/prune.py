"""`ipo prune` removes old runs from the home, from MLflow and from Prefect."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from ipo_core.errors import InputError, IpoError
from ipo_flows.commands.history import list_runs
from ipo_flows.terminal import say

if TYPE_CHECKING:
    from ipo_tasks.store.records import Record


def prune(
    keep: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Spare the newest results of each experiment and job."),
    ] = None,
    older_than: Annotated[int | None, typer.Option(min=0, metavar="DAYS", help="Spare younger runs.")] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Remove them. Without this, they are only listed.")
    ] = False,
) -> None:
    """Remove old runs with their artifacts and stored inputs. Folders that --out wrote stay."""
    from ipo_tasks.store import pruning

    if keep is None and older_than is None:
        raise InputError("Say which runs to spare: give --keep N, --older-than DAYS or both.")
    old = pruning.old_runs(keep or 0, older_than or 0)
    if not old:
        say("No run is that old.")
        return
    list_runs(old, 40)
    what = f"{len(old):,} run{'s' * (len(old) > 1)} with {pruning.size_of(old) / 1e6:,.0f} MB of results"
    if not yes:
        say(f"\nWith --yes, this removes {what}, and their records in MLflow and Prefect.")
        return
    _remove(old)
    pruning.remove_unused_inputs()
    say(f"\nRemoved {what}.")


def _remove(old: Sequence["Record"]) -> None:
    """A run's own folder goes last, so that the command can be repeated after a failure."""
    from ipo_flows.servers.startup import PrefectApi
    from ipo_tasks.store import pruning

    with ExitStack() as stack:
        if any(record.prefect_run for record in old):
            stack.enter_context(PrefectApi()).wait()
        from ipo_flows.running.recovery import delete_flow_run
        from ipo_tasks.tracking import deleting, mlflow_runs

        for record in old:
            if record.mlflow_run and (problem := mlflow_runs.attempt(deleting.delete_run, record)):
                raise IpoError(f"MLflow did not delete the run {record.id}: {problem}")
            if record.prefect_run:
                delete_flow_run(record.prefect_run)
            pruning.remove(record)
