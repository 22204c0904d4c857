"""One variant of one strategy, checked against its market."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from ipo_core.analysis.contributions import risk_parts
from ipo_core.analysis.forecaster import Forecaster, with_forecast
from ipo_core.analysis.stress import Stress, stresses
from ipo_core.backtest.execution import Bands, with_bands
from ipo_core.errors import InfeasibleError, InputError, LedgerError, Note, SolverError, some
from ipo_core.experiment.tuning import Tune
from ipo_core.experiment.variant import Variant
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.ledger.account import Account
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.flows import Flows
from ipo_core.ledger.option_programme import OptionProgramme
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.simulator import maturities
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.durations import duration_hedged
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.market.market import Market
from ipo_core.models.base.average import average
from ipo_core.models.base.compliance import breach_notes
from ipo_core.models.base.context import DecisionContext, holdable
from ipo_core.models.base.holding_period import Held, tracking_error
from ipo_core.models.base.model import Model
from ipo_core.orders.statement import Statement
from ipo_core.pathwise import PerPath, on_some_path
from ipo_core.scenarios.drawn import ArbitrageTest, Drawn
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.reference_set import ReferenceSet

Job = Literal["frontier", "backtest", "scenarios", "project", "rebalance", "check", "performance"]
ON_A_BOOK: tuple[Job, ...] = ("rebalance", "check")
"""The jobs that start from a holdings file."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a tuned strategy chooses among, and when."""

    settings: Tune
    untuned: Variant
    candidates: tuple[Variant, ...]
    """On the strategy's own dates."""
    trials: tuple["Case", ...]
    """Each candidate's own backtest, which begins a window before the first choice."""
    benchmark: "Case | None"
    """That of the strategy that they are measured against, if the metric needs one."""
    rows: tuple[int, ...]
    """Of the choices."""
    window: int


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
    job: Job
    references: ReferenceSet
    flows: Flows
    size_costs: SizeCosts
    windows: tuple[int | None, ...]
    """Of all the study's scenarios. The longest sets the default start."""
    options: OptionProgramme | None = None
    opening: Statement | None = None
    """The given book that its backtest starts from."""
    tuning: Tuning | None = None
    """With it, the other fields are those of one of the candidates."""
    members: tuple["Case", ...] = ()
    """The candidates whose portfolios it averages, in place of asking its own model."""

    @property
    def with_trials(self) -> list["Case"]:
        """Itself, and the other backtests that its choices rest on."""
        return [self, *filter(None, (*self.tuning.trials, self.tuning.benchmark))] if self.tuning else [self]

    def deciding_on(self, row: int) -> "Case":
        """With a decision on this row too."""
        if row in self.schedule.decision_dates:
            return self
        schedule = replace(self.schedule, decision_dates=tuple(sorted((*self.schedule.decision_dates, row))))
        source = self.source and replace(
            self.source, horizons={**self.source.horizons, row: schedule.horizon(row)}
        )
        return replace(self, schedule=schedule, source=source)

    @property
    def book(self) -> Book | None:
        return self.opening.book(self.market.until(self.rows[0]), self.costs) if self.opening else None

    @property
    def needs_history(self) -> bool:
        """Its decisions depend on more than its book and on what is quoted."""
        model, reads_scenarios = self.model, self.source is not None and not self._any_history
        return reads_scenarios or model.follows_mandate or model.reads_the_past(self.mandate.settings)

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
        if self.source is None:
            return None
        with self.running(row):
            return self.source.or_none_at(row) if self.job == "backtest" else self.source.at(row)

    def scenarios_key(self, row: int) -> tuple[object, ...]:
        """Equal for cases that have the same scenarios on that row."""
        source, may_be_none = self.source and self.source.key, (self.job == "backtest", row > self.rows[0])
        return self.market.digest, self.market.source, source, may_be_none, row, self.schedule.horizon(row)

    def costs_on(self, row: int, value: PerPath) -> CostRates:
        """For a book worth `value` in the base."""
        return self.size_costs.applied(self.costs, row, value)

    def context(
        self,
        row: int,
        scenarios: Scenarios | None,
        book: Book | None = None,
        account: Account | None = None,
        lag: int = 0,
        last: Weights | None = None,
        draw: "Draw | None" = None,
        **more: Any,
    ) -> DecisionContext:
        """On `row`, for a trade `lag` periods later, from a settled book or the capital in base cash.

        `last` are the weights of the last decision. `draw` gives the scenarios of its members.
        """
        if self.members:
            more["members"] = tuple(
                partial(each._own_context, draw or Case.scenarios, row, book, account, lag, last, more.copy())
                for each in self.members
            )
        market, schedule, account = self.market, self.schedule, account or Account(self.flows.capital)
        if lag:
            more["trading"] = False  # which markets will be open on the day of the trade is not known
        times = tuple(maturities(market, schedule, row + lag))
        marks = book.marks if book else None
        if marks and lag:
            marks = replace(marks, left=marks.left - market.time_ahead(lag, row))
        past, funding = market.until(row), account.funding_ratio
        funding = self.references.funding_ratio(row, account.value) if funding is None else funding
        references = {} if market.has_paths else self.references.today(row, scenarios, funding)
        if scenarios and self.source and isinstance(self.source.generator, Drawn):
            more["redrawn"] = partial(
                self._redrawn, row, scenarios, book, account, more | {"lag": lag, "last": last}
            )
        own = self.references.of_date(self.references.own, row, scenarios) if self.references.own else None
        if scenarios and self.references.indices:
            scenarios = scenarios.first_assets(len(market.universe.assets))
        if self.options and "new_options" not in more:
            dealer = book or Book.in_cash(market, row)
            if market.frequency == "daily" and not more.get("trading", True):
                dealer = dealer.ignoring_holidays()
            more["new_options"] = self.options.offer(dealer, last, lag)
        described = None if self._any_history else scenarios
        mandate = self.mandate.with_currencies(holdable(past, self.mandate.allowed, described).currencies)
        return DecisionContext(
            past,
            mandate.against(references["benchmark"].weights if "benchmark" in references else None),
            self.costs_on(row, account.value).rolled(schedule.rolls_before_next(row + lag - schedule.lag)),
            book.weights if book else Weights.all_cash(market.universe),
            scenarios,
            self.variant.experiment.seed,
            any_history=self._any_history,
            given_terms=ForwardTerms(market.universe.pairs, times, marks, market.prices.shape[1:-1]),
            tenor=schedule.tenor.years * market.calendar.time_a_year if schedule.tenor else None,
            references=references,
            own_benchmark=own,
            relative_to=self.model.reference,
            inflow=account.inflow,
            flows_ahead=partial(self.flows.ahead, past, lag, account.value) if self.flows.amounts else None,
            option_programme=self.options,
            funding_ratio=funding,
            first_date=market.date_at(self.rows[0]),
            **more,
        ).with_forced_loan(last)

    def _own_context(self, draw: "Draw", row: int, *given: Any) -> DecisionContext:
        *state, more = given
        return self.context(row, draw(self, row), *state, **more)

    @property
    def _any_history(self) -> bool:
        if self.job in ("frontier", "scenarios"):
            return False
        own = self.model.holds_any_history(self.mandate.settings, in_backtest=self.job == "backtest")
        return own or self.job == "check"

    def _redrawn(
        self,
        row: int,
        scenarios: Scenarios,
        book: Book | None,
        account: Account,
        more: dict[str, Any],
        size: int,
    ) -> DecisionContext:
        assert self.source
        source = replace(self.source, generator=self.source.generator.model_copy(update={"reduce_to": None}))
        fit = replace(scenarios.fitted, counts=(size,), arbitrage=ArbitrageTest(test=False))
        fresh = source.drawn(row, fit, scenarios.subset, f"|fresh {scenarios.stream}")
        return self.context(row, fresh, book, account, **more)

    def decide(self, context: DecisionContext) -> Decision:
        if self.members:
            decisions = [
                each.decide(own) for each, own in zip(self.members, context.of_members(), strict=True)
            ]
            return self.reviewed(average(decisions, context, self.model), context)
        if context.held.open_options and self.model.option_ratios == "none":
            raise InputError("the book holds options, which this model cannot value. Choose another.")
        if self.model.holds_assets and (outside := (context.held.assets != 0) & ~self.mandate.allowed).any():
            names = some(np.array(context.universe.assets)[on_some_path(outside)])
            raise InputError(f"it keeps {names}, which its `universe` leaves out. Widen that.")
        if (custody := self.mandate.custody) and context.has_scenarios:
            kept = custody.untraded(context.today) & on_some_path(context.held.assets != 0)
            if (unseen := kept & ~context.eligible).any():
                raise InputError(
                    f"it must keep {some(np.array(context.universe.assets)[unseen])}, with too little "
                    "history for its scenarios, and would take that as riskless. Shorten scenarios.window, "
                    "start later, or add earlier prices."
                )
        return self.reviewed(self.model.decide(context).noting(*context.left_out()), context)

    def ready_to_trade(
        self, decision: Decision, context: DecisionContext, *, settled: PerPath, bands: Bands | None = None
    ) -> Decision:
        """With its bands and its forecast, on the trade's date. `settled`: cash came or went today."""
        bound, own = self.model.follows_mandate, context.first_stage if decision.first_stage else context
        decision, held = with_bands(decision, own, bands or self.variant.bands, settled=settled, bound=bound)
        if held is None or self.market.has_paths:
            return decision

        def with_outlook(decision: Decision) -> Decision:
            if context.has_scenarios:
                decision = with_forecast(decision, held, self.model, Forecaster(context), first_stage=True)
            return decision if bound else decision.noting(*breach_notes(own, held))

        return context.diagnosed(decision, with_outlook)

    def decide_and_trade(self, context: DecisionContext, *, settled: PerPath) -> Decision:
        """Both, when there is no lag."""
        return self.ready_to_trade(self.decide(context), context, settled=settled)

    def reviewed(self, decision: Decision, context: DecisionContext) -> Decision:
        """The decision with where its risk is, and with how it stands against the references."""
        weights, figures = decision.weights, decision.until_next_trade
        decision = _against_references(decision, context)
        if not (weights and figures):
            return decision
        own = context.first_stage if decision.first_stage else context

        def with_parts(decision: Decision) -> Decision:
            parts = risk_parts(own, self.model.measure(), Held.of(own, weights), figures.relative_to)
            return replace(decision, risk_parts=parts)

        return context.diagnosed(decision, with_parts)

    def stresses(self, context: DecisionContext) -> list[Stress]:
        experiment, calendar = self.variant.experiment, self.market.calendar
        every = experiment.backtest.every
        programme = self.variant.forwards.in_force(
            calendar, every, has_default_tenor=self.model.has_default_tenor
        )
        return stresses(context, experiment.stress, every, programme)

    @contextmanager
    def running(self, row: int | None = None) -> Iterator[None]:
        """Puts the strategy's name, and the date of `row`, into the errors raised inside."""
        try:
            yield
        except (InputError, InfeasibleError, SolverError, LedgerError) as error:
            date = "" if row is None else str(self.market.date_at(row))
            when = "" if date in str(error) else f", on {date}"
            raise type(error)(f"Strategy '{self.variant.label}'{when}: {error}") from error


Draw = Callable[[Case, int], Scenarios | None]
"""Gives a case's scenarios on a row of its market."""


def _against_references(decision: Decision, context: DecisionContext) -> Decision:
    """The decision with its tracking error in sample, and the funding ratio that it started from."""
    benchmark, liabilities = context.references.get("benchmark"), context.references.get("liabilities")
    if decision.weights and benchmark and benchmark.is_in_scenarios and decision.tracking_error is None:
        own = context.first_stage if decision.first_stage and context.mandate.risk_limits else context
        decision = replace(decision, tracking_error=tracking_error(own, decision.weights))
    if liabilities:
        decision = replace(decision, funding_ratio=float(context.funding_ratio))
    if decision.weights and liabilities and liabilities.valuation and liabilities.valuation.worth:
        owed, held = liabilities.valuation, decision.weights.assets * context.funding_ratio
        figures = {
            "liability_duration": owed.duration,
            "duration_hedged": duration_hedged(context.universe, held, owed),
        }
        decision = replace(decision, diagnostics={**decision.diagnostics, **figures})
    return decision
