"""A study with the tables that its run made."""

from collections.abc import Mapping

import pandas as pd

from ipo_core.study.lazy import LazyTables, Source
from ipo_core.study.preparation import Study


class StudyResult:
    """Named tables. Each is also an attribute, and is what the file of that name holds."""

    def __init__(self, study: Study, tables: Mapping[str, Source]) -> None:
        self.study, self.tables = (
            study,
            LazyTables(tables) | ({} if study.choices is None else {"choices": study.choices}),
        )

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
