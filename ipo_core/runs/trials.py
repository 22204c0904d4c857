"""The candidates' own backtests, and their scores over any span of dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ipo_core.analysis import collateral, hedge_gains, money, tables
from ipo_core.analysis.directions import DIRECTIONS, OF_RETURNS
from ipo_core.analysis.metrics import Performance, return_metrics, simple_returns
from ipo_core.analysis.track_record import TrackRecord
from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError
from ipo_core.ledger.record import BacktestRecord
from ipo_core.runs.evaluation import performance_of
from ipo_core.runs.overlay_tables import passive_hedge
from ipo_core.runs.relative import funding_metrics
from ipo_core.runs.steps import Executor, Step
from ipo_core.study.case import Case, Draw, Tuning
from ipo_core.study.policy import ModelPolicy, run_together

_TIED = 1e-12


class Trial(NamedTuple):
    wealth: Floats
    """NaN from the date on which it could not go on."""
    record: BacktestRecord | None
    """Only if the metric needs more than the wealth."""


def trial_steps(case: Case, executor: Executor) -> list[Step[list[Trial]]]:
    """A step's key leaves out the grid and the metric, so a changed one finds the earlier candidates."""
    if case.tuning is None:
        return []
    whole, steps = case.tuning.settings.by not in OF_RETURNS, []
    for own in executor.batches(case.with_trials[1:]):
        subject, key = ", ".join(each.variant.label for each in own), None if own[0].opening else whole
        steps.append(
            Step(
                "candidate",
                own,
                partial(_tried, own, whole),
                subject=subject,
                key=key,
                dates=len(own[0].rows),
            )
        )
    return steps


def _tried(cases: Sequence[Case], whole: bool, draw: Draw) -> list[Trial]:
    records, found = run_together([ModelPolicy(case, draw, "never") for case in cases], may_fail=True), []
    for case, record in zip(cases, records, strict=True):
        known = record.wealth[: -1 if record.exhausted else None]
        wealth = np.pad(known, (0, case.last_row + 1 - record.first_row - len(known)), constant_values=np.nan)
        found.append(Trial(wealth, record if whole else None))
    return found


@dataclass(frozen=True, eq=False)
class Trials:
    """Of one tuned strategy."""

    tuning: Tuning
    done: Sequence[Trial]
    """For each candidate, and last for any strategy that is their benchmark."""

    @cached_property
    def _performance(self) -> Performance:
        """(candidates, periods)"""
        first, wealth = self.tuning.trials[0], np.array([each.wealth for each in self.done])
        path, own = first.references.judged_against, performance_of(first, wealth[0])
        against = wealth[-1] if self.tuning.benchmark else path.levels if path else None
        returns = simple_returns(wealth[: len(self.tuning.trials)].T).T
        return replace(own, returns=returns, benchmark=None if against is None else simple_returns(against))

    def between(self, first_row: int, last_row: int) -> Performance:
        start = self.tuning.trials[0].rows[0]
        return self._performance.cut(lambda series: series[..., first_row - start : last_row - start])

    def scores(self, first_row: int, last_row: int) -> Floats:
        """(candidates,): the metric over these dates. NaN for one that has none, or did not last."""
        performance, by, cases = (
            self.between(first_row, last_row),
            self.tuning.settings.by,
            self.tuning.trials,
        )
        lasted = ~np.isnan(performance.returns).any(axis=1)
        performance = replace(performance, returns=np.nan_to_num(performance.returns))
        if by in OF_RETURNS:
            return np.where(lasted, self._metric(_of_returns(performance, self._alpha)), np.nan)
        found = np.full(len(cases), np.nan)
        for at in np.flatnonzero(lasted).tolist():
            record, own = self.done[at].record, replace(performance, returns=performance.returns[at])
            assert record
            found[at] = self._metric(_of_book(cases[at], record, own, first_row, self._alpha))
        return found

    @property
    def _alpha(self) -> float:
        return self.tuning.untuned.experiment.evaluation.alpha

    def _metric(self, metrics: "dict[str, Floats] | dict[str, float]") -> Floats | float:
        if (by := self.tuning.settings.by) not in metrics:
            raise InputError(
                f"Strategy '{self.tuning.untuned.name}': it is tuned by {by}, which its backtests lack. "
                "Choose a metric of its metrics.csv."
            )
        return metrics[by]

    def ranks(self, scores: Floats) -> Ints:
        """(candidates,): 1 for the best. Of those that tie, the first ranks first."""
        signed = np.nan_to_num(DIRECTIONS[self.tuning.settings.by] * scores, nan=-1e300)
        order = np.argsort(-signed, kind="stable")
        levels = np.cumsum(np.diff(signed[order], prepend=np.inf) < -_TIED)
        return np.argsort(order[np.lexsort((order, levels))]) + 1


def _of_returns(performance: Performance, alpha: float) -> dict[str, Floats]:
    found = return_metrics(performance, alpha) | {
        "total_return": np.prod(1 + performance.returns, axis=-1) - 1
    }
    if performance.benchmark is not None:
        its = return_metrics(replace(performance, returns=performance.benchmark), alpha)["annual_return"]
        found |= {
            "active_return": found["annual_return"] - its,
            "realised_tracking_error": found["tracking_error"],
        }
    return found


def _of_book(
    case: Case, record: BacktestRecord, performance: Performance, first_row: int, alpha: float
) -> dict[str, float]:
    """The metrics that need the holdings, over the periods of `performance`."""
    own = record.span(first_row, first_row + performance.periods)
    track = TrackRecord(case.name, case.market, own, performance, None, None)
    found = tables.metrics(track, alpha)
    found |= {"money_weighted_return": found["annual_return"], "final_value": own.value[-1]}
    found |= money.metrics(track, found["annual_return"])
    if case.mandate.custody:
        found |= hedge_gains.metrics(track, passive_hedge(case)) | collateral.metrics(track)
    if (ratios := case.references.funding_ratios(record, case.flows)) is not None:
        found |= funding_metrics(ratios[first_row - record.first_row :][: performance.periods + 1])
    return found
