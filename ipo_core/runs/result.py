"""What a run returns."""

from typing import TYPE_CHECKING

import pandas as pd

from ipo_core import report
from ipo_core.runs.evaluation import compare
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
