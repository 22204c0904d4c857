"""A book that a strategy is given: what it starts with, what it may not trade, and its collateral."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.variant import Variant
from ipo_core.importer.asset_values import read_asset_values
from ipo_core.ledger.custody import Custody
from ipo_core.ledger.schedule import Schedule
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.orders.dates import DealDates
from ipo_core.orders.holdings import holdings_date, read_holdings
from ipo_core.orders.statement import Statement
from ipo_core.study.case import Job
from ipo_core.study.scheduling import schedule_of

_DAYS_APART = 5
"""Weekends and holidays put a statement's date up to so far from the market's."""


def custodian_units(variant: Variant, market: Market) -> tuple[dict[int, Floats], list[Note]]:
    """From `backtest.values`, by the row on which they are known: (assets,) units, and NaN for no news."""
    if (path := variant.experiment.backtest.values) is None:
        return {}, []
    with within("backtest", "values"):
        return read_asset_values(path, market, variant.experiment.data.format)


def custody_of(variant: Variant, universe: Universe, valued: Bools) -> Custody | None:
    """`valued` are the assets that a custodian's values give. None if the strategy has a free hand."""
    model, collateral = variant.strategy.model, variant.collateral
    with within("mandate", "frozen"):
        frozen = universe.groups(variant.mandate.frozen) | valued
    with within("collateral"):
        band = collateral.band
        with within("from"):
            named = universe.groups(collateral.sources)
            if collateral.sources and not (named & ~universe.futures).any():
                raise InputError("selling a future raises no cash. Name other assets.")
    if not (frozen.any() or model.holds_assets or band):
        return None
    if model.without_custody:
        with within("model"):
            raise InputError(f"it takes no frozen assets and no collateral: {model.without_custody}.")
    sources = (named if collateral.sources else ~universe.private) & ~universe.futures
    return Custody(frozen, model.holds_assets, band, sources, variant.mandate.max_borrowing)


def require_book(custody: Custody | None, job: Job) -> None:
    """For a job that would start from cash."""
    if custody and (custody.holds or custody.frozen.any()):
        remedy = {
            "backtest": "Give `backtest.holdings`.",
            "project": "Pass --holdings, without `replay`.",
        }.get(job, "Run a backtest or orders, or fix the assets by `weights` of `mean_risk`.")
        with within("model") if custody.holds else within("mandate", "frozen"):
            raise InputError(f"it keeps assets as they are, but this run starts from cash. {remedy}")


def starting_on_its_book(variant: Variant, market: Market, valued: list[int], *, later: bool) -> Variant:
    """The date of its holdings, or else of its first values, is the default of `backtest.start`.

    Holdings that are `later` move the start, from which the forwards' rolls still count.
    """
    experiment, settings = variant.experiment, variant.experiment.backtest
    day = market.date_at(min(valued)) if valued and not settings.start else None
    with within("backtest", "holdings"):
        if settings.holdings:
            day = holdings_date(settings.holdings, market, experiment.data.format, experiment.holdings) or day
        if day is None:
            return variant
        near = market.date_at(int(np.abs(market.dates - np.datetime64(day)).argmin()))
        start = settings.start or near
        is_later = later and near > start
        if abs(day - (near if is_later else start)) > dt.timedelta(_DAYS_APART):
            raise InputError(
                f"they are of {day}, but the run would start on {start}. Set backtest.start to their date, "
                "which must be one of the market's."
            )
    variant = variant.with_backtest(start=near if is_later else start)
    return replace(variant, rolls_from=start) if is_later else variant


def deal_dates(variant: Variant, market: Market, row: int) -> DealDates:
    """As orders would have had them on that row."""
    past = market.until(row)
    schedule = schedule_of(variant, past, "check", (), [])
    return DealDates(past, schedule, variant.experiment.backtest.every, past.date)


def opening_statement(
    variant: Variant, market: Market, schedule: Schedule, units: dict[int, Floats], notes: list[Note]
) -> Statement | None:
    """The holdings at the start. Without them, the values known by then, and the pool at its target."""
    experiment, first = variant.experiment, schedule.rows[0]
    data, path = experiment.data, experiment.backtest.holdings
    if path:
        with within("backtest", "holdings"):
            dates, shorts = deal_dates(variant, market, first), _may_short(variant)
            book, read = read_holdings(
                path, dates, data.format, data.accept, experiment.holdings, shorts=shorts
            )
        notes += read
        return book
    if not units:
        return None
    held = np.zeros(len(market.universe.assets))
    for row in sorted(row for row in units if row <= first):
        held = np.where(np.isnan(units[row]), held, units[row])
    nothing, past = np.zeros(len(market.currencies)), market.until(first)
    assets = np.nan_to_num(held * market.prices[first])
    book = Statement(assets, nothing, (), np.full(len(held), np.nan), {}, {}, {})
    if not book.wealth(past) > 0:
        with within("backtest", "values"):
            raise InputError(f"there is none by {past.date}. Start later, or give `backtest.holdings`.")
    pool = variant.collateral.target or 0.0
    return replace(book, cash=book.wealth(past) * pool / (1 - pool) * np.eye(len(nothing))[0])


def _may_short(variant: Variant) -> bool:
    """A short that nobody expects may be a wrong sign."""
    least, mandate = variant.mandate.min_weight, variant.mandate
    allowed = min(least.values() if isinstance(least, dict) else [least], default=0) < 0
    return allowed or bool(mandate.frozen) or not variant.strategy.model.follows_mandate
