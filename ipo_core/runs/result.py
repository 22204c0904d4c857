"""What a run returns."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ipo_core import report
from ipo_core.deferred import Deferred
from ipo_core.errors import Note
from ipo_core.runs.evaluation import compare
from ipo_core.runs.notes import note_table
from ipo_core.study.lazy import Source
from ipo_core.study.result import StudyResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(StudyResult):
    """Named tables, each also an attribute, with their report and charts."""

    def compare(self, first: str, second: str) -> pd.DataFrame:
        """Each metric of one backtested strategy less another's, with its interval and p-value."""
        return compare(self.study, self.tables, first, second)

    def plot(self, chart: str | None = None) -> "Figure":
        """A key chart by name, or the first, as a matplotlib figure."""
        return report.plot(self, chart)

    def to_html(self) -> str:
        """The report, as one HTML file that needs no network."""
        return report.render(self)

    def _repr_html_(self) -> str:
        return report.preview(self)


def with_later_tables(
    quick: Result, names: Collection[str], diagnosed: Callable[[], Result], more: Collection[str]
) -> Result:
    """The tables of these `names` are `quick`'s. Its others, and some `more`, wait for the diagnoses."""
    later = Deferred(diagnosed)
    waiting = [name for name in dict.fromkeys([*quick.tables, *more]) if name not in names]
    tables: dict[str, Source] = {name: partial(_table_of, later, name) for name in waiting}
    return Result(quick.study, quick.tables | tables)


def _table_of(result: Deferred[Result], name: str) -> pd.DataFrame:
    return result().tables[name]


def with_failures(result: Result, causes: Mapping[str, str]) -> Result:
    """The result with a first note for each strategy that it lacks. `causes` are by strategy."""
    if not causes:
        return result
    key = next((name for name in ("date", "point") if name in result.notes), None)
    failures = [(name, None, Note("strategy_failed", cause)) for name, cause in causes.items()]
    notes = pd.concat([note_table(result.study, failures, key), result.notes], ignore_index=True)
    return Result(result.study, result.tables | {"notes": notes})
