"""Money in and out of a fund: the experiment's keys, and the same on a market's calendar."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note, nearest, within
from ipo_core.importer.dialect import Dialect
from ipo_core.importer.flows import read_flows
from ipo_core.ledger.benefits import Benefits
from ipo_core.market.calendar import LENGTHS, CalendarPeriod, Dates
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath, at_least, base_of, total, with_base
from ipo_core.settings import Currency, Date, Number, Settings

_YEARS_AHEAD = 50
"""How far beyond the data flows are kept, for the models that plan."""
_MOST_TIMES = 100
"""A flow that is this many times the default capital of 1 was meant for a real one."""


class RecurringFlow(Settings):
    """It is paid on the market's last date of each calendar period after the start."""

    amount: Number | None = None
    """An amount of its currency. Positive is received."""
    share: Annotated[Number, Field(gt=-1, le=1)] | None = None
    """A share of the fund's value on each date, in place of an amount."""
    currency: Currency | None = None
    """Any currency of fx.csv. Default: the base."""
    every: CalendarPeriod = "month"
    """It is paid on the market's last date in each such period after the backtest's start."""
    growth: Annotated[Number, Field(gt=-1, le=1)] = 0.0
    """The yearly growth of an amount, counted from its first payment in the backtest."""
    start: Date | None = None
    """The first date on which it may be paid."""
    end: Date | None = None
    """The last date on which it may be paid."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.amount is None) == (self.share is None):
            raise ValueError("Give either amount or share")
        if self.growth and self.amount is None:
            raise ValueError("growth is for an amount. Remove it")
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end. Correct one")
        return self


@dataclass(frozen=True, eq=False)
class Flows:
    """By market row, also beyond the run's end. Arrays are over the market's currencies."""

    capital: float = 1.0
    amounts: Mapping[int, Floats] = field(default_factory=dict)
    """In each currency."""
    shares: Mapping[int, Floats] = field(default_factory=dict)
    """Of the book's value."""
    units: Mapping[int, Floats] = field(default_factory=dict)
    """(assets,): what a custodian says is held, or NaN. Any difference from the book is a flow in kind."""

    def __contains__(self, row: int) -> bool:
        return row in self.amounts or row in self.shares

    @property
    def key(self) -> tuple[object, ...]:
        parts = (
            sorted((row, each.tobytes()) for row, each in part.items())
            for part in (self.amounts, self.shares, self.units)
        )
        return self.capital, *parts

    def on(self, market: Market, row: int, value: PerPath) -> Floats:
        """The base value of what arrives in each currency on `row`, in a book worth `value` until then."""
        return self.amounts.get(row, 0.0) * market.curves.spot[row] + self.shares.get(row, 0.0) * value

    def after(self, market: Market, first_row: int, values: Floats) -> Floats:
        """(dates, ...): these `values` of a fund once each date's flows are paid, and at least 0."""
        return np.array(
            [
                (value > 0) * at_least(value + total(self.on(market, row, value)), 0.0)
                if row in self
                else value
                for row, value in enumerate(values, first_row)
            ]
        )

    def ahead(self, market: Market, lag: int, value: float, after: int, until: int) -> Floats:
        """(the universe's currencies,): the amounts due in these periods from a trade, as shares of `value`.

        `market` ends `lag` periods before that trade, and gives the exchange rates.
        """
        row = len(market.dates) - 1 + lag
        due = (self.amounts.get(later, 0.0) for later in range(row + after + 1, row + until + 1))
        return in_universe(
            market, sum(due, np.zeros(len(market.currencies))) * market.curves.spot[-1] / value
        )


def in_universe(market: Market, values: Floats) -> Floats:
    """Base values over the market's currencies, with those outside the universe added to the base."""
    count = len(market.universe.currencies)
    return with_base(values[..., :count], base_of(values) + total(values[..., count:]))


