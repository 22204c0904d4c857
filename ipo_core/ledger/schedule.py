"""When a strategy decides, when it trades, and when its forwards mature."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator

from ipo_core.conventions.tenors import Tenor, checked_tenor
from ipo_core.errors import InputError, within
from ipo_core.market.calendar import LENGTHS, Calendar, CalendarPeriod, trading_week
from ipo_core.settings import Settings, normalise_key

_MOST_RUNGS = 120


def checked_programme_tenor(text: str) -> str:
    return "next_decision" if normalise_key(text) == "next_decision" else checked_tenor(text)


class HedgeProgramme(Settings):
    """The `forwards` block."""

    tenor: Annotated[str, AfterValidator(checked_programme_tenor)] | None = None
    """How long a forward lasts: such as 3M, or until the `next_decision`. That is the default, but it is 1M
    where decisions are less than four weeks apart, except in `multistage`."""
    roll: Literal["together", "ladder"] = "together"
    """All forwards mature on one date, or they are spread over the decision dates within the tenor."""

    def in_force(self, calendar: Calendar, every: int | CalendarPeriod, *, has_default_tenor: bool) -> Self:
        """With the default tenor filled in. A daily roll would pay the spread 250 times a year."""
        if self.tenor is not None or self.roll == "ladder":
            return self
        a_week = {"daily": sum(trading_week(calendar.dates)), "weekly": 1}.get(calendar.frequency, 0)
        is_frequent = every < 4 * a_week if isinstance(every, int) else every == "week"
        return self.model_copy(
            update={"tenor": "1M" if is_frequent and has_default_tenor else "next_decision"}
        )


@dataclass(frozen=True)
class Schedule:
    """Dates are rows of the market's calendar, which may lie beyond its data."""

    decision_dates: tuple[int, ...]
    """From the first decision on, until past the maturities of the last one that is taken."""
    last_row: int
    """Where the run ends. Only a run of one date decides on it."""
    roll_dates: tuple[int, ...] | None = None
    """When forwards mature, if not on the decision dates."""
    rungs: int = 1
    """Over how many of those dates a target is spread."""
    lag: int = 0
    """Periods from a decision to its trade. Maturities are as much later."""
    tenor: Tenor | None = None

    @classmethod
    def of(
        cls,
        calendar: Calendar,
        first_row: int,
        last_row: int,
        every: int | CalendarPeriod,
        programme: HedgeProgramme,
        *,
        lag: int = 0,
        rolls_from: int | None = None,
        block: str = "forwards",
    ) -> Self:
        """Roll dates count from `first_row`, or from the earlier `rolls_from`. Errors name the `block`."""
        with within(block):
            tenor = _tenor(calendar, programme)
            rungs = _rungs(calendar, every, tenor) if tenor and programme.roll == "ladder" else 1
        if isinstance(every, int):
            dates = list(range(first_row, last_row + (rungs + 1) * every, every))
        else:
            with within("backtest", "every"):
                calendar.require_ends(every)
            ends = calendar.period_ends(every, first_row, last_row, (rungs + 1) * LENGTHS[every].years)
            dates = [first_row, *ends.tolist()]
        rolls = None
        if tenor and programme.roll == "together":
            start = first_row if rolls_from is None else rolls_from
            # The last decision's horizon may hold rolls, even if the run ends before them.
            until = dates[bisect_right(dates, last_row)]
            rolls = (start, *calendar.tenor_rows(tenor, start, until).tolist())
        return cls(tuple(dates), last_row, rolls, rungs, lag, tenor)

    @cached_property
    def rows(self) -> tuple[int, ...]:
        """The decisions that are taken."""
        return self.decision_dates[: max(1, bisect_left(self.decision_dates, self.last_row - self.lag))]

    def horizon(self, row: int) -> int:
        """The periods from `row` to the next decision date."""
        return self.decision_dates[bisect_right(self.decision_dates, row)] - row

    def holding_periods(self) -> list[tuple[int, int]]:
        """From each decision's trade to the next, as far as they end within the run."""
        trades = (row + self.lag for row in self.decision_dates)
        return [(start, end) for start, end in pairwise(trades) if end <= self.last_row]

    def maturities(self, row: int) -> tuple[int, ...]:
        """The dates on which forwards that are opened on `row` mature."""
        dates = self.roll_dates or self.decision_dates
        following = bisect_right(dates, row - self.lag)
        return tuple(date + self.lag for date in dates[following : following + self.rungs])

    def rolls_before_next(self, row: int) -> int:
        """How often the forwards of the decision on `row` are rolled before the next decision."""
        dates = self.roll_dates or ()
        return bisect_left(dates, row + self.horizon(row)) - bisect_right(dates, row)

    @property
    def rolls_at_decisions(self) -> bool:
        """Every forward lasts exactly from one decision to the next."""
        return all(
            self.maturities(row + self.lag) == (row + self.lag + self.horizon(row),) for row in self.rows
        )


def _tenor(calendar: Calendar, programme: HedgeProgramme) -> Tenor | None:
    tenor = Tenor.read(programme.tenor or "")
    if tenor is None and programme.roll == "ladder":
        with within("roll"):
            raise InputError("a ladder needs a tenor. Add one, such as `tenor: 6M`.")
    if tenor and tenor.years < calendar.period.years * 0.99:
        with within("tenor"):
            raise InputError(
                f"{tenor} is shorter than a step of this {calendar.frequency} market. Lengthen it."
            )
    return tenor


def _rungs(calendar: Calendar, every: int | CalendarPeriod, tenor: Tenor) -> int:
    with within("roll"):
        if isinstance(every, int) and calendar.frequency == "daily":
            raise InputError("a ladder on daily data needs even steps. Set backtest.every to week or month.")
        rungs = tenor.years / (
            every * calendar.period.years if isinstance(every, int) else LENGTHS[every].years
        )
        if abs(rungs - round(rungs)) > 1e-9 or not 1 <= round(rungs) <= _MOST_RUNGS:
            raise InputError(
                f"a ladder's tenor must be 1 to {_MOST_RUNGS} whole times the step between decisions, but "
                f"{tenor} is {rungs:.3g} times. Change the tenor or backtest.every."
            )
    return round(rungs)
