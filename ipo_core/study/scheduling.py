"""Finds an experiment's dates on its market's calendar."""

import datetime as dt
from collections.abc import Sequence
from functools import partial

from ipo_core.errors import InputError, Note, within
from ipo_core.experiment.experiment import Backtest
from ipo_core.experiment.variant import Variant
from ipo_core.ledger.schedule import HedgeProgramme, Schedule
from ipo_core.market.calendar import USUAL_YEAR, row_of
from ipo_core.market.market import Market
from ipo_core.study.case import ON_A_BOOK, Job


def schedule_of(
    variant: Variant,
    market: Market,
    job: Job,
    windows: Sequence[int | None],
    notes: list[Note],
    block: str = "forwards",
) -> Schedule:
    """Of the forwards, or of the `options`. Moved dates go into `notes`.

    `windows` are those of all the strategies, which start together.
    """
    backtest, frontier = variant.experiment.backtest, variant.experiment.frontier
    calendar, today = market.calendar, len(market.dates) - 1
    every = frontier.horizon if job in ("frontier", "scenarios") else backtest.every
    own = variant.forwards
    if block == "options":
        own = HedgeProgramme(tenor=variant.options.tenor or own.tenor)
    programme = own.in_force(calendar, every, has_default_tenor=variant.strategy.model.has_default_tenor)
    between = partial(Schedule.of, calendar, every=every, programme=programme, block=block)
    if job == "backtest":
        lag = default_lag(variant, market, notes) if backtest.lag is None else backtest.lag
        with within("backtest"):
            first, last = _span(backtest, market, windows, lag, notes)
        return between(first, last, lag=lag, rolls_from=variant.anchor_row(market))
    if job in (*ON_A_BOOK, "project"):
        # Orders are for today, and are held until a backtest would trade again. They share its roll dates.
        start = variant.rolls_from or backtest.start
        known = start is not None and market.date_at(0) <= start <= market.date
        rolls_from = row_of(market.dates, start, forward=True) if start and known else None
        return between(today, today, rolls_from=rolls_from)
    with within("frontier", "as_of"):
        row = today if frontier.as_of is None else row_on(market, frontier.as_of, "frontier.as_of", notes)
    return between(row, row)


def default_lag(variant: Variant, market: Market, notes: list[Note]) -> int:
    """Tokyo has closed when New York's price of the same date is made, so that date cannot trade on both."""
    several_zones = market.frequency == "daily" and len(set(market.universe.currency_of.tolist())) > 1
    if not (several_zones and variant.strategy.model.reads_the_past(variant.mandate)):
        return 0
    message = "It trades one day after it decides, since markets close at different hours (backtest.lag)."
    notes.append(Note("lag_assumed", message))
    return 1


def default_start(market: Market, windows: Sequence[int | None]) -> int:
    """The first row that has each of these windows before it. None stands for three years."""
    return max((window or 3 * USUAL_YEAR[market.frequency] for window in windows), default=0)


def _span(
    settings: Backtest, market: Market, windows: Sequence[int | None], lag: int, notes: list[Note]
) -> tuple[int, int]:
    first, last = default_start(market, windows), len(market.dates) - 1
    if settings.start is not None:
        with within("start"):
            first = row_on(market, settings.start, "backtest.start", notes, forward=True)
    if settings.end is not None:
        with within("end"):
            last = row_on(market, settings.end, "backtest.end", notes)
    if first >= last:
        begins = settings.start or f"after a window of {first} returns"
        raise InputError(
            f"it would start {begins}, which is not before its end, {market.date_at(last)}. "
            "Start earlier, end later or shorten the window."
        )
    if first + lag >= last:
        with within("lag"):
            raise InputError(
                f"the backtest has only {last - first} periods, so with a lag of {lag} it would never trade. "
                "Lower it."
            )
    return first, last


def row_on(market: Market, date: dt.date, key: str, notes: list[Note], *, forward: bool = False) -> int:
    row = row_of(market.dates, date, forward=forward)
    if market.date_at(row) != date:
        notes.append(
            Note("date_moved", f"{key}: {date} is not a date of the market; used {market.date_at(row)}.")
        )
    return row
