"""What a run returns."""

from dataclasses import dataclass, field

import pandas as pd

from ipo_core.runs.study import Study


@dataclass(frozen=True, eq=False)
class Result:
    """Named tables. Each is also an attribute, and is what the file of that name holds."""

    study: Study = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = self.__dict__.get("tables", {})
        if name not in tables:
            raise AttributeError(f"This result has no table '{name}'. It has: {', '.join(tables)}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]
