"""The tables that say whether a result is more than luck."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.analysis.bootstrap import (
    LEAST_PERIODS,
    Blocks,
    Estimate,
    block_length,
    bounds,
    estimates,
    p_value,
)
from ipo_core.analysis.metrics import Performance, return_metrics
from ipo_core.analysis.selection import confidence_set, deflated_sharpe, distinct, luckiest_sharpe
from ipo_core.analysis.track_record import TrackRecord, comparable
from ipo_core.arrays import Floats
from ipo_core.scenarios.source import random_stream

CASH = "(cash)"
"""The `benchmark` of a lone strategy that has none."""
_ERRATIC = 4.0
"""A 95% critical value above this is twice that of a normal statistic."""
_DIFFERENCE = ("metric", "value", "low", "high", "p_value")


@dataclass(frozen=True)
class Significance:
    seed: int
    level: float
    alpha: float
    resamples: int
    block: int | None
    trials: int | None

    def stream(self, last_date: dt.date, purpose: str) -> np.random.Generator:
        return random_stream(self.seed, last_date, purpose)

    def blocks(self, periods: int, last_date: dt.date) -> Blocks:
        return Blocks.draw(periods, self.resamples, self.block, self.stream(last_date, "bootstrap"))

    def _estimated(
        self, tracks: Sequence[TrackRecord]
    ) -> Iterator[tuple[TrackRecord, dict[str, Estimate], dict[str, Estimate]]]:
        """Each track's estimates, and their differences from its benchmark's."""
        for group in comparable(tracks):
            blocks = self.blocks(group[0].performance.periods, group[0].last_date)
            estimated = lru_cache(maxsize=4)(partial(estimates, blocks=blocks, alpha=self.alpha))
            for track in group:
                own = estimated(track.performance)
                theirs = estimated(track.against) if track.against else {}
                yield track, own, {name: own[name] - its for name, its in theirs.items()}

    def _tested(self, gap: Estimate) -> tuple[float, float, float, float]:
        low, high = gap.interval(self.level, symmetric=True)
        testable = gap.method == "studentised" and not np.isnan(low)
        return gap.value, low, high, p_value(gap.statistic(), gap.distances()) if testable else np.nan

    def bootstrapped(self, tracks: Sequence[TrackRecord]) -> dict[str, pd.DataFrame]:
        """The tables `intervals` and `differences`."""
        intervals: list[tuple[Any, ...]] = []
        gaps: list[tuple[Any, ...]] = []
        statistics: list[float] = []
        farthest: dict[str, Floats] = {}
        for track, own, differences in self._estimated(tracks):
            for name, estimate in own.items():
                low, high = bounds(name, estimate, self.level)
                method = "" if np.isnan(low) else estimate.method
                intervals.append((track.name, name, estimate.value, low, high, method))
            for name, gap in differences.items():
                tested = self._tested(gap)
                gaps.append((track.name, track.benchmark, name, *tested))
                statistic = np.nan if np.isnan(tested[-1]) else gap.statistic()
                if statistic > 0:
                    # One erratic comparison would hide all the others, so it is scaled down.
                    distances = gap.distances()
                    critical = float(np.quantile(distances, 0.95, method="higher"))
                    unit = critical / 2 if _ERRATIC < critical < np.inf else 1.0
                    farthest[name] = np.maximum(farthest.get(name, 0.0), distances / unit)
                    statistic /= unit
                statistics.append(statistic)
        table = pd.DataFrame(gaps, columns=["strategy", "benchmark", *_DIFFERENCE])
        # White (2000): a difference must stand out against the largest that luck gives any strategy.
        table["adjusted_p_value"] = [
            max(alone, p_value(statistic, farthest[name])) if statistic > 0 else alone
            for name, statistic, alone in zip(table["metric"], statistics, table["p_value"], strict=True)
        ]
        columns = ["strategy", "metric", "value", "low", "high", "method"]
        return {
            "intervals": _in_order(pd.DataFrame(intervals, columns=columns), tracks),
            "differences": _in_order(table.astype(dict.fromkeys(table.columns[3:], float)), tracks),
        }

    def compare(self, first: Performance, second: Performance, last_date: dt.date) -> pd.DataFrame:
        """Each metric of the first less that of the second. The two must be comparable."""
        blocks = self.blocks(first.periods, last_date)
        own, its = (estimates(each, blocks, self.alpha) for each in (first, second))
        return pd.DataFrame(
            [(name, *self._tested(own[name] - its[name])) for name in own], columns=_DIFFERENCE
        )

    def confidence_sets(self, tracks: Sequence[TrackRecord]) -> pd.DataFrame:
        """Among comparable strategies, those that may have the highest growth, or the least variance."""
        rows = []
        for group in comparable(tracks):
            returns = np.array([track.performance.returns for track in group])
            if len(group) < 2 or returns.shape[1] < LEAST_PERIODS:
                continue
            block = block_length(returns.shape[1], self.block)
            deviations = returns - returns.mean(axis=1, keepdims=True)
            for criterion, losses in (("return", -np.log1p(returns)), ("volatility", deviations**2)):
                rng = self.stream(group[0].last_date, "confidence set")
                chances = confidence_set(losses, self.resamples, block, rng)
                rows += [(track.name, criterion, p) for track, p in zip(group, chances, strict=True)]
        table = pd.DataFrame(rows, columns=["strategy", "criterion", "p_value"]).astype({"p_value": float})
        return _in_order(table.assign(included=table["p_value"] > 1 - self.level), tracks)

    def deflated_sharpes(self, tracks: Sequence[TrackRecord]) -> pd.DataFrame:
        """Each lead's information ratio against the best that as many trials without skill would show."""
        rows = []
        for group in comparable(tracks):
            periods, root = group[0].performance.periods, np.sqrt(group[0].performance.periods_per_year)
            excess = np.array([track.performance.excess for track in group])
            benchmarks, leads = _leads(group)
            metrics = [return_metrics(track.performance, self.alpha) for track in group]
            sharpes, ratios = (
                np.array([own.get(name, np.nan) for own in metrics]) / root
                for name in ("sharpe", "sharpe" if benchmarks == [CASH] else "information_ratio")
            )
            trials = self.trials or max(len(_of_distinct(excess, sharpes)), 1)
            hurdle = luckiest_sharpe(trials, _variance_by_luck(_of_distinct(leads, ratios), periods))
            for track, sharpe, benchmark, lead, ratio in zip(
                group, sharpes, benchmarks, leads, ratios, strict=True
            ):
                skew = kurtosis = confidence = np.nan
                if periods >= LEAST_PERIODS and not np.isnan(ratio):
                    scores = (lead - lead.mean()) / lead.std()
                    skew, kurtosis = np.mean(scores**3), np.mean(scores**4)
                    confidence = deflated_sharpe(ratio, hurdle, periods, skew, kurtosis)
                figures = root * sharpe, skew, kurtosis, trials, root * hurdle, confidence
                rows.append((track.name, *figures, benchmark, root * ratio))
        columns = ["strategy", "sharpe", "skew", "kurtosis", "trials", "hurdle", "deflated_sharpe"]
        return _in_order(pd.DataFrame(rows, columns=[*columns, "benchmark", "information_ratio"]), tracks)


