"""A holdings file checked against an experiment: what orders and a check of the book both start from."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools
from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.experiment.experiment import Experiment
from ipo_core.ledger.account import Account, can_pay
from ipo_core.ledger.book import Book
from ipo_core.ledger.size_costs import SizeCosts
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.checks import check_market
from ipo_core.market.market import Market
from ipo_core.market.synthetic import synthetic_market
from ipo_core.models.base.context import DecisionContext
from ipo_core.orders.dates import DealDates
from ipo_core.orders.freshness import check_age, check_holdings_date, is_history
from ipo_core.orders.holdings import read_holdings
from ipo_core.orders.statement import Statement
from ipo_core.runs.steps import Executor
from ipo_core.runs.tuning import as_chosen
from ipo_core.scenarios.generator import shared_history
from ipo_core.scenarios.generators.historical import Historical
from ipo_core.scenarios.source import ScenarioSource
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.building import cap_measures, check_path
from ipo_core.study.case import Case, Job
from ipo_core.study.derivatives import quotes_of
from ipo_core.study.preparation import Study, prepare
from ipo_core.study.tuning import from_book
from ipo_core.study.usage import holding

_YEARS_OF_HISTORY = 5


@dataclass(frozen=True, eq=False)
class RealBook:
    study: Study
    """With one case."""
    statement: Statement
    dates: DealDates
    flow: float = 0.0
    """The amount of the base to invest, or below 0 to raise. It is not in the statement."""

    @property
    def case(self) -> Case:
        return self.study.cases[0]

    @property
    def with_flow(self) -> Statement:
        cash = self.statement.cash
        return replace(self.statement, cash=cash + self.flow * np.eye(len(cash))[0])

    def context(self, scenarios: Scenarios | None, book: Book, flow: float = 0.0) -> DecisionContext:
        """For a decision from this `book`, whose cash holds the `flow`."""
        case, held = self.case, book.weights
        inflow = flow / book.wealth * np.eye(len(held.cash))[0] if flow else None
        funding = case.references.funding_ratio_after(book.wealth - flow, flow)
        account = Account(book.wealth, inflow, funding)
        options = None
        if case.options:
            left = self.dates.time_to_expiry(self.dates.new_expiry(self.statement.options))
            options = case.options.offer(book, due=book.curve.time + left)
        context = case.context(
            case.last_row, scenarios, book, account, first_purchase=not held.assets.any(), new_options=options
        )
        return replace(context, given_terms=book.terms(self.dates.maturities(self.statement.forwards)))

    def history(self, assets: Bools) -> Scenarios:
        """Past returns as scenarios, from the years that these assets and those held share."""
        case, row = self.case, self.case.last_row
        market, needed = case.references.widened(case.market, assets | (self.statement.assets != 0))
        described = needed | case.references.widened(case.market, case.mandate.allowed)[1]
        for path in case.references.paths.values():
            described[: len(path.members)] |= path.members
        longest = shared_history(market, needed if needed.any() else described)
        window = min(longest, _YEARS_OF_HISTORY * USUAL_YEAR[market.frequency])
        generator = Historical(kind="historical", window=window)
        source = ScenarioSource(generator, market, described, case.horizon, 0, row, {row: case.horizon}, True)
        with case.running():
            check_path(cap_measures(case.mandate), source)
            return source.at(row)


def read_book(
    job: Job,
    experiment: Experiment,
    holdings: Path,
    *,
    today: dt.date | None,
    as_of: dt.date | None = None,
    saved: dt.date | None = None,
    max_age_days: int | None = None,
    strategy: str | None = None,
    market: Market | None = None,
    flow: float = 0.0,
    executor: Executor | None = None,
) -> RealBook:
    """Raises InputError for whatever would stop the job, short of solving.

    `saved` is the day on which the file was last written. It stands in for a date that the file lacks.
    A tuned strategy makes its choice on the `executor`. Without one, the book is only checked.
    """
    today, as_of = (day and pd.Timestamp(day).date() for day in (today, as_of))
    if as_of and today and as_of > today:
        raise InputError(f"--as-of is {as_of}, which is after today. Give {today} or an earlier day.")
    study = prepare(experiment, job, market, as_of)
    case = case_named(study, strategy)
    read = partial(
        _book_of,
        holdings=holdings,
        today=today,
        as_of=as_of,
        saved=saved,
        max_age_days=max_age_days,
        flow=flow,
    )
    real = read(replace(study, cases=(case,)))
    if case.tuning:
        study = replace(study, cases=(from_book(case, real.statement),))
        return read(as_chosen(study, executor)) if executor else real
    return real


def _book_of(
    study: Study,
    *,
    holdings: Path,
    today: dt.date | None,
    as_of: dt.date | None,
    saved: dt.date | None,
    max_age_days: int | None,
    flow: float,
) -> RealBook:
    (case,), experiment, job = study.cases, study.experiment, study.job
    today, notes = _today(case.market, today, as_of)
    day = case.market.date if is_history(case.market, today) else today
    dates = DealDates(
        case.market,
        case.schedule,
        case.variant.experiment.backtest.every,
        day,
        case.options.schedule if case.options else None,
    )
    data = case.variant.experiment.data
    shorts = job == "check" or case.model.may_short(case.mandate) or bool(case.variant.mandate.frozen)
    book, read = read_holdings(holdings, dates, data.format, data.accept, experiment.holdings, shorts=shorts)
    notes += _checked_series(case.market, book, data.accept)
    buyable = case.mandate.allowed & (job != "check")
    notes += check_age(case.market, book, buyable, today, max_age_days, as_of=bool(as_of))
    if as_of and book.date and book.date > as_of:
        raise InputError(f"{holdings}: the holdings are of {book.date}. Give those of {as_of} or before.")
    check_holdings_date(holdings, book.date, saved, case.market, today, max_age_days)
    halted = tuple(np.flatnonzero((book.assets != 0) & ~case.market.live()).tolist())
    with experiment.origin.locating(), within("costs"):
        traded = case.mandate.allowed | (book.assets != 0)
        size_costs = SizeCosts.of(case.variant.costs, case.market, traded, slice(-1, None))
    case = replace(case, market=replace(case.market, halted=halted), size_costs=size_costs)
    dates = replace(dates, market=case.market)
    _check_flow(case, book, flow)
    if case.references.cash_flows:
        with experiment.origin.locating():
            case.references.cash_flows.check_size(book.wealth(case.market))
    return RealBook(replace(study, cases=(case,), notes=(*study.notes, *read, *notes)), book, dates, flow)


def case_named(study: Study, strategy: str | None) -> Case:
    """Without a name, a check takes the first strategy that keeps to the experiment's own mandate."""
    cases, experiment = {case.name: case for case in study.cases}, study.experiment
    place = experiment.origin.place(("strategies",))
    if strategy is not None and strategy not in cases:
        raise InputError(f"{place}: none is named '{strategy}'. {nearest(strategy, cases)}")
    if strategy is not None or len(cases) == 1:
        return cases[strategy] if strategy else study.cases[0]
    for case in study.cases if study.job == "check" else ():
        if case.variant.mandate == experiment.mandate:
            return case
    one = "each has its own mandate" if study.job == "check" else "a real book follows one strategy"
    raise InputError(f"{place}: {one}. Name it with --strategy: {', '.join(list(cases)[:20])}.")


