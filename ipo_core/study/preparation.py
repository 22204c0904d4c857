"""An experiment checked against its market: everything that can be refused is refused here."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ipo_core.arrays import Bools
from ipo_core.backtest.schedule import Schedule
from ipo_core.errors import InfeasibleError, InputError, LedgerError, Note, SolverError, within
from ipo_core.experiment.experiment import Data, Experiment
from ipo_core.experiment.sweep import Variant, by_currency, names_a_market, reads_a_market, variants
from ipo_core.market.assembly import with_digest
from ipo_core.market.calendar import row_of
from ipo_core.market.checks import check_market
from ipo_core.market.market import Market
from ipo_core.market.reading.folder import load_market
from ipo_core.market.synthetic import synthetic_market
from ipo_core.models.base.model import DecisionContext, Model
from ipo_core.portfolio.costs import CostRates, cost_rates
from ipo_core.portfolio.mandate import ResolvedMandate, resolve
from ipo_core.portfolio.weights import Weights
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.scenarios.tree import Scenarios

Job = Literal["frontier", "backtest", "scenarios", "rebalance"]


@dataclass(frozen=True, eq=False)
class Case:
    """One variant of one strategy, ready to run."""

    variant: Variant
    market: Market
    costs: CostRates
    mandate: ResolvedMandate
    source: ScenarioSource | None
    schedule: Schedule
    notes: tuple[Note, ...]

    @property
    def rows(self) -> tuple[int, ...]:
        """The market's rows on which it decides: one, unless this is a backtest."""
        return self.schedule.rows

    @property
    def last_row(self) -> int:
        return self.schedule.last_row

    @property
    def horizon(self) -> int:
        """Of the first decision, in periods."""
        return self.schedule.horizon(self.rows[0])

    @property
    def name(self) -> str:
        return self.variant.name

    @property
    def model(self) -> Model:
        return self.variant.strategy.model

    def scenarios(self, row: int) -> Scenarios | None:
        with self.running():
            return self.source.at(row) if self.source else None

    def context(
        self, row: int, scenarios: Scenarios | None, held: Weights | None = None, **more: Any
    ) -> DecisionContext:
        held = held or Weights.all_cash(self.market.universe)
        seed = self.variant.experiment.seed
        return DecisionContext(
            self.market.until(row), self.mandate, self.costs, held, scenarios, seed, **more
        )

    @contextmanager
    def running(self) -> Iterator[None]:
        """Puts the strategy's name into the errors raised inside."""
        try:
            yield
        except (InputError, InfeasibleError, SolverError, LedgerError) as error:
            raise type(error)(f"Strategy '{self.name}': {error}") from error


@dataclass(frozen=True, eq=False)
class Study:
    job: Job
    experiment: Experiment
    cases: tuple[Case, ...]
    notes: tuple[Note, ...]
    """About the markets."""

    @property
    def synthetic(self) -> bool:
        return any(case.market.synthetic for case in self.cases)

    def sharing(self) -> list[list[Case]]:
        """The cases, grouped so that each group has the same market, dates and scenarios."""
        groups: dict[tuple[Any, ...], list[Case]] = {}
        for case in self.cases:
            groups.setdefault((id(case.market), case.schedule, case.source and case.source.key), []).append(
                case
            )
        return list(groups.values())


def prepare(experiment: Experiment, job: Job, market: Market | None = None) -> Study:
    """Raises InputError for whatever would stop the job, short of solving. `market` replaces `data.path`."""
    markets: dict[str, Market] = {}
    cases: list[Case] = []
    notes: list[Note] = []
    with experiment.origin.locating():
        for key in experiment.sweep if market is not None else ():
            if names_a_market(key) or reads_a_market(key):
                with within("sweep", key):
                    raise InputError(
                        "it chooses or reads a market, but `market=` gives one. Remove one of them."
                    )
        every = variants(experiment)
        for variant in every:
            data = variant.experiment.data
            if data.canonical() not in markets:
                markets[data.canonical()] = _market(data, market)
                notes += check_market(markets[data.canonical()], data.accept)
        windows = (getattr(variant.strategy.scenarios, "window", 0) for variant in every)
        warm_up = [window for window in windows if window != 0]
        for variant in every:
            with _placed(variant):
                own = markets[variant.experiment.data.canonical()]
                cases += [_case(each, own, job, warm_up) for each in by_currency(variant, own.universe)]
        if job == "backtest":
            names = {strategy.name for strategy in experiment.strategies} | {case.name for case in cases}
            for case in cases:
                with within("evaluation"):
                    experiment.evaluation.check(names, case.market, case.rows[0], case.last_row)
        if job == "scenarios" and not any(case.source for case in cases):
            with within("strategies"):
                raise InputError(
                    "no strategy has `scenarios`. Add some, such as {kind: historical, window: 120}."
                )
    return Study(job, experiment, tuple(cases), tuple(dict.fromkeys(notes)))


