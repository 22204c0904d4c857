"""A strategy's record through time."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.portfolio.book import Book
from ipo_core.portfolio.costs import Paid
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.journal import Gains, Trade


@dataclass(frozen=True, eq=False)
class BacktestRecord:
    """Arrays have a row for each date from `first_row` on. Values are in the base, on starting wealth 1."""

    first_row: int
    wealth: Floats
    """Before that date's trades."""
    assets: Floats
    """(dates, assets), after that date's trades, as are `cash` and `legs`."""
    cash: Floats
    """(dates, currencies)"""
    legs: Floats
    """(dates, currencies): the worth of the open contracts' legs in each currency."""
    gains: Floats
    """(dates, the fields of Gains, currencies): over the period that starts on the date."""
    forgone: Floats
    """The interest that margin lost over that period."""
    paid: Floats
    """(dates, the fields of Paid): the costs of that date's trades."""
    turnover: Floats
    """Half the sum of absolute changes in asset and cash weights; 0 for the first purchase."""
    trades: dict[int, Trade]
    """By market row."""
    decisions: dict[int, Decision]
    """By market row, with the weights that the book took."""
    notes: list[tuple[int, Note]]
    """By market row: what the simulator and the scenarios recorded. A decision holds its own."""

    @classmethod
    def blank(cls, book: Book, last_row: int) -> "BacktestRecord":
        count = last_row - book.row + 1
        wealth, forgone, turnover = np.zeros((3, count))
        assets, cash, legs, paid = (
            np.zeros((count, len(part))) for part in (book.assets, book.cash, book.cash, Paid._fields)
        )
        gains = np.zeros((count, len(Gains._fields), len(book.cash)))
        return cls(book.row, wealth, assets, cash, legs, gains, forgone, paid, turnover, {}, {}, [])

    @property
    def rows(self) -> slice:
        """The market's rows that the record covers."""
        return slice(self.first_row, self.first_row + len(self.wealth))

    @property
    def returns(self) -> Floats:
        """(dates - 1,): each period's return, the costs at its start included."""
        return self.wealth[1:] / self.wealth[:-1] - 1
