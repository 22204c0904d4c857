"""Chooses old runs, and removes what the home stores of them."""

import datetime as dt
import shutil
from collections.abc import Sequence
from pathlib import Path

from ipo_tasks.store import records
from ipo_tasks.store.home import folder
from ipo_tasks.store.records import Record


def old_runs(keep: int, days: int) -> list[Record]:
    """Those that have ended, are not among their experiment's `keep` newest of that job, and are that old."""
    now, seen, old = dt.datetime.now(dt.UTC), dict[tuple[str, str], int](), []
    for record in records.history():
        newer = seen.get((record.name, record.job), 0)
        # A run that failed must not push out the last one with a result.
        seen[record.name, record.job] = newer + record.has_result
        age = now - dt.datetime.fromisoformat(record.started)
        if newer >= keep and age.days >= days and not records.is_alive(record):
            old.append(record)
    return old


def size_of(runs: Sequence[Record]) -> int:
    return sum(path.stat().st_size for run in runs for path in run.folder.rglob("*") if path.is_file())


def remove(record: Record) -> None:
    shutil.rmtree(record.folder)
    records.close(record)


def remove_unused_inputs() -> None:
    """Not while a run is going, or has a record that cannot be read: their inputs are unknown."""
    history = records.history()
    if any(map(records.is_alive, history)) or len(history) < len(list(folder("runs").glob("*/run.json"))):
        return
    used = {Path(copy).parts[0] for record in history for copy in record.inputs.values()}
    for kept in folder("inputs").iterdir():
        if kept.is_dir() and kept.name not in used:
            shutil.rmtree(kept)
