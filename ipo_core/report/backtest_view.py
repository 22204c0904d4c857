"""A backtest's result, arranged for the parts of its report."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ipo_core.analysis.track_record import comparison_key
from ipo_core.experiment.evaluation import Evaluation
from ipo_core.report.blocks import Block, Section
from ipo_core.report.labels import charted, named
from ipo_core.study.case import Case
from ipo_core.study.result import StudyResult


@dataclass(frozen=True, eq=False)
class BacktestView:
    result: StudyResult

    @property
    def settings(self) -> Evaluation:
        return self.result.study.experiment.evaluation

    @property
    def level(self) -> str:
        return f"{100 * self.settings.level:g}%"

    @cached_property
    def cases(self) -> list[Case]:
        """Those that ran."""
        return [case for case in self.result.study.cases if case.name in self.metrics.index]

    @cached_property
    def groups(self) -> list[list[Case]]:
        """The cases that can be compared with each other."""
        groups: dict[tuple[str, bytes], list[Case]] = {}
        for case in self.cases:
            groups.setdefault(comparison_key(case.market, slice(case.rows[0], case.last_row + 1)), []).append(
                case
            )
        return list(groups.values())

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """By strategy, a column a metric."""
        long = self.result.metrics
        return long.pivot(index="strategy", columns="metric", values="value").loc[long["strategy"].unique()]

    def interval(self, metric: str) -> pd.DataFrame:
        """By strategy: `value`, `low` and `high`."""
        table = self.result.intervals
        return table[table["metric"] == metric].set_index("strategy")

    def difference(self, metric: str) -> pd.DataFrame:
        """By strategy: its row of `differences`."""
        table = self.result.differences
        return table[table["metric"] == metric].set_index("strategy")

    @cached_property
    def leads(self) -> pd.Series:
        """By strategy: its annual return less its benchmark's. A benchmark's own is 0."""
        return self.difference("annual_return")["value"].reindex(self.metrics.index, fill_value=0.0)

    def is_real(self, differences: pd.DataFrame) -> pd.Series:
        """Which differences stand out against chance, allowing for the others."""
        return differences["adjusted_p_value"] <= 1 - self.settings.level + 1e-12

    @property
    def benchmark(self) -> str:
        """Its name for a sentence. In a sweep, each strategy may have its own variant of it."""
        names = self.result.differences["benchmark"].unique()
        if len(names) == 1:
            return named(names)
        variants = (case.variant for case in self.cases if case.name in set(names))
        return f"the matching variant of {named(dict.fromkeys(each.strategy.name for each in variants))}"

    def each_group(self, blocks: Callable[[list[Case]], list[Block]]) -> list[Block]:
        """Blocks about comparable cases, in a fold for each group if there are several."""
        if len(self.groups) == 1:
            return blocks(charted(self.cases))
        folds = [
            Section(terms(group[0]), blocks(charted(group)), collapsed=at > 0)
            for at, group in enumerate(charted(self.groups))
        ]
        return [fold for fold in folds if fold.blocks]


def terms(case: Case) -> str:
    """What comparable cases share."""
    market = case.market
    return (
        f"In {market.universe.base}, from {market.date_at(case.rows[0])} to {market.date_at(case.last_row)}"
    )
