"""Links real value dates to the market's calendar, on which the hedge programme is laid out."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ipo_core.conventions import value_dates
from ipo_core.conventions.tenors import Tenor
from ipo_core.ledger.schedule import Schedule
from ipo_core.ledger.simulator import maturities
from ipo_core.market.calendar import LENGTHS, CalendarPeriod
from ipo_core.market.market import Market
from ipo_core.orders.options import OptionDeal
from ipo_core.orders.statement import Deal

SLACK_DAYS = 4
"""Weekends and holidays put a value date up to this far from the roll date that it was struck for."""
_LONG_HOLIDAY = 7
"""Japan's Golden Week and the year's end put it this far. The next month's orders would come too late."""


@dataclass(frozen=True, eq=False)
class DealDates:
    """Currencies are indices into the market's. Times are in its calendar's unit, from today's spot date."""

    market: Market
    schedule: Schedule
    every: int | CalendarPeriod
    today: dt.date
    option_schedule: Schedule | None = None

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

    def _after(
        self, first: int, second: int, tenor: Tenor, times: int = 1, dealt: dt.date | None = None
    ) -> dt.date:
        whole = Tenor(times * tenor.length, tenor.unit)
        return value_dates.value_date(*self._codes(first, second), dealt or self.today, whole)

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
        return _is_anchored(self.schedule)

    def time_left(self, first: int, second: int, value_date: dt.date | None) -> float:
        """0 for a contract that is due: one that settles by the spot date, or was struck for today's roll.

        On a daily calendar it is the days from the spot date. On the others, no time has passed since the
        market's last date: a forward for k periods that was dealt on any day since has k left. The value
        dates between are interpolated.
        """
        if max(first, second) >= len(self.market.universe.currencies):
            first, second = max(first, second), 0  # as for the ticket that will offset it
        spot = self.spot(first, second)
        days = (value_date - spot).days if value_date else 0
        if days <= 0:
            return 0.0
        if self._daily:
            rolls_today = self._anchored and self._step is not None and self._step.years > 0.05
            return 0.0 if rolls_today and days <= _LONG_HOLIDAY else float(days)
        period = self.market.calendar.period
        since = (spot - value_dates.spot_date(*self._codes(first, second), self.market.date)).days
        if period.unit == "M" and days + since <= _LONG_HOLIDAY:
            return 0.0
        guess, knots, periods = int(days / 365.25 / period.years), [0], [0]
        for k in range(max(1, guess - 2), guess + 4):
            for dealt in (self.market.date, self.today):
                knots.append(max((self._after(first, second, period, k, dealt) - spot).days, knots[-1]))
                periods.append(k)
        return self._in_periods(days, knots, periods)

    def _in_periods(self, days: int, knots: Sequence[int], periods: Sequence[int]) -> float:
        """Those of the nearest of these ascending days if it is near, and else interpolated."""
        gaps = np.abs(np.array(knots) - days)
        is_near = gaps.min() <= (1 if self.market.calendar.period.unit == "W" else SLACK_DAYS)
        return float(periods[gaps.argmin()] if is_near else np.interp(days, knots, periods))

    @property
    def _delay(self) -> dt.timedelta:
        """From the market's last date to the dealing."""
        return value_dates.dealing_day(self.today) - self.market.date

    def time_to_expiry(self, expiry: dt.date) -> float:
        """Of an option, as `time_left` is of a forward."""
        days, calendar = (expiry - self.market.date).days, self.market.calendar
        if self._daily or days <= self._delay.days:
            return float(max(0, days - self._delay.days))
        later = calendar.beyond(self._row, days / 365)[self._row :]
        knots = (later - later[0]).astype(int)[:, None] + [0, self._delay.days]
        periods = np.arange(len(later)).repeat(2).tolist()
        return self._in_periods(days, np.maximum.accumulate(knots.ravel()).tolist(), periods)

    def new_expiry(self, held: Sequence[OptionDeal]) -> dt.date:
        """As long after the options' next roll date as today is after the market's last date.

        If there is no start to count the rolls from, and the book's options all end sooner, it is theirs.
        """
        schedule = self.option_schedule
        assert schedule
        roll = self.market.calendar.through(schedule.maturities(self._row)[0])[-1].item()
        day = value_dates.dealing_day(roll + (self.today - self.market.date) * (not self._daily))
        day = value_dates.dealing_day(day + dt.timedelta((day.month, day.day) == (1, 1)))
        theirs, is_anchored = {each.expiry for each in held}, _is_anchored(schedule)
        return min(day, *theirs) if len(theirs) == 1 and not is_anchored else day

    def _near(self, one: float, other: float) -> bool:
        # Halfway between two rungs of a ladder, a contract belongs to neither.
        periods = 0.5 if self.schedule.rungs == 1 else 0.25
        return abs(one - other) <= (min(SLACK_DAYS, max(one, other) / 4) if self._daily else periods)

    def maturities(self, deals: Sequence[Deal]) -> list[float]:
        """The times to the programme's next value dates.

        A ladder that the book holds keeps its own. So do contracts that all run to one date, if there is no
        start to count from.
        """
        times = maturities(self.market, self.schedule, self._row)
        left = sorted(deal.left for deal in deals if deal.is_inside(self.market))
        if len(times) > 1:
            return self._ladder([each for each in left if each], times)
        together = left and left[0] > 0 and self._near(left[0], left[-1])
        return left[:1] if together and not self._anchored and left[0] < times[0] else times

    def _ladder(self, left: list[float], times: list[float]) -> list[float]:
        """The book's own rungs and those that follow them, if they are a step apart and off the `times`."""
        own = [time for before, time in pairwise([-np.inf, *left]) if not self._near(before, time)]
        step = (times[-1] - times[0]) / (len(times) - 1)
        is_even = all(abs(after - before - step) <= step / 3 for before, after in pairwise(own))
        is_on_times = all(any(self._near(time, each) for each in times) for time in own)
        if is_on_times or not is_even or not len(times) - 1 <= len(own) <= len(times) or own[0] > 1.5 * step:
            return times
        return [*own, own[-1] + step][: len(times)]

    def value_date(self, first: int, second: int, rung: int, deals: Sequence[Deal]) -> dt.date:
        """Of a new forward for one of the `maturities`: that of the book's contracts there, if it has any."""
        time, codes = self.maturities(deals)[rung], (*self._codes(first, second), "USD")
        near = [
            deal
            for deal in deals
            if deal.left and deal.is_inside(self.market) and self._near(deal.left, time)
        ]
        near.sort(key=lambda deal: ({deal.first, deal.second} != {first, second}, abs(deal.left - time)))
        row = self.schedule.maturities(self._row)[rung]
        if near and near[0].value_date:
            day = near[0].value_date
        elif time not in maturities(self.market, self.schedule, self._row):  # it extends the book's ladder
            last = max(deal.value_date for deal in deals if deal.value_date and deal.is_inside(self.market))
            assert self.schedule.tenor
            day = last + dt.timedelta(round(365.25 * self.schedule.tenor.years / self.schedule.rungs))
        elif self._step and (self._daily or not self._anchored):
            day = self._after(first, second, self._step, rung + 1)
        elif not self._daily:
            day = self._after(first, second, self.market.calendar.period, row - self._row)
        elif isinstance(self.every, int) and not self.schedule.roll_dates:
            day = value_dates.good_days_later(self.spot(first, second), self.every, *codes)
        else:
            day = value_dates.spot_date(*codes[:2], self.market.calendar.through(row)[-1].item())
        return value_dates.good_day(max(day, self.spot(first, second) + dt.timedelta(1)), *codes)


def _is_anchored(schedule: Schedule) -> bool:
    """Its roll dates count from an earlier date than today."""
    return not schedule.roll_dates or schedule.roll_dates[0] < schedule.last_row
