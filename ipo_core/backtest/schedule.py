"""When a strategy decides, and when its forwards mature."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise


@dataclass(frozen=True)
class Schedule:
    """Dates are rows of the market's calendar, which may lie beyond its data."""

    decision_dates: tuple[int, ...]
    """From the first decision on, until past the last one that is taken."""
    last_row: int
    """Where the run ends. Only a run of one date decides on it."""

    @classmethod
    def periodic(cls, first_row: int, last_row: int, every: int) -> "Schedule":
        return cls(tuple(range(first_row, max(last_row, first_row + 1) + every, every)), last_row)

    @cached_property
    def rows(self) -> tuple[int, ...]:
        """The decisions that are taken."""
        return tuple(row for row in self.decision_dates if row < self.last_row) or self.decision_dates[:1]

    def horizon(self, row: int) -> int:
        """The periods from `row` to the next decision date."""
        return self.decision_dates[bisect_right(self.decision_dates, row)] - row

    def holding_periods(self) -> list[tuple[int, int]]:
        """From each decision to the next, as far as they end within the run."""
        return [(start, end) for start, end in pairwise(self.decision_dates) if end <= self.last_row]

    def maturities(self, row: int) -> tuple[int, ...]:
        """The dates on which forwards that are opened on `row` mature."""
        return (row + self.horizon(row),)
