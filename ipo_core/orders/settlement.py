"""Dates the orders so that no currency is overdrawn on any value date.

Every order is dealt today and settles as its market does, with two exceptions. A spot trade settles as early
as the next day if its money is needed by then. An order that is not yet paid for is dealt on a later day.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.conventions.value_dates import (
    asset_value_date,
    dealing_day,
    good_days_later,
    spot_date,
    trading_day,
)
from ipo_core.errors import Note, some

_LONGEST_WAIT = 30
"""In days."""


@dataclass(eq=False)
class Payment:
    """What an order moves on its value date. `schedule` changes its dates."""

    name: str
    amounts: Floats
    """(currencies,): received, or below 0 paid. The order's cost is in the base's."""
    trade_date: dt.date
    value_date: dt.date
    currencies: tuple[str, ...] = ()
    """An asset's, or both of a spot trade. Without any, the dates are fixed."""
    buys: int | None = None
    """The currency that a spot trade buys."""

    def dates(self) -> Iterator[tuple[dt.date, dt.date]]:
        """The (trade date, value date) that it has, and then each later one that it could have."""
        yield self.trade_date, self.value_date
        yield from ((self.trade_date, day) for day in self.short_dates() if day > self.value_date)
        for days in range(_LONGEST_WAIT):
            day = self.trade_date + dt.timedelta(days)
            day = trading_day(self.currencies[0], day) if self.buys is None else dealing_day(day)
            yield day, self._usual(day)

    def _usual(self, day: dt.date) -> dt.date:
        first, *second = self.currencies
        return spot_date(first, second[0], day) if second else asset_value_date(first, day)

    def short_dates(self) -> list[dt.date]:
        """A spot trade's good days from tomorrow until before its spot date."""
        if self.buys is None:
            return []
        days = (good_days_later(self.trade_date, n, *self.currencies, "USD") for n in count(1))
        return [day for day in islice(days, 3) if day < self._usual(self.trade_date)]


class _Balances:
    def __init__(self, opening: Floats, payments: list[Payment], finest: Floats) -> None:
        self.opening, self.payments = opening, payments
        closing = opening + sum(payment.amounts for payment in payments)
        # An overdraft that was there, or that the strategy chose, is not the doing of the dates.
        self.floor = np.minimum(0.0, np.minimum(opening, closing)) - finest

    def lows(self, currency: int, among: list[Payment] | None = None) -> dict[dt.date, float]:
        """The balance on each value date on which it is too low."""
        moves: dict[dt.date, float] = {}
        for payment in self.payments if among is None else among:
            moves[payment.value_date] = moves.get(payment.value_date, 0.0) + payment.amounts[currency]
        days = sorted(moves)
        balances = self.opening[currency] + np.cumsum([moves[day] for day in days])
        return {day: low for day, low in zip(days, balances, strict=True) if low < self.floor[currency]}

    def hurry(self, spot: Payment) -> None:
        assert spot.buys is not None
        needed = min(self.lows(spot.buys), default=dt.date.max)
        if needed < spot.value_date and (days := spot.short_dates()):
            spot.value_date = max((day for day in days if day <= needed), default=days[0])

    def wait(self, payment: Payment, among: list[Payment]) -> None:
        """Moves it to the first date from which on no currency that it pays is too low."""
        paid = np.flatnonzero(payment.amounts < 0).tolist()
        for dates in replace(payment).dates():
            payment.trade_date, payment.value_date = dates
            if not any(day >= payment.value_date for currency in paid for day in self.lows(currency, among)):
                return


def schedule(payments: list[Payment], opening: Floats, finest: Floats, codes: tuple[str, ...]) -> list[Note]:
    """Sets the dates of `payments`, which are in the sequence that pays for them, and says what moved."""
    balances, usual = _Balances(opening, payments, finest), [(p.trade_date, p.value_date) for p in payments]
    movable = [payment for payment in payments if payment.currencies]
    # Foreign currencies first, since buying them early makes the base short early.
    for spot in sorted((p for p in movable if p.buys is not None), key=lambda spot: spot.buys == 0):
        balances.hurry(spot)
    if any(balances.lows(currency) for currency in range(len(codes))):
        _wait_in_turn(balances, movable)
    moved = list(zip(payments, usual, strict=True))
    found = (
        (
            "settles_early",
            [f"{p.name} on {p.value_date}" for p, (_, value) in moved if p.value_date < value],
            "These spot trades must settle before their spot date, to pay for other orders: {}.",
        ),
        (
            "dealt_later",
            [f"{p.name} on {p.trade_date}" for p, (_, value) in moved if p.value_date > value],
            "These orders are dealt later, since the money for them comes later: {}.",
        ),
        (
            "overdrawn",
            [
                f"{code} {-min(lows.values()):,.0f} from {min(lows)}"
                for currency, code in enumerate(codes)
                if (lows := balances.lows(currency))
            ],
            "A payment is due before any sale can settle. Arrange an overdraft of {}.",
        ),
    )
    return [Note(kind, text.format(some(items))) for kind, items, text in found if items]


def _wait_in_turn(balances: _Balances, movable: list[Payment]) -> None:
    """Sales have their dates, spot sales wait for them, and each purchase waits for all that is before it."""
    sales = [each for each in movable if each.buys is None and each.amounts.max() > 0]
    booked = [each for each in balances.payments if not each.currencies] + sales
    for payment in (each for each in movable if each not in sales):
        booked.append(payment)
        balances.wait(payment, booked)
    # A foreign sale's cost is paid in the base, so the sale may have to wait for its own spot trade.
    for sale in (each for each in sales if each.amounts[0] < 0):
        dates, currency = (sale.trade_date, sale.value_date), int(sale.amounts.argmax())
        if sale.value_date in balances.lows(0):
            balances.wait(sale, booked)
            if balances.lows(currency):
                sale.trade_date, sale.value_date = dates
