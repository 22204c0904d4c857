"""Links real value dates to the market's calendar, on which the hedge programme is laid out."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipo_core.backtest.schedule import Schedule
from ipo_core.backtest.simulator import maturities
from ipo_core.market.calendar import LENGTHS, CalendarPeriod
from ipo_core.market.market import Market
from ipo_core.orders.statement import Deal
from ipo_core.overlay import value_dates
from ipo_core.overlay.tenors import Tenor

SLACK_DAYS = 4
"""Weekends and holidays put a value date up to this far from the roll date that it was struck for."""


@dataclass(frozen=True, eq=False)
class DealDates:
    """Currencies are indices into the market's. Times are in its calendar's unit, from today's spot date."""

    market: Market
    schedule: Schedule
    every: int | CalendarPeriod
    today: dt.date

    def _codes(self, first: int, second: int) -> tuple[str, str]:
        return self.market.currencies[first], self.market.currencies[second]

    @property
    def _row(self) -> int:
        return self.schedule.last_row

    @property
    def _daily(self) -> bool:
        return self.market.frequency == "daily"

    def spot(self, first: int, second: int) -> dt.date:
        return value_dates.spot_date(*self._codes(first, second), self.today)

    def asset(self, currency: int) -> dt.date:
        """Two business days of the asset's currency. Its exchange may settle sooner."""
        return value_dates.good_days_later(
            value_dates.dealing_day(self.today), 2, self.market.currencies[currency]
        )

    def _after(self, first: int, second: int, tenor: Tenor, times: int = 1) -> dt.date:
        return value_dates.value_date(
            *self._codes(first, second), self.today, Tenor(times * tenor.length, tenor.unit)
        )

    @cached_property
    def _step(self) -> Tenor | None:
        """From one maturity to the next, if today is one of them or starts the programme."""
        if rolls := self.schedule.roll_dates:
            return self.schedule.tenor if self._row in rolls else None
        if isinstance(self.every, int) or not self._row:
            return None
        ends = self.market.calendar.period_ends(self.every, self._row - 1, self._row, 0)
        return LENGTHS[self.every] if ends[0] == self._row else None

    @property
    def _anchored(self) -> bool:
        """The roll dates count from an earlier date than today."""
        return not self.schedule.roll_dates or self.schedule.roll_dates[0] < self._row

    def time_left(self, first: int, second: int, value_date: dt.date | None) -> float:
        """0 for a contract that is due: one that settles by the spot date, or was struck for today's roll.

        On a daily calendar it is the days from the spot date. On the others, the value date of a forward
        for k periods is k, and those between are interpolated.
        """
        spot = self.spot(first, second)
        days = (value_date - spot).days if value_date else 0
        if days <= 0:
            return 0.0
        if self._daily:
            rolls_today = self._anchored and self._step is not None and self._step.years > 0.05
            return 0.0 if rolls_today and days <= SLACK_DAYS else float(days)
        period = self.market.calendar.period
        guess = int(days / 365.25 / period.years)
        periods = np.arange(max(0, guess - 2), guess + 3)
        knots = np.array(
            [(self._after(first, second, period, k) - spot).days if k else 0 for k in periods.tolist()]
        )
        nearest = np.abs(knots - days).argmin()
        slack = 1 if period.unit == "W" else SLACK_DAYS
        return float(
            periods[nearest] if abs(knots[nearest] - days) <= slack else np.interp(days, knots, periods)
        )

    def _near(self, one: float, other: float) -> bool:
        return abs(one - other) <= (min(SLACK_DAYS, max(one, other) / 4) if self._daily else 0.5)

    def maturities(self, deals: Sequence[Deal]) -> list[float]:
        """The times to the programme's next value dates.

        With no start to count from, a book whose contracts all run to one date shows the next roll date.
        """
        times, left = maturities(self.market, self.schedule, self._row), [deal.left for deal in deals]
        together = left and min(left) > 0 and self._near(min(left), max(left))
        return [min(left)] if together and not self._anchored and min(left) < times[0] else times

    def value_date(self, first: int, second: int, rung: int, deals: Sequence[Deal]) -> dt.date:
        """Of a new forward for one of the `maturities`: that of the book's contracts there, if it has any."""
        time, codes = self.maturities(deals)[rung], (*self._codes(first, second), "USD")
        near = [deal for deal in deals if deal.left and self._near(deal.left, time)]
        near.sort(key=lambda deal: ({deal.first, deal.second} != {first, second}, abs(deal.left - time)))
        row = self.schedule.maturities(self._row)[rung]
        if near and near[0].value_date:
            day = near[0].value_date
        elif self._step and (self._daily or not self._anchored):
            day = self._after(first, second, self._step, rung + 1)
        elif not self._daily:
            day = self._after(first, second, self.market.calendar.period, row - self._row)
        elif isinstance(self.every, int) and not self.schedule.roll_dates:
            day = value_dates.good_days_later(self.spot(first, second), self.every, *codes)
        else:
            day = value_dates.spot_date(*codes[:2], self.market.calendar.through(row)[-1].item())
        return value_dates.good_day(max(day, self.spot(first, second) + dt.timedelta(1)), *codes)
