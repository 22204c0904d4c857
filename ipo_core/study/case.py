"""One variant of one strategy, checked against its market."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

from ipo_core.backtest.execution import with_bands
from ipo_core.backtest.schedule import Schedule
from ipo_core.backtest.simulator import maturities
from ipo_core.errors import InfeasibleError, InputError, LedgerError, Note, SolverError
from ipo_core.experiment.sweep import Variant
from ipo_core.market.market import Market
from ipo_core.models.base.model import DecisionContext, Model, holdable
from ipo_core.portfolio.book import Book
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.forward_terms import ForwardTerms
from ipo_core.portfolio.mandate import ResolvedMandate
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
    job: Job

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

    def context(
        self, row: int, scenarios: Scenarios | None, book: Book | None = None, **more: Any
    ) -> DecisionContext:
        """For a decision on `row`, from a book whose due contracts are settled, or from base cash."""
        market, schedule = self.market, self.schedule
        if schedule.lag:
            more["trading"] = False  # which markets will be open on the day of the trade is not known
        times = tuple(maturities(market, schedule, row + schedule.lag))
        marks = book.marks if book else None
        if marks and schedule.lag:
            marks = replace(marks, left=marks.left - market.time_ahead(schedule.lag, row))
        past = market.until(row)
        subset = scenarios.subset if scenarios else holdable(past, self.mandate.allowed)
        return DecisionContext(
            past,
            self.mandate.reaching(subset.currencies),
            self.costs.rolled(schedule.rolls_before_next(row)),
            book.weights if book else Weights.all_cash(market.universe),
            scenarios,
            self.variant.experiment.seed,
            given_terms=ForwardTerms(market.universe.pairs, times, marks),
            **more,
        )

    def decide(self, context: DecisionContext, *, settled: bool) -> Decision:
        """The model's decision, with the strategy's tolerance bands. `settled`: a contract was paid today."""
        decision = self.model.decide(context).noting(*context.left_out())
        return with_bands(
            decision, context, self.variant.bands, settled=settled, bound=self.model.follows_mandate
        )

    @contextmanager
    def running(self, row: int | None = None) -> Iterator[None]:
        """Puts the strategy's name, and the date of `row`, into the errors raised inside."""
        try:
            yield
        except (InputError, InfeasibleError, SolverError, LedgerError) as error:
            date = "" if row is None else str(self.market.date_at(row))
            when = "" if date in str(error) else f", on {date}"
            raise type(error)(f"Strategy '{self.name}'{when}: {error}") from error
