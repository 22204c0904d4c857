"""A tuned strategy's choices, and the policy that follows them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note
from ipo_core.experiment.variant import shown, suffix
from ipo_core.runs.steps import Executor, Step
from ipo_core.runs.trials import Trials, trial_steps
from ipo_core.study.case import Case, Draw, Job, Tuning
from ipo_core.study.lazy import stacked
from ipo_core.study.policy import Diagnoses, ModelPolicy, Switching
from ipo_core.study.preparation import Study
from ipo_core.study.tuning import adopted


@dataclass(frozen=True, eq=False)
class Choices:
    case: Case
    trials: Trials
    job: Job

    @property
    def tuning(self) -> Tuning:
        return self.trials.tuning

    @cached_property
    def scores(self) -> dict[int, Floats]:
        """By the row of each choice: (candidates,), over the window that ends there."""
        found = {row: self.trials.scores(row - self.tuning.window, row) for row in self.tuning.rows}
        if np.isnan(list(found.values())).all() and len(self.tuning.trials) > 1:
            raise InputError(
                f"Strategy '{self.case.name}': no candidate ever has a value of {self.tuning.settings.by}. "
                "Lengthen tune.window, or choose another tune.by."
            )
        return found

    @cached_property
    def numbers(self) -> dict[int, tuple[int, ...]]:
        """By row: the candidates that it adopts, the best first."""
        best = self.tuning.settings.best
        return {
            row: tuple(self.trials.ranks(own).argsort()[:best].tolist()) for row, own in self.scores.items()
        }

    @cached_property
    def phases(self) -> dict[int, Case]:
        """By the row from which each is followed. A choice that changes nothing begins none."""
        cases, found, last = dict[tuple[int, ...], Case](), {}, None
        for row, numbers in self.numbers.items():
            if numbers != last:
                own = cases[numbers] = cases.get(numbers) or adopted(self.case, numbers, self.job)
                first, last = max(row, self.case.rows[0]), numbers
                found[first] = own.deciding_on(first)
        return found

    @property
    def notes(self) -> tuple[Note, ...]:
        """Its own, and those of the candidates that it adopted."""
        found = [
            note for phase in self.phases.values() for each in (phase, *phase.members) for note in each.notes
        ]
        found += [note for note in self.case.notes if note.kind == "lag_assumed"]
        by, date_at = self.tuning.settings.by, self.case.market.date_at
        for row in (row for row, own in self.scores.items() if np.isnan(own).any()):
            count = np.isnan(self.scores[row]).sum()
            found.append(
                Note(
                    "no_score", f"On {date_at(row)}, {count} of the candidates had no {by}, and ranked last."
                )
            )
        if self.job != "backtest":
            row, numbers = list(self.numbers.items())[-1]
            values = " and ".join(suffix(self.tuning.candidates[number].tuned) for number in numbers)
            found.append(Note("tuned", f"It follows {values}, chosen on {date_at(row)} by {by}."))
        return tuple(dict.fromkeys(found))

    @property
    def followed(self) -> Case:
        """The case that stands for the strategy in results: its first phase, or its first with options."""
        own = max(self.phases.values(), key=lambda each: bool(each.options))
        return replace(own, variant=replace(own.variant, tuned={}), notes=self.notes, tuning=self.tuning)

    def values(self, number: int) -> dict[str, Any]:
        """A candidate's, for a table. A key whose values are not all numbers is text."""
        grid, tuned = self.tuning.settings.grid, self.tuning.candidates[number].tuned
        numeric = {key: all(type(each) in (int, float) for each in values) for key, values in grid.items()}
        return {key: value if numeric[key] else shown(value) for key, value in tuned.items()}

    def table(self) -> pd.DataFrame:
        """`later_rank` is over the dates up to the next choice."""
        rows, dates, last = (
            [],
            self.case.market.dates.astype("datetime64[ns]"),
            self.tuning.trials[0].last_row,
        )
        for (row, numbers), until in zip(self.numbers.items(), [*self.tuning.rows[1:], last], strict=True):
            later = self.trials.scores(row, until) if until > row else np.nan * self.scores[row]
            ranks = np.where(np.isnan(later), np.nan, self.trials.ranks(later))
            for rank, number in enumerate(numbers, 1):
                figures = {"rank": rank, "score": self.scores[row][number], "later_rank": ranks[number]}
                rows.append(
                    {"strategy": self.case.name, "date": dates[row], **self.values(number), **figures}
                )
        return pd.DataFrame(rows)


def switching(
    phases: Mapping[int, Case], draw: Draw = Case.scenarios, diagnoses: Diagnoses = "now"
) -> Switching:
    policies = {case: ModelPolicy(case, draw, diagnoses) for case in phases.values()}
    return Switching({row: policies[case] for row, case in phases.items()})


def tried(
    study: Study, executor: Executor, stage: str = "Trying candidates", beside: Sequence[Step[Any]] = ()
) -> tuple[list[Choices], dict[Step[Any], Any]]:
    """The choices of each tuned strategy that does not fail, and the values of the steps `beside` them."""
    steps = {case: trial_steps(case, executor) for case in study.cases if case.tuning}
    done = executor.run(
        stage, [*beside, *(step for own in steps.values() for step in own)], among=study.cases
    )
    found = []
    for case, own in steps.items():
        if case.tuning and case.name not in executor.failures:
            by_case = {
                each: trial for step in own for each, trial in zip(step.cases, done[step], strict=True)
            }
            trials = Trials(case.tuning, [by_case[each] for each in case.with_trials[1:]])
            found.append(Choices(case, trials, study.job))
    return found, {step: done[step] for step in beside if step in done}


def as_chosen(study: Study, executor: Executor) -> Study:
    """For a job on one date: each tuned strategy becomes the candidate that it follows by then."""
    if not any(case.tuning for case in study.cases):
        return study
    with study.experiment.origin.locating():
        choices = {each.case: each for each in tried(study, executor)[0]}
        cases = [choices[case].followed if case in choices else case for case in study.cases]
    return replace(
        study,
        cases=tuple(cases),
        choices=stacked([each.table() for each in choices.values()]) if choices else None,
    )
