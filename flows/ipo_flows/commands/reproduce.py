"""Runs a past run again from what was stored with it."""

from pathlib import Path

from ipo_core.errors import InputError
from ipo_flows.commands.launch import launch
from ipo_flows.running.run import prepare_run
from ipo_flows.terminal import say, show
from ipo_tasks.store import records, reproducing
from ipo_tasks.store.result_folder import read_result


def reproduce(reference: str, out: Path | None, workers: int | None) -> bool:
    """Whether the numbers match. Nothing comes from the cache."""
    record, then = records.find_result(reference)
    if record is None:
        raise InputError(
            f"{reference}: another home made this result, and has its data. Set IPO_HOME to that one."
        )
    experiment, options = reproducing.stored_experiment(record, then)
    run = prepare_run(then.manifest["job"], experiment, out, **options)
    run.is_new = False
    # A strategy that failed then is expected to fail again.
    launch([run], workers=workers, fresh=True, check=False)
    if run.error:
        say(str(run.error), error=True)
    verdict = reproducing.verdict(record, then, read_result(run.record.result))
    say(f"\n{verdict.headline}")
    if len(verdict.mismatches):
        say()
        show(verdict.mismatches, most_rows=40)
        say()
    for remark in verdict.remarks:
        say(remark)
    return verdict.mismatches.empty
