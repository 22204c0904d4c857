"""The steady contribution that reaches a goal with a given probability, found on the ledger."""

from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.ledger.flows import RecurringFlow
from ipo_core.projection import sampling
from ipo_core.study.building import case_as
from ipo_core.study.case import Case
from ipo_core.study.paths import Outcomes

MOST_TRIALS = 10
_CLOSE = 2e-3
"""The search ends once it is within this share of the amount."""
_AIM = 1 + _CLOSE / 2
"""Slightly above, so that the last trial is on the safe side."""


def with_contribution(case: Case, a_year: float) -> Case:
    """It is paid in quarterly, beside the case's own flows."""
    flows = [
        *case.variant.experiment.backtest.recurring_flows,
        RecurringFlow(amount=a_year / 4, every="quarter"),
    ]
    return case_as(case, case.variant.with_backtest(recurring_flows=flows))


def missing_contribution(case: Case, run: Outcomes) -> Floats:
    """(paths,): the gap to the goal, over what one more unit a year would have grown to.

    It is 0 or less where the goal is reached, but never so far below that the path would run out of money.
    A path that did run out lacks the later returns, and gets a guess.
    """
    settings, first, last = case.variant.experiment.projection, case.rows[0], case.last_row
    if (goal := settings.goal) is None:
        return np.zeros(len(run.value))
    is_after_flows = bool(goal.funding_ratio and case.references.cash_flows)
    is_paid = np.isin(np.arange(first, last + 1), case.market.calendar.period_ends("quarter", first, last, 0))
    reached = (run.after_flows if is_after_flows else run.value)[:, -1]
    with np.errstate(invalid="ignore", divide="ignore"):
        grown = run.wealth * np.cumsum(is_paid / 4 / run.wealth, axis=1)
        owed = np.nan_to_num(reached / run.funding_ratio[:, -1])
        gap = (goal.value or (goal.funding_ratio or 0.0) * owed) - reached
        to_goal = gap / (grown[:, -1] - (0 if is_after_flows else is_paid[-1] / 4))
        missing = np.maximum(to_goal, (-run.after_flows / grown).max(axis=1))
    guess = ((goal.value or 0.0) + case.flows.capital) / settings.years
    return np.where(run.after_flows[:, -1] > 0, missing, guess)


@dataclass(frozen=True)
class Search:
    """Newton's steps on the quantile of the missing contribution, kept between the trials so far."""

    probability: float
    independent: float
    trial: float = 0.0
    """The yearly amount to try next."""
    too_little: float = 0.0
    enough: float = np.inf
    """The least amount that was seen to reach the goal."""
    standard_error: float = np.nan
    reached: float = np.nan
    """The share of the paths on which that amount did."""
    is_done: bool = False

    def after(self, missing: Floats) -> "Search":
        """Given the `missing_contribution` with the `trial` paid in."""
        step = float(np.quantile(missing, self.probability, method="inverted_cdf"))
        found = replace(self, too_little=self.trial)
        if step <= 0:
            error = sampling.quantiles(missing, np.array([self.probability]), self.independent).standard_error
            reached = float(np.mean(missing <= 0))
            found = replace(
                self, enough=self.trial, standard_error=error.item() * (self.trial > 0), reached=reached
            )
        is_close = step <= 0 and -step <= _CLOSE * self.trial
        trial = (self.trial + step) * _AIM
        if not found.too_little < trial < found.enough:
            trial = (found.too_little + found.enough) / 2
        return replace(
            found, trial=trial, is_done=is_close or found.too_little >= (1 - _CLOSE) * found.enough
        )
