"""Puts fills on a market's dates, and follows each contract from its deal to its close."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ipo_core.conventions.value_dates import spot_date
from ipo_core.errors import InputError, Note, some
from ipo_core.market.market import Market
from ipo_core.orders.dates import SLACK_DAYS, DealDates
from ipo_core.orders.fills import Fill
from ipo_core.orders.options import OptionDeal
from ipo_core.orders.plausibility import check_rate, check_strike
from ipo_core.orders.statement import Deal, Statement

_NEAR_DAYS = 7
_ODD = 0.01
"""Of a contract: what its closing tickets may miss it by."""


@dataclass(eq=False)
class Position:
    """A forward or an option."""

    deal: Deal | OptionDeal
    due: float
    """On the scale of `Curve.time`."""
    open: float = 1.0
    """The share that no ticket has closed."""

    @property
    def exchange(self) -> Deal:
        """With its foreign currency first."""
        deal = self.deal if isinstance(self.deal, Deal) else Deal.exercised(self.deal)
        return deal.reversed() if deal.first == 0 else deal


@dataclass(frozen=True, eq=False)
class Booked:
    fill: Fill
    row: int
    position: Position | None = None
    """That it opens or closes."""


def row_of_fill(market: Market, fill: Fill) -> int:
    """The market's last date by the fill's. A date on a weekend counts from its Friday."""
    days = np.busday_offset(market.dates, 0, "backward") if market.frequency != "daily" else market.dates
    return int(days.searchsorted(np.datetime64(fill.trade_date), "right")) - 1


@dataclass(eq=False)
class Blotter:
    """The fills from a run's first row up to its last, on which nothing is traded."""

    market: Market
    rows: range
    statement: Statement
    dates_on: Callable[[int], DealDates]
    any_rate: bool
    booked: list[Booked] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        deals: list[Deal | OptionDeal] = [*self.statement.forwards, *self.statement.options]
        self._first = [Position(deal, self._time(self.rows.start) + deal.left) for deal in deals]
        self._positions = list(self._first)

    def _time(self, row: int) -> float:
        return self.market.calendar.time(row)

    def book(self, path: Path, fills: Sequence[Fill]) -> None:
        outside, moved = [], []
        for fill in sorted(fills, key=lambda fill: fill.trade_date):
            if (row := row_of_fill(self.market, fill)) not in self.rows:
                outside.append(str(fill.line))
                continue
            moved += [str(fill.line)] * ((fill.trade_date - self.market.date_at(row)).days > _NEAR_DAYS)
            doubts: list[str] = []
            try:
                self.booked.append(Booked(fill, row, self._position(fill, row, doubts)))
            except InputError as error:
                raise InputError(f"{path}, line {fill.line}: {error}") from None
            self.notes += [Note("doubtful_fill", f"{path.name}, line {fill.line}: {text}") for text in doubts]
        span = (
            f"from {self.market.date_at(self.rows.start)} until before {self.market.date_at(self.rows.stop)}"
        )
        if outside:
            message = f"{path.name}: only the fills {span} count. Left out: lines {some(outside, 20)}."
            self.notes.append(Note("fills_left_out", message))
        if moved:
            lines = some(moved, 20)
            message = f"{path.name}: on lines {lines}, the market's move since its last date is slippage."
            self.notes.append(Note("fills_moved", message))

    def _position(self, fill: Fill, row: int, doubts: list[str]) -> Position | None:
        if fill.second is None:
            if np.isnan(self.market.prices[row, fill.first]):
                raise InputError(f"{fill.name} has no price yet. Add its prices.")
            return None
        dates, pair = replace(self.dates_on(row), today=fill.trade_date), (fill.first, fill.second)
        deal: Deal | OptionDeal = Deal(*pair, fill.amount, fill.rate, fill.value_date)
        if fill.kind == "option":
            assert fill.expiry
            if 0 not in pair or not (left := dates.time_to_expiry(fill.expiry)):
                raise InputError("an option must be against the base, and expire after its date. Correct it.")
            delivery = fill.value_date or spot_date(fill.name[:3], fill.name[3:], fill.expiry)
            deal = OptionDeal(*pair, fill.sign, fill.amount, fill.rate, fill.expiry, delivery, left)
            check_strike(dates.market, Deal.exercised(deal), doubts, accepted=self.any_rate)
        elif isinstance(deal, Deal):
            deal = deal._replace(left=dates.time_left(*pair, fill.value_date) * (fill.kind != "spot"))
            check_rate(dates.market, deal, doubts, accepted=self.any_rate)
            if fill.kind != "forward":
                return self._closed_by(deal, row) if fill.kind == "close_forward" else None
            if not deal.left:
                raise InputError(
                    "it settles by the spot date, so it is no forward. Correct `value_date` or `kind`."
                )
        position = Position(deal, self._time(row) + deal.left)
        for held in (each for each in self._first if _is_like(each.deal, deal)):
            if np.isclose(held.exchange.rate, position.exchange.rate, rtol=1e-6, atol=0):
                raise InputError("the holdings have this contract already. Give those from before the fills.")
            doubts.append(
                "the holdings have a contract of this size and date. They must be from before the fills."
            )
        self._positions.append(position)
        return position

    def _closed_by(self, ticket: Deal, row: int) -> Position:
        """The contract of that pair and value date whose open part is nearest to the ticket."""
        shares = {}
        for each in self._positions:
            deal = each.exchange
            own = ticket if ticket.first == deal.first else ticket.reversed()
            days = abs((deal.value_date - own.value_date).days) if deal.value_date and own.value_date else 0
            if (
                own[:2] == deal[:2]
                and days <= SLACK_DAYS
                and 0 < -own.amount / deal.amount <= each.open + _ODD
            ):
                shares[each] = -own.amount / deal.amount
        if not shares:
            raise InputError(
                "the book has no such contract left to close. If the holdings are from after the fills, or "
                "the fill is given twice, correct that. Otherwise check its side, amount and value date."
            )
        position = min(shares, key=lambda each: abs((each.open - shares[each]) * each.exchange.amount))
        is_forward, now = isinstance(position.deal, Deal), self._time(row)
        if is_forward and (not ticket.left or position.due < now):
            position.due = now  # holidays move a roll by some days
        if position.due > now:  # It is offset early, and both stay until they settle.
            self._positions.append(Position(ticket, position.due))
        else:
            position.open -= shares[position]
        return position

    def keep_unsettled(self) -> None:
        """A forward that no fill has closed stays until its value date, if that is not before the end."""
        end, last = self._time(self.rows.stop), self.market.date_at(self.rows.stop)
        for each in self._positions:
            if (
                isinstance(each.deal, Deal)
                and each.open == 1
                and (each.deal.value_date or dt.date.min) >= last
            ):
                each.due = max(each.due, end)

    @property
    def opening(self) -> Statement:
        """The statement, with its contracts due when they were really closed."""
        return self._with(self.statement, self._first, self.rows.start)

    def closing(self, book: Statement) -> Statement:
        """With the contracts that are open on the last date, those that are due then included."""
        end = self._time(self.rows.stop)
        return self._with(book, [each for each in self._positions if each.due >= end], self.rows.stop)

    def _with(self, book: Statement, positions: Sequence[Position], row: int) -> Statement:
        deals = [each.deal._replace(left=each.due - self._time(row)) for each in positions]
        forwards = tuple(deal for deal in deals if isinstance(deal, Deal))
        return replace(
            book, forwards=forwards, options=tuple(deal for deal in deals if isinstance(deal, OptionDeal))
        )

    def unclosed_notes(self) -> Iterator[Note]:
        codes, end = self.market.currencies, self._time(self.rows.stop)
        if names := some(
            f"{codes[each.deal.first]}{codes[each.deal.second]} for {each.deal.value_date or 'today'}"
            for each in self._positions
            if isinstance(each.deal, Deal) and each.due < end and each.open > _ODD
        ):
            yield Note(
                "settled_without_fill",
                f"No fill closes these, so they settled in cash at the market's rate: {names}.",
            )


def _is_like(held: Deal | OptionDeal, dealt: Deal | OptionDeal) -> bool:
    """Equal but for their rates."""
    if isinstance(held, OptionDeal) and isinstance(dealt, OptionDeal) and held.sign != dealt.sign:
        return False
    if isinstance(held, Deal) and held.first != dealt.first:
        held = held.reversed()
    same_terms = type(held) is type(dealt) and held[:2] == dealt[:2] and held.value_date == dealt.value_date
    return same_terms and bool(np.isclose(held.amount, dealt.amount, rtol=1e-6, atol=0))
