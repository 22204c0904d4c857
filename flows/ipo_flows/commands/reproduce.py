"""Runs a past run again from what was stored with it."""

from pathlib import Path

from ipo_core.errors import InputError
from ipo_core.experiment.loading import load_experiment
from ipo_flows.commands.launch import launch
from ipo_flows.commands.terminal import say, show
from ipo_flows.running.run import Run, prepare_run
from ipo_tasks.results import StoredResult, read_result
from ipo_tasks.store import comparing, records
from ipo_tasks.store.home import folder
from ipo_tasks.store.inputs import content_digest, redirected
from ipo_tasks.store.migrations import defaults
from ipo_tasks.store.records import Record


def reproduce(reference: str, out: Path | None, workers: int | None) -> bool:
    """Whether the numbers match. Nothing comes from the cache."""
    record, then = records.find_result(reference)
    if record is None:
        raise InputError(
            f"{reference}: another home made this result, and has its data. Set IPO_HOME to that one."
        )
    # A strategy that failed then is expected to fail again.
    run = _plan(record, then, out)
    launch([run], workers=workers, fresh=True, check=False)
    if run.error:
        say(str(run.error), error=True)
    now = read_result(run.record.result)
    mismatches, largest = comparing.mismatches(then, now)
    say()
    if len(mismatches):
        say(f"The numbers differ from those of {record.id}.\n")
        show(mismatches, most_rows=40)
        say()
    else:
        closeness = f"to within {largest:.0e}" if largest else "exactly"
        say(f"The numbers match those of {record.id} {closeness}.")
    if defaults.is_before_0_3(then.manifest):
        say("It ran with the defaults of its version. Figures that have been redefined were not compared.")
    changes = comparing.changes(then, now)
    for change in changes:
        say(f"Changed since: {change}")
    if len(mismatches) and not changes:
        say("Data, code and libraries are the same. A time limit or another processor can do this.")
    for path, copy in record.inputs.items():
        if not Path(path).exists() or content_digest(Path(path)) != Path(copy).parts[0]:
            say(f"{path} has changed or gone since that run. Its stored copy was used.")
    return not len(mismatches)


def _plan(record: Record, then: StoredResult, out: Path | None) -> Run:
    for path, copy in record.inputs.items():
        if not (folder("inputs") / copy).exists():
            raise InputError(f"{folder('inputs') / copy}: the stored copy of {path} is gone. Restore it.")
    for each in then.manifest.get("plugins", ()):
        if not each["file"]:
            raise InputError(
                f"{record.id}: '{each['kind']}' was defined in a script or a notebook, which is not stored. "
                "Run that again. A function in a file under `plugins` can be reproduced."
            )
    experiment = load_experiment(
        redirected(defaults.settings_of(then.manifest), Path(record.beside), record.inputs)
    )
    options = defaults.options_of(then.manifest)
    if "holdings" in options:
        options["holdings"] = folder("inputs") / record.inputs[options["holdings"]]
    return prepare_run(then.manifest["job"], experiment, out, **options)
