"""What to run to repeat a stored run, and the verdict on how the two results compare."""

import filecmp
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ipo_core.errors import InputError
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.loading import load_experiment
from ipo_core.importer.folder import market_files
from ipo_tasks.store import comparing
from ipo_tasks.store.home import folder
from ipo_tasks.store.inputs import OPTION_FILES, copied_files, is_intact, redirected
from ipo_tasks.store.migrations import defaults, encodings, keys
from ipo_tasks.store.records import Record
from ipo_tasks.store.result_folder import StoredResult


def stored_experiment(record: Record, then: StoredResult) -> tuple[Experiment, dict[str, Any]]:
    """The experiment and the job's options, in today's keys and on the stored copies of the files."""
    for path, copy in record.inputs.items():
        if not (folder("inputs") / copy).exists():
            raise InputError(f"{folder('inputs') / copy}: the stored copy of {path} is gone. Restore it.")
    for each in then.manifest.get("plugins", ()):
        if not each["file"]:
            raise InputError(
                f"{record.id}: '{each['kind']}' was defined in a script or a notebook, which is not stored. "
                "Run that again. A function in a file under `plugins` can be reproduced."
            )
    inputs = encodings.readable_inputs(then, record.inputs)
    settings = redirected(then.manifest["settings"], Path(record.beside), inputs)
    if defaults.is_before_0_3(then.manifest):
        settings = defaults.with_defaults_of_0_2(keys.with_todays_keys(settings)[0])
    options = defaults.options_of(then.manifest)
    options |= {key: folder("inputs") / inputs[options[key]] for key in OPTION_FILES if key in options}
    return load_experiment(settings), options


@dataclass(frozen=True, eq=False)
class Verdict:
    headline: str
    mismatches: pd.DataFrame
    """Empty if the numbers match."""
    remarks: list[str]


def verdict(record: Record, then: StoredResult, now: StoredResult) -> Verdict:
    """Both runs read the stored copies, so their data differ only if a copy was altered."""
    mismatches, largest = comparing.mismatches(then, now)
    software = comparing.software_differences([then, now])
    changes = [f"{name}, from {old} to {new}." for name, old, new in software] + [
        f"the stored copy of {path}, in {folder('inputs') / copy}."
        for path, copy in record.inputs.items()
        if not is_intact(copy)
    ]
    remarks = [f"Changed since: {change}" for change in changes]
    if defaults.is_before_0_3(then.manifest):
        remarks.append("It ran with the defaults of its version. Redefined figures were not compared.")
        remarks += keys.with_todays_keys(then.manifest["settings"])[1]
    if mismatches.empty:
        closeness = f"to within {largest:.0e}" if largest else "exactly"
        headline = f"The numbers match those of {record.id} {closeness}."
    else:
        headline = f"The numbers differ from those of {record.id}."
        if (version := then.manifest["versions"]["ipo"]) != now.manifest["versions"]["ipo"]:
            remarks.append(
                f"ipo {version} made that run. CHANGELOG.md says what gives other numbers, under each later "
                "version."
            )
        elif not changes:
            remarks.append(
                "Data, code and libraries are the same. A time limit or another processor can do this."
            )
    remarks += [line for path, copy in record.inputs.items() for line in _changes_in(Path(path), copy)]
    return Verdict(headline, mismatches, remarks)


def _changes_in(original: Path, copy: str) -> Iterator[str]:
    """How the user's own file or market folder differs from its copy."""
    if not original.exists():
        yield f"{original} has gone since that run. Its stored copy was used."
    if not (original.exists() and is_intact(copy)):
        return
    copies = {original / file.name if original.is_dir() else original: file for file in copied_files(copy)}
    changed = [
        own.name
        for own, file in copies.items()
        if not (own.is_file() and filecmp.cmp(own, file, shallow=False))
    ]
    if changed:
        which = f", in {', '.join(changed)}" if original.is_dir() else ""
        yield f"{original} has changed since that run{which}. Its stored copy was used."
    # The file may be new, or one that the run's version did not read.
    with suppress(InputError):
        for file in market_files(original)[0].values() if original.is_dir() else ():
            if file not in copies:
                yield f"{file} was no part of that run, and was left out."