def scheduled_flows(
    market: Market,
    rows: range,
    capital: float | None,
    table: Path | None,
    recurring: Sequence[RecurringFlow],
    dialect: Dialect | None,
    notes: list[Note],
    benefits: Benefits | None = None,
    since: int | None = None,
) -> Flows:
    """For a run that can pay flows on these `rows`. What it leaves out of the table goes into `notes`.

    One that goes on from an earlier run gets the recurring flows `since` that run's first row.
    """
    since = rows.start if since is None else since
    if table is None and not recurring and not benefits:
        return Flows(capital or 1.0)
    dates = market.calendar.beyond(len(market.dates) - 1, _YEARS_AHEAD)
    amounts, shares = (defaultdict[int, Floats](lambda: np.zeros(len(market.currencies))) for _ in range(2))
    if table:
        with within("flows"):
            for row, currency, amount in _from_table(market, dates, rows, table, dialect, notes):
                amounts[row][currency] += amount
    for number, flow in enumerate(recurring):
        with within("recurring_flows", number):
            due = _recurring_rows(market, dates, since, flow)
            with within("currency"):
                currency = _currency(
                    market, flow.currency, int(due[0]) if len(due) and due[0] in rows else None
                )
        years = np.arange(len(due)) * LENGTHS[flow.every].years
        for row, factor in zip(due.tolist(), (1 + flow.growth) ** years, strict=True):
            (shares if flow.amount is None else amounts)[row][currency] += factor * (
                flow.amount or flow.share or 0
            )
    first = [abs(each @ market.curves.spot[row]) for row, each in amounts.items() if row in rows]
    if capital is None and max(first, default=0) > _MOST_TIMES:
        with within("flows" if table else "recurring_flows"):
            raise InputError(
                f"a flow of {max(first):,.0f} meets the default capital of 1. Set backtest.capital."
            )
    for day, code, amount in benefits or ():
        amounts[int(dates.searchsorted(day))][market.currencies.index(code)] -= amount
    kept = ({row: each for row, each in part.items() if each.any()} for part in (amounts, shares))
    return Flows(capital or 1.0, *kept)


def _currency(market: Market, code: str | None, first_row: int | None) -> int:
    if code and code not in market.currencies:
        raise InputError(f"fx.csv has no column for '{code}'. {nearest(code, market.currencies)}")
    at = market.currencies.index(code) if code else 0
    if first_row is not None and np.isnan(market.fx[first_row, at]):
        raise InputError(f"fx.csv has no rate for {code} on or before {market.dates[first_row]}. Add one.")
    return at


def _from_table(
    market: Market, dates: Dates, rows: range, path: Path, dialect: Dialect | None, notes: list[Note]
) -> Iterator[tuple[int, int, float]]:
    table, remarks = read_flows(path, market.universe.base, dialect)
    notes += remarks
    days = table["date"].to_numpy().astype("datetime64[D]")
    places = np.where(days < dates[rows.start], -1, np.searchsorted(dates, days)).tolist()
    for line, row, amount, code in zip(table.index, places, table["amount"], table["currency"], strict=True):
        try:
            currency = _currency(market, code, row if row in rows else None)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
        if row >= 0:
            yield row, currency, amount
    if rows and (outside := sum(row not in rows for row in places)):
        message = (
            f"{path.name}: {outside} of {len(places)} flows are left out, since they fall before "
            f"{dates[rows.start]} or after {dates[rows.stop - 1]}, the last date that can trade."
        )
        notes.append(Note("flows_left_out", message))


def _recurring_rows(market: Market, dates: Dates, first_row: int, flow: RecurringFlow) -> Ints:
    with within("every"):
        market.calendar.require_ends(flow.every)
    due = market.calendar.period_ends(flow.every, first_row, len(market.dates) - 1, _YEARS_AHEAD - 2)
    due = due[due < len(dates)]
    first, last = np.datetime64(flow.start or dates[0]), np.datetime64(flow.end or dates[-1])
    return due[(dates[due] >= first) & (dates[due] <= last)]