def _market(data: Data, given: Market | None) -> Market:
    if given is not None:
        return _as_asked(data, given)
    if data.synthetic:
        with within("data", "base"):
            return synthetic_market(data.base, stale_after=data.stale_after)
    if data.path is None:
        with within("data"):
            raise InputError("it has no `path`. Name the market's folder there, or with --data.")
    return load_market(data.path, data.base, stale_after=data.stale_after, dialect=data.format)


def _as_asked(data: Data, market: Market) -> Market:
    """A Market that was given in place of files, with the keys of `data` applied to it."""
    if market.universe.base != data.base:
        with within("data", "base"):
            raise InputError(
                f"it is {data.base}, but the Market was built in {market.universe.base}. Change one."
            )
    if unread := [f"data.{key}" for key in ("path", "format") if getattr(data, key)]:
        note = Note(
            "market_given", f"`market=` gave the market, so {' and '.join(unread)} had no effect on it."
        )
        market = replace(market, notes=(*market.notes, note))
    return market if data.stale_after is None else with_digest(replace(market, stale_after=data.stale_after))


@contextmanager
def _placed(variant: Variant) -> Iterator[None]:
    """Moves an error from a block of the variant to where the user wrote that block."""
    try:
        yield
    except InputError as error:
        block, *rest = error.keys or ("",)
        own = block in ("model", "scenarios", "universe", "")
        if block in ("costs", "mandate") and rest:
            own = rest[0] in getattr(variant.strategy, str(block)).model_fields_set
        swept = [key for key in variant.swept if key.split(".")[:2] == [block, *rest[:1]]]
        if swept:
            error.keys = ("sweep", swept[0])
        elif own:
            error.keys = ("strategies", variant.number, *error.keys)
        raise


def _case(variant: Variant, market: Market, job: Job, windows: list[int | None]) -> Case:
    experiment, strategy = variant.experiment, variant.strategy
    notes: list[Note] = []
    if job == "backtest":
        with within("backtest"):
            schedule = _backtest_schedule(experiment, market, windows, notes)
    else:
        # Orders are for today, and are held until a backtest would trade again.
        today = job == "rebalance"
        as_of = None if today else experiment.frontier.as_of
        with within("frontier", "as_of"):
            last_row = (
                len(market.dates) - 1 if as_of is None else _row(market, as_of, "frontier.as_of", notes)
            )
        every = experiment.backtest.every if today else experiment.frontier.horizon
        schedule = Schedule.periodic(last_row, last_row, every)
    first_row = schedule.rows[0]
    market.require(fx_from=first_row, rates_from=first_row)
    with within("costs"):
        costs = cost_rates(variant.costs, market.universe)
    allowed = _allowed(strategy.universe, market)
    with within("mandate"):
        mandate = resolve(variant.mandate, market.universe, allowed)
    notes += [note for limit in mandate.limits for note in limit.notes]
    source = None
    if strategy.scenarios is not None:
        source = ScenarioSource(
            strategy.scenarios, market, allowed, schedule.horizon(first_row), experiment.seed, first_row
        )
        with within("scenarios"):
            source.check()
    elif strategy.model.needs_scenarios or job == "frontier":
        raise InputError(
            f"'{strategy.name}' needs `scenarios` here. Add some, such as {{kind: historical, window: 120}}."
        )
    with within("model"):
        strategy.model.canonical()  # reads the files that its keys name
        strategy.model.check(market, mandate, costs, strategy.scenarios)
    if job == "frontier" and experiment.frontier.targets:
        with within("frontier", "targets"):
            strategy.model.check_targets(experiment.frontier.targets)
    return Case(variant, market, costs, mandate, source, schedule, (*notes, *costs.notes))


def _allowed(names: list[str], market: Market) -> Bools:
    allowed = np.full(len(market.universe.assets), not names)
    for number, name in enumerate(names):
        with within("universe", number):
            allowed |= market.universe.group(name)
    return allowed


def _row(market: Market, date: Any, key: str, notes: list[Note], *, forward: bool = False) -> int:
    row = row_of(market.dates, date, forward=forward)
    if market.date_at(row) != date:
        notes.append(
            Note("date_moved", f"{key}: {date} is not a date of the market; used {market.date_at(row)}.")
        )
    return row


def _backtest_schedule(
    experiment: Experiment, market: Market, windows: list[int | None], notes: list[Note]
) -> Schedule:
    settings, last = experiment.backtest, len(market.dates) - 1
    first = max((window or 3 * market.periods_per_year for window in windows), default=0)
    if settings.start is not None:
        with within("start"):
            first = _row(market, settings.start, "backtest.start", notes, forward=True)
    if settings.end is not None:
        with within("end"):
            last = _row(market, settings.end, "backtest.end", notes)
    if first >= last:
        begins = settings.start or f"after a window of {first} returns"
        raise InputError(
            f"it would start {begins}, which is not before its end, {market.date_at(last)}. "
            "Start earlier, end later or shorten the window."
        )
    return Schedule.periodic(first, last, settings.every)
