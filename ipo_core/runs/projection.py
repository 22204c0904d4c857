"""Each strategy through many futures, on the backtest's ledger."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ipo_core.errors import InputError, Note
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.variant import Variant
from ipo_core.ledger.book import Book
from ipo_core.market.market import Market
from ipo_core.orders.freshness import MAX_AGE_DAYS
from ipo_core.projection import answers, assumptions
from ipo_core.projection.contribution import MOST_TRIALS, Search, with_contribution
from ipo_core.projection.futures import Paths
from ipo_core.projection.outlook import Outlook
from ipo_core.projection.preparation import Group, as_projected, prepare_projection
from ipo_core.projection.yearly import Yearly
from ipo_core.runs.notes import note_table, study_notes
from ipo_core.runs.real_book import read_book
from ipo_core.runs.result import Result
from ipo_core.runs.steps import Executor, Step
from ipo_core.runs.threads import one_thread
from ipo_core.study.building import case_as
from ipo_core.study.case import Case
from ipo_core.study.lazy import stacked
from ipo_core.study.paths import run_on_paths
from ipo_core.study.policy import ModelPolicy
from ipo_core.study.preparation import Study

_RULES_A_STEP, _PATHS_A_STEP, _STARTS_A_STEP = 8, 4, 24
_ByStrategy = dict[str, Yearly]


class _Fitted(NamedTuple):
    outlook: Outlook
    first_paths: Paths
    """Those of the strategies that run path by path."""
    assumptions: pd.DataFrame
    notes: Sequence[Note]


def prepared(
    experiment: Experiment, holdings: Path | None = None, market: Market | None = None
) -> tuple[Study, list[Group]]:
    """Raises InputError for whatever would stop the projection, short of running it."""

    def book(variant: Variant, known: Market) -> tuple[Book, Sequence[Note]]:
        assert holdings
        as_of = known.date if experiment.projection.as_of else None
        real = read_book("check", variant.experiment, holdings, today=None, as_of=as_of, market=market)
        if (date := real.statement.date) and (date - known.date).days > MAX_AGE_DAYS[known.frequency]:
            raise InputError(
                f"{holdings}: the holdings are of {date}, but the prices end on {known.date}. Update them."
            )
        notes = [note for note in real.study.notes if note.kind != "today_assumed"]
        return real.statement.book(real.case.market, real.case.costs), notes

    return prepare_projection(experiment, market, book if holdings else None)


def project(study: Study, groups: Sequence[Group], executor: Executor) -> Result:
    fitted = _fitted_groups(groups, executor)
    group_of = {case: group for group in groups for case in group.cases}

    def run(stage: str, cases: Mapping[Case, Case]) -> dict[Case, Yearly]:
        """`cases` gives what to run for each of the study's. Those that fail are left out."""
        steps: list[Step[_ByStrategy]] = []
        for group in groups:
            own = [
                cases[case] for case in group.cases if case in cases and case.name not in executor.failures
            ]
            steps += _steps(group, fitted.get(group), own)
        parts = list(executor.run(stage, steps).values())
        done = (case for case in cases if case.name not in executor.failures)
        return {
            case: Yearly.joined([part[case.name] for part in parts if case.name in part]) for case in done
        }

    outcomes, searches = run("Projecting", {case: case for case in study.cases}), {}
    if goal := study.experiment.projection.goal:
        for case, own in outcomes.items():
            searches[case] = Search(goal.probability, group_of[case].independent_paths(case)).after(
                own.missing
            )
    for _ in range(MOST_TRIALS):
        trials = {
            case: with_contribution(case, each.trial) for case, each in searches.items() if not each.is_done
        }
        if not trials:
            break
        for case, own in run("Trying contributions", trials).items():
            searches[case] = searches[case].after(own.missing)
    done = [
        answers.Answers(case, group_of[case], own, searches.get(case))
        for case, own in outcomes.items()
        if case.name not in executor.failures
    ]
    notes = study_notes(study) + [("", None, note) for each in fitted.values() for note in each.notes]
    notes += [(each.case.name, None, note) for each in done for note in each.notes()]
    assumed = {"assumptions": stacked([each.assumptions for each in fitted.values()])} if fitted else {}
    return Result(study, {**answers.tables(done), **assumed, "notes": note_table(study, notes)})


