"""A strategy's record through time."""

from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.backtest.ledger import Ledger
from ipo_core.errors import Note
from ipo_core.portfolio.costs import Paid
from ipo_core.portfolio.decision import Decision


@dataclass(frozen=True, eq=False)
class BacktestRecord:
    """Arrays have a row for each date from `first_row` on. Values are in the base, on starting wealth 1."""

    first_row: int
    wealth: Floats
    """Before that date's trades."""
    assets: Floats
    """(dates, assets), after that date's trades, as are `cash`, `legs` and `gross`."""
    cash: Floats
    """(dates, currencies)"""
    legs: Floats
    """(dates, currencies): the marked value of the forwards' net leg in each currency."""
    gross: Floats
    """The sum of the open forwards' sizes at their trade."""
    paid: Floats
    """(dates, the fields of Paid): the costs of that date's trades."""
    turnover: Floats
    """Half the sum of absolute changes in asset and cash weights; 0 for the first purchase."""
    decisions: dict[int, Decision]
    """By market row, with the weights that the ledger took."""
    notes: list[tuple[int, Note]]
    """By market row: what the walk and the scenarios recorded. A decision holds its own."""

    @classmethod
    def blank(cls, ledger: Ledger, last_row: int) -> "BacktestRecord":
        count = last_row - ledger.row + 1
        wealth, gross, turnover = np.zeros((3, count))
        assets, cash, legs, paid = (
            np.zeros((count, len(part))) for part in (ledger.assets, ledger.cash, ledger.legs, Paid._fields)
        )
        return cls(ledger.row, wealth, assets, cash, legs, gross, paid, turnover, {}, [])

    @property
    def rows(self) -> slice:
        """The market's rows that the record covers."""
        return slice(self.first_row, self.first_row + len(self.wealth))

    @property
    def returns(self) -> Floats:
        """(dates - 1,): each period's return, the costs at its start included."""
        return self.wealth[1:] / self.wealth[:-1] - 1
