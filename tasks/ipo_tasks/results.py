"""Reads and writes result folders from Python."""

import datetime as dt
import os
import tempfile
import warnings
from pathlib import Path

from ipo_core import report
from ipo_core.runs.result import Result
from ipo_tasks.store.inputs import input_paths
from ipo_tasks.store.manifest import about
from ipo_tasks.store.publishing import check_destination, publish
from ipo_tasks.store.result_folder import WORKBOOK, StoredResult, read_result, write_result
from ipo_tasks.store.workbook import workbook

__all__ = ["StoredResult", "read_result", "save_result"]


def save_result(result: Result, folder: str | os.PathLike[str]) -> StoredResult:
    """Writes a library call's result as a command's `--out` would. It enters no history and no dashboard."""
    out = Path(folder).expanduser().resolve()
    check_destination(out, input_paths(result.study))
    facts = about(result.study, "library", dt.datetime.now(dt.UTC).isoformat(), {}, {})
    with tempfile.TemporaryDirectory() as scratch:
        page, sheets = report.render(result, workbook=WORKBOOK), workbook(*report.workbook_contents(result))
        write_result(Path(scratch), result.tables, page, facts, sheets)
        _, moved = publish(Path(scratch), out)
    for path in moved:
        warnings.warn(f"A file of yours was in the way. It is now {path}.", stacklevel=2)
    return read_result(out)
