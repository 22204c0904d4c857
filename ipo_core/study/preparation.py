"""An experiment checked against its market: everything that can be refused is refused here."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ipo_core.analysis.episodes import StressTest, episodes
from ipo_core.analysis.stress import moves_of
from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.experiment.sweep import (
    OVERRIDDEN,
    Variant,
    by_currency,
)
from ipo_core.ledger.costs import cost_rates
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.mandate.mandate import ResolvedMandate, resolve
from ipo_core.market.checks import check_market
from ipo_core.market.extent import Extent
from ipo_core.market.market import Market
from ipo_core.market.paths import one_path
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.source import NothingEligible, ScenarioSource
from ipo_core.study.case import ON_A_BOOK, Case, Job
from ipo_core.study.derivatives import leverage_notes, option_programme, without_unusable_futures
from ipo_core.study.given_book import (
    custodian_units,
    custody_of,
    opening_statement,
    require_book,
    starting_on_its_book,
)
from ipo_core.study.markets import markets_of
from ipo_core.study.money import money_of
from ipo_core.study.reference_set import Paths, ReferenceSet
from ipo_core.study.scheduling import schedule_of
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
        cases = cases_of(every, job, windows_of(every), notes)
        by_data: dict[str, list[Case]] = {}
        for case in cases:
            by_data.setdefault(case.variant.experiment.data.canonical(), []).append(case)
        notes[:0] = [note for own in by_data.values() for note in data_notes(own)]
        for case in cases if job in ("backtest", "frontier") else ():
            with placed(case.variant):
                require_book(None if case.opening else case.mandate.custody, job)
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


def windows_of(every: Iterable[Variant]) -> tuple[int | None, ...]:
    windows = (getattr(variant.strategy.scenarios, "window", 0) for variant in every)
    return tuple(window for window in windows if window != 0)


def cases_of(
    markets: Mapping[Variant, Market], job: Job, windows: tuple[int | None, ...], notes: list[Note]
) -> list[Case]:
    cases, paths = [], Paths()
    for variant, market in markets.items():
        with placed(variant):
            cases += _cases(variant, market, job, windows, paths, notes)
    return cases


@contextmanager
def placed(variant: Variant) -> Iterator[None]:
    """Moves an error from a block of the variant to where the user wrote that block."""
    try:
        yield
    except InputError as error:
        block, *rest = error.keys or ("",)
        own = block in ("model", "scenarios", "universe", "")
        if block in OVERRIDDEN and rest:
            own = rest[0] in getattr(variant.strategy, str(block)).model_fields_set
        swept = [key for key in variant.swept if key.split(".")[:2] == [block, *rest[:1]]]
        if swept:
            error.keys = ("sweep", swept[0])
        elif own:
            error.keys = ("strategies", variant.number, *error.keys)
        raise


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
            cases.append(_case(each, market, job, windows, paths))
        except NothingEligible as error:
            failed[each.name] = error
    if not cases:
        raise next(iter(failed.values()))
    notes += [Note("not_eligible", f"'{name}' was left out. {error}") for name, error in failed.items()]
    return cases


def _case(variant: Variant, market: Market, job: Job, windows: tuple[int | None, ...], paths: Paths) -> Case:
    units, notes = custodian_units(variant, market)
    if job in ("backtest", "performance"):
        variant, job = (
            starting_on_its_book(variant, market, list(units), later=job == "performance"),
            "backtest",
        )
    schedule = schedule_of(variant, market, job, windows, notes)
    first_row = schedule.rows[0]
    market.require_base_rate(first_row)
    opening = opening_statement(variant, market, schedule, units, notes) if job == "backtest" else None
    if opening:
        variant = variant.with_backtest(capital=opening.wealth(market.until(first_row)))
    experiment, strategy = variant.experiment, variant.strategy
    with within("costs"):
        costs = cost_rates(variant.costs, market.universe)
    mandate = _mandate(variant, market, units, notes)
    allowed = mandate.allowed
    notes += leverage_notes(strategy.model, mandate)
    options = option_programme(variant, market, mandate, job, windows, notes)
    notes += [note for limit in mandate.limits for note in limit.blanks]
    notes += _parity_notes(market, mandate, slice(first_row, schedule.last_row + 1))
    capped = strategy.model.follows_mandate or job in ON_A_BOOK
    references = ReferenceSet.of(variant, market, schedule, mandate, paths, capped=capped)
    source = None
    if strategy.scenarios is not None:
        wider, described = references.widened(market, allowed)
        source = ScenarioSource(
            strategy.scenarios.tested_at(strategy.model.later_pricing()).for_one_run(),
            wider,
            described,
            schedule.horizon(first_row),
            experiment.seed,
            first_row,
            {row: schedule.horizon(row) for row in schedule.rows},
            has_outsiders=bool(described.sum() > allowed.sum()),
            benchmark=references.market_portfolio(wider)
            if strategy.scenarios.means.needs_benchmark
            else None,
        )
        with within("scenarios"):
            source.check()
            check_path([strategy.model.measure(), *cap_measures(mandate) * capped], source)
        notes += [note for table in source.stated for note in table.notes]
        references.check_history(source)
    elif strategy.model.needs_scenarios or job == "frontier":
        raise InputError(
            f"'{strategy.name}' needs `scenarios` here. Add some, such as {{kind: historical, window: 120}}."
        )
    with within("model"):
        strategy.model.canonical()  # reads the files that its keys name
        strategy.model.check(market, mandate, costs, strategy.scenarios)
    notes += strategy.model.unused_rights(mandate)
    if not (strategy.model.takes_tenors or schedule.rolls_at_decisions):
        with within("forwards", "tenor"):
            raise InputError(
                "`later_forwards: expected` prices a forward for one stage, and for no other tenor. "
                "Use `parity`, or give the strategy `forwards: {tenor: null}`."
            )
    if job == "frontier" and experiment.frontier.targets:
        with within("frontier", "targets"):
            strategy.model.check_targets(experiment.frontier.targets)
    notes += _checked_stress(experiment.stress, market, schedule, job)
    flows, size_costs = money_of(variant, market, schedule, allowed, job, notes, references.cash_flows)
    flows = replace(flows, units={row: own for row, own in units.items() if opening and row > first_row})
    notes += [*costs.notes, *size_costs.notes]
    return Case(
        variant,
        market,
        costs,
        mandate,
        source,
        schedule,
        tuple(dict.fromkeys(notes)),
        job,
        references,
        flows,
        size_costs,
        windows,
        options,
        opening,
    )


def case_on(case: Case, market: Market) -> Case:
    """The same strategy on another market. On one with many paths it has no benchmark."""
    if market is case.market:
        return case
    own = _case(case.variant, one_path(market, 0) if market.has_paths else market, case.job, case.windows, {})
    if market.has_paths:
        rows = slice(own.rows[0], own.last_row + 1)
        size_costs = SizeCosts.of(own.variant.costs, market, own.mandate.allowed, rows)
        costs = own.costs.for_pairs_of(market.universe)
        own = replace(own, market=market, costs=costs, size_costs=size_costs)
        own = replace(own, references=own.references.on_paths(market), source=None)
    return own


def case_as(case: Case, variant: Variant) -> Case:
    """The same strategy on the same market, with other settings."""
    return _case(variant, case.market, case.job, case.windows, {})


def cap_measures(mandate: ResolvedMandate) -> list[RiskMeasure]:
    return [cap.measure for cap in mandate.risk_limits.values()]


def check_path(measures: list[RiskMeasure], source: ScenarioSource) -> None:
    is_path = source.generator.is_path and set(source.horizons.values()) == {1}
    for measure in measures:
        if measure.follows_path and not is_path:
            raise InputError(
                f"risk: {measure.kind} follows one period's returns in date order. Use kind: historical "
                "without shrinkage or reduce_to, and set frontier.horizon and backtest.every to 1."
            )


def _checked_stress(
    tests: list[StressTest] | None, market: Market, schedule: Schedule, job: Job
) -> list[Note]:
    """Notes on the episodes that the job cannot cover."""
    for number, test in enumerate(tests or ()):
        with within("stress", number):
            moves_of(test, market.universe)
    if not tests or job == "scenarios":
        return []
    return episodes(tests, market, schedule.rows[0] if job == "backtest" else 0, schedule.last_row)[1]


def data_notes(cases: Sequence[Case], *more: Extent) -> tuple[Note, ...]:
    """Raises InputError for a finding in what these cases use of their one market, or in `more` of it."""
    first, used = cases[0], [extent for case in cases for extent in used_by(case)]
    accept = first.variant.experiment.data.accept
    return check_market(first.market, accept, [*used, *more], orders=first.job in ON_A_BOOK)


def _mandate(
    variant: Variant, market: Market, units: dict[int, Floats], notes: list[Note]
) -> ResolvedMandate:
    """Assets that it must keep count in every risk, so they are the strategy's whatever its `universe`."""
    universe, strategy = market.universe, variant.strategy
    with within("universe"):
        allowed = universe.groups(strategy.universe) | (not strategy.universe)
    allowed = without_unusable_futures(strategy.model, allowed, market, notes)
    valued = np.any([allowed & False, *(~np.isnan(each) for each in units.values())], axis=0)
    custody = custody_of(variant, universe, valued)
    with within("mandate"):
        return resolve(variant.mandate, universe, allowed | custody.frozen if custody else allowed, custody)


def _parity_notes(market: Market, mandate: ResolvedMandate, rows: slice) -> list[Note]:
    """Records the currencies and dates of a quoted market that have no quote."""
    if market.curves.basis is None or mandate.allowed_currencies.sum() == 1:
        return []
    items, dates = [], market.dates[rows]
    for at in np.flatnonzero(mandate.allowed_currencies):
        if len(missing := dates[~market.curves.basis.quoted[rows, at]]):
            items.append(
                f"{market.currencies[at]} on {len(missing)} of {len(dates)} dates, first {missing[0]}"
            )
    message = f"Forwards without a quote are priced by parity: {'; '.join(items)}."
    return [Note("priced_by_parity", message)] if items else []