def _leads(group: Sequence[TrackRecord]) -> tuple[list[str], Floats]:
    """Each strategy's benchmark, and (strategies, periods) its returns less the benchmark's.

    Strategies share their market's return over cash, so that says nothing about which to choose. It stands in
    only where there is nothing else to compare with.
    """
    if len(group) == 1 and not group[0].against:
        return [CASH], group[0].performance.excess[None]
    leads = [track.performance.returns - (track.against or track.performance).returns for track in group]
    return [track.benchmark or "" for track in group], np.array(leads)


def _of_distinct(series: Floats, ratios: Floats) -> Floats:
    """The ratios that are defined, once for series that are the same."""
    kept = ratios[np.unique(distinct(series)[1], return_index=True)[1]]
    return kept[~np.isnan(kept)]


def _variance_by_luck(ratios: Floats, periods: int) -> float:
    """Of the trials' ratios for one period.

    Luck alone gives independent trials a variance of 1 / periods, and similar ones less. Any more comes from
    real differences, which must not raise the hurdle that they are to pass.
    """
    return min(float(ratios.var(ddof=1)), 1 / periods) if len(ratios) > 1 else 1 / periods


def _in_order(table: pd.DataFrame, tracks: Sequence[TrackRecord]) -> pd.DataFrame:
    places = {track.name: at for at, track in enumerate(tracks)}
    return table.sort_values(
        "strategy", key=lambda names: names.map(places), kind="stable", ignore_index=True
    )
