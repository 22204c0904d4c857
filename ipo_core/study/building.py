"""Checks one variant against its market, and makes it a Case."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ipo_core.analysis.episodes import StressTest, episodes
from ipo_core.analysis.stress import moves_of
from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.variant import OVERRIDDEN, Variant
from ipo_core.ledger.costs import cost_rates
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.mandate.mandate import ResolvedMandate, resolve
from ipo_core.market.market import Market
from ipo_core.market.paths import one_path
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generators.historical import Historical
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.study.case import ON_A_BOOK, Case, Job
from ipo_core.study.derivatives import leverage_notes, option_programme, without_unusable_futures
from ipo_core.study.given_book import (
    custodian_units,
    custody_of,
    opening_statement,
    starting_on_its_book,
)
from ipo_core.study.money import money_of
from ipo_core.study.reference_set import Paths, ReferenceSet
from ipo_core.study.scheduling import schedule_of


@contextmanager
def placed(variant: Variant) -> Iterator[None]:
    """Moves an error from a block of the variant to where the user wrote that block."""
    try:
        yield
    except InputError as error:
        block, *rest = error.keys or ("",)
        own = block in ("model", "scenarios", "universe", "tune", "")
        if block in OVERRIDDEN and rest:
            own = rest[0] in getattr(variant.strategy, str(block)).model_fields_set
        swept = [key for key in variant.swept if key.split(".")[:2] == [block, *rest[:1]]]
        if tuned := [key for key in variant.tuned if key.split(".")[:2] == [block, *rest[:1]]]:
            error.keys = ("strategies", variant.number, "tune", "grid", tuned[0])
        elif swept:
            error.keys = ("sweep", swept[0])
        elif own:
            error.keys = ("strategies", variant.number, *error.keys)
        raise


def build_case(
    variant: Variant,
    market: Market,
    job: Job,
    windows: tuple[int | None, ...],
    paths: Paths,
    *,
    own_book: bool = True,
) -> Case:
    """Without `own_book`, a backtest does not start from the book that its keys give."""
    units, notes = custodian_units(variant, market)
    if job in ("backtest", "performance") and own_book:
        variant, job = (
            starting_on_its_book(variant, market, list(units), later=job == "performance"),
            "backtest",
        )
    if job == "frontier" and not (variant.strategy.scenarios or variant.strategy.model.needs_scenarios):
        whose = "those of the first strategy that has some" if variant.scored_on else "history"
        notes.append(Note("scenarios_assumed", f"It has no `scenarios`, so it is scored on {whose}."))
        variant = variant.with_strategy(scenarios=variant.scored_on or Historical(kind="historical"))
    schedule = schedule_of(variant, market, job, windows, notes)
    first_row = schedule.rows[0]
    market.require_base_rate(first_row)
    opening = (
        opening_statement(variant, market, schedule, units, notes) if job == "backtest" and own_book else None
    )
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
    elif strategy.model.needs_scenarios:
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
    flows = replace(
        flows, units={row: own for row, own in units.items() if (opening or not own_book) and row > first_row}
    )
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
    own = build_case(
        case.variant, one_path(market, 0) if market.has_paths else market, case.job, case.windows, {}
    )
    if market.has_paths:
        rows = slice(own.rows[0], own.last_row + 1)
        size_costs = SizeCosts.of(own.variant.costs, market, own.mandate.allowed, rows)
        costs = own.costs.for_pairs_of(market.universe)
        own = replace(own, market=market, costs=costs, size_costs=size_costs)
        own = replace(own, references=own.references.on_paths(market), source=None)
    return own


def case_as(case: Case, variant: Variant) -> Case:
    """The same strategy on the same market, with other settings."""
    return build_case(variant, case.market, case.job, case.windows, {})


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
