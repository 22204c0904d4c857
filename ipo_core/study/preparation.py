"""An experiment checked against its market: everything that can be refused is refused here."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.sweep import by_currency
from ipo_core.experiment.variant import Variant, suffix
from ipo_core.market.checks import check_market
from ipo_core.market.extent import Extent
from ipo_core.market.market import Market
from ipo_core.scenarios.source import NothingEligible
from ipo_core.study.building import build_case, placed
from ipo_core.study.case import ON_A_BOOK, Case, Job
from ipo_core.study.given_book import (
    require_book,
)
from ipo_core.study.holdout import without_holdout
from ipo_core.study.markets import markets_of
from ipo_core.study.reference_set import Paths
from ipo_core.study.tuning import lead_of, tuned_case, with_benchmark
from ipo_core.study.usage import used_by


@dataclass(frozen=True, eq=False)
class Study:
    job: Job
    experiment: Experiment
    cases: tuple[Case, ...]
    notes: tuple[Note, ...]
    """About the markets."""
    known: Mapping[str, Market] = field(default_factory=dict)
    """By strategy: its data, where its own market goes on into a drawn future."""
    choices: pd.DataFrame | None = None
    """On one date: the table of that name, once its tuned strategies have chosen."""

    def data_of(self, case: Case) -> Market:
        return self.known.get(case.name, case.market)

    @property
    def synthetic(self) -> bool:
        return any(case.market.synthetic for case in self.cases)


def sharing(cases: Iterable[Case]) -> list[list[Case]]:
    """The cases, grouped so that each group has the same market, dates and scenarios."""
    groups: dict[tuple[Any, ...], list[Case]] = {}
    for case in cases:
        dates = tuple((row, case.schedule.horizon(row)) for row in case.rows)
        groups.setdefault((id(case.market), dates, case.source and case.source.key), []).append(case)
    return list(groups.values())


def prepare(
    experiment: Experiment, job: Job, market: Market | None = None, as_of: dt.date | None = None
) -> Study:
    """Raises InputError for whatever would stop the job, short of solving. `market` replaces `data.path`."""
    notes: list[Note] = []
    with experiment.origin.locating():
        every = markets_of(experiment, market, as_of)
        if job in ("backtest", "frontier", "scenarios"):
            every = without_holdout(experiment, every, job, notes)
        if job == "frontier":
            every = _with_scenarios_to_score(every)
        cases = cases_of(every, job, windows_of(every), notes)
        cases = [with_benchmark(case, cases, experiment) for case in cases]
        by_data: dict[str, list[Case]] = {}
        for case in cases:
            by_data.setdefault(case.variant.experiment.data.canonical(), []).append(case)
        notes[:0] = [note for own in by_data.values() for note in data_notes(own)]
        for case in cases if job in ("backtest", "frontier") else ():
            with placed(case.variant):
                for own in case.tuning.trials if case.tuning else [case]:
                    require_book(None if case.opening else own.mandate.custody, job)
        if job in ("backtest", "performance"):
            names = {strategy.name for strategy in experiment.strategies} | {case.name for case in cases}
            for case in cases:
                with within("evaluation"):
                    experiment.evaluation.check(names, case.market, case.rows[0], case.last_row)
                if path := case.references.judged_against:
                    path.check()
        if job == "scenarios" and not any(case.source for case in cases):
            with within("strategies"):
                raise InputError(
                    "no strategy has `scenarios`. Add some, such as {kind: historical, window: 120}."
                )
    return Study(job, experiment, tuple(cases), tuple(dict.fromkeys(notes)))


def _with_scenarios_to_score(markets: Mapping[Variant, Market]) -> dict[Variant, Market]:
    """Each gets those of the first strategy that has some at the same swept values."""
    first = {
        suffix(each.swept): each.strategy.scenarios for each in list(markets)[::-1] if each.strategy.scenarios
    }
    return {
        variant.with_each(partial(replace, scored_on=first.get(suffix(variant.swept)))): market
        for variant, market in markets.items()
    }


def windows_of(markets: Mapping[Variant, Market]) -> tuple[int | None, ...]:
    """The periods that each strategy needs before its start. None is the default window."""
    windows = (
        lead_of(variant, market) if variant.candidates else getattr(variant.strategy.scenarios, "window", 0)
        for variant, market in markets.items()
    )
    return tuple(window for window in windows if window != 0)


def cases_of(
    markets: Mapping[Variant, Market], job: Job, windows: tuple[int | None, ...], notes: list[Note]
) -> list[Case]:
    cases, paths = [], Paths()
    for variant, market in markets.items():
        with placed(variant):
            cases += _cases(variant, market, job, windows, paths, notes)
    return cases


def _cases(
    variant: Variant,
    market: Market,
    job: Job,
    windows: tuple[int | None, ...],
    paths: Paths,
    notes: list[Note],
) -> list[Case]:
    """One, or one for each currency. A currency that never has enough history is left out, in `notes`."""
    cases, failed = [], {}
    for each in by_currency(variant, market.universe):
        try:
            cases.append((tuned_case if each.candidates else build_case)(each, market, job, windows, paths))
        except NothingEligible as error:
            failed[each.name] = error
    if not cases:
        raise next(iter(failed.values()))
    notes += [Note("not_eligible", f"'{name}' was left out. {error}") for name, error in failed.items()]
    return cases


def data_notes(cases: Sequence[Case], *more: Extent) -> tuple[Note, ...]:
    """Raises InputError for a finding in what these cases use of their one market, or in `more` of it."""
    first, used = cases[0], [extent for case in cases for own in case.with_trials for extent in used_by(own)]
    accept = first.variant.experiment.data.accept
    return check_market(first.market, accept, [*used, *more], orders=first.job in ON_A_BOOK)