def _fitted_groups(groups: Sequence[Group], executor: Executor) -> dict[Group, _Fitted]:
    steps = {}
    for group in (group for group in groups if group.outlook):
        call = partial(_fitted, group)
        steps[Step("fit", group.cases, call, subject="the futures", key=_key(group), dates=0)] = group
    done = executor.run("Drawing futures", list(steps)) if steps else {}
    return {steps[step]: each for step, each in done.items()}


def _key(group: Group, *key: object) -> object:
    """A real book is never cached."""
    return None if group.book else key


def _fitted(group: Group) -> _Fitted:
    assert group.outlook
    outlook = group.outlook.fitted()
    futures, slow = outlook.futures, max((group.paths(c) for c in group.cases if c.needs_history), default=1)
    blocks = [futures.block(number) for number in range(-(-slow // futures.block_size))]
    notes = (*(futures.process.notes if futures.process else ()), *blocks[0][1])
    first_paths = Paths.joined([paths for paths, _ in blocks]).some(slice(slow))
    assumed = assumptions.assumptions(futures, blocks[0][0])
    return _Fitted(outlook, first_paths, assumed, (*notes, *assumptions.volatility_notes(futures, assumed)))


def _steps(group: Group, fitted: _Fitted | None, cases: Sequence[Case]) -> Iterator[Step[_ByStrategy]]:
    """No cut depends on the number of workers, and none changes a path."""

    def step(own: Sequence[Case], paths: range, call: partial[_ByStrategy]) -> Step[_ByStrategy]:
        subject = f"{', '.join(case.name for case in own)}, paths {paths[0]:,} to {paths[-1]:,}"
        return Step("project", own, call, subject=subject, key=_key(group, paths[0]), dates=0)

    def cut(count: int, size: int) -> list[range]:
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    if fitted is None:
        for case in cases:
            for paths in cut(len(starts := group.starts(case)), _STARTS_A_STEP):
                yield step([case], paths, partial(_replayed, case, starts[paths.start : paths.stop]))
        return
    outlook, rules = fitted.outlook, [case for case in cases if not case.needs_history]
    for some in cut(len(rules), _RULES_A_STEP):
        own = rules[some.start : some.stop]
        for number, paths in enumerate(cut(group.paths(own[0]), outlook.futures.block_size)):
            yield step(own, paths, partial(_on_block, own, outlook, number, len(paths), group.book))
    for case in (case for case in cases if case.needs_history):
        for paths in cut(group.paths(case), _PATHS_A_STEP):
            drawn = fitted.first_paths.some(slice(paths.start, paths.stop))
            yield step([case], paths, partial(_on_paths, [case], outlook, drawn, group.book))


def _on_block(
    cases: Sequence[Case], outlook: Outlook, number: int, count: int, book: Book | None
) -> _ByStrategy:
    return _on_paths(cases, outlook, outlook.futures.block(number)[0].some(slice(count)), book)


def _on_paths(cases: Sequence[Case], outlook: Outlook, paths: Paths, book: Book | None) -> _ByStrategy:
    market = outlook.along(paths, with_history=cases[0].needs_history)
    return {case.name: Yearly.of(case, run_on_paths(ModelPolicy(case), market, book)) for case in cases}


def _replayed(case: Case, starts: Sequence[int]) -> _ByStrategy:
    market, years, parts = case.market, case.variant.experiment.projection.years, []
    for row in starts:
        end = market.date_at(int(market.calendar.anniversaries(row, years)[-1]))
        own = case_as(case, as_projected(case.variant, start=market.date_at(row), end=end))
        parts.append(Yearly.of(own, run_on_paths(ModelPolicy(own), market)))
    return {case.name: Yearly.joined(parts)}


@one_thread()
def run_projection(
    experiment: Experiment, holdings: str | os.PathLike[str] | None = None, *, market: Market | None = None
) -> Result:
    """Every strategy's futures, in this process. The result has `.paths`, `.percentiles` and `.metrics`.

    They start from the book in the `holdings` file, or else from `backtest.capital` in cash.
    """
    return project(*prepared(experiment, Path(holdings) if holdings else None, market), Executor())