def _today(market: Market, today: dt.date | None, as_of: dt.date | None) -> tuple[dt.date, tuple[Note, ...]]:
    if as_of or market.synthetic:  # the synthetic market has no present
        return as_of or market.date, ()
    message = f"No `today` is given, so {market.date} stands for it, however old it is."
    return (today, ()) if today else (market.date, (Note("today_assumed", message),))


def _check_flow(case: Case, book: Statement, flow: float) -> None:
    market, worth = case.market, book.wealth(case.market)
    if not np.isfinite(flow):
        raise InputError(f"the amount to invest or raise is {flow}. Give a number.")
    if flow < 0 and not can_pay(book.book(market), case.costs_on(case.last_row, worth), -flow / worth):
        raise InputError(
            f"{market.universe.base} {-flow:,.2f} cannot be raised from a book worth {worth:,.2f}, once the "
            "costs of selling are paid. Raise less."
        )


def _checked_series(market: Market, book: Statement, accept: Collection[str]) -> tuple[Note, ...]:
    """The book may hold assets and currencies that the strategy does not use."""
    held = holding(market, book.assets != 0, (market.currencies[at] for at in book.currencies(market)))
    currencies, today = (
        np.array([deal.currency for deal in book.options], dtype=np.intp),
        len(market.dates) - 1,
    )
    used = held, quotes_of(market, [market.currencies[at] for at in currencies])
    check_market(market, accept, [each.between(today, today) for each in used], orders=True)
    if not (book.options and market.surfaces):
        return ()
    return tuple(
        market.surfaces.check(currencies, slice(today, today + 1), max(each.left for each in book.options))
    )


def synthetic_holdings() -> pd.DataFrame:
    """A synthetic book in the synthetic market: every asset, some cash and one open forward."""
    market = synthetic_market()
    amounts = np.round(1e7 / market.spot()[market.universe.currency_of], -3)
    rows = [
        ("asset", name, amount, np.nan) for name, amount in zip(market.universe.assets, amounts, strict=True)
    ]
    rate = round(1.01 * market.spot()[market.universe.currency_index("EUR")], 4)
    rows += [("cash", "USD", 2e6, np.nan), ("cash", "GBP", 5e5, np.nan), ("forward", "EURUSD", -1e7, rate)]
    return pd.DataFrame(rows, columns=["kind", "name", "amount", "rate"])
