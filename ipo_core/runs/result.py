"""What a run returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ipo_core import report
from ipo_core.runs.judging import compare
from ipo_core.runs.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Named tables. Each is also an attribute, and is what the file of that name holds."""

    study: Study
    tables: Mapping[str, pd.DataFrame]

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"This result has no table '{name}'. It has: {', '.join(tables)}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        title = f"{self.study.job} '{self.study.experiment.name}'"
        return f"<Result of {title}{' on synthetic data' * self.study.synthetic}: {', '.join(self.tables)}>"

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
