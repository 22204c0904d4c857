"""The costs that depend on how much a book is worth: tickets and market impact."""

from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InputError, Note, within
from ipo_core.ledger.costs import CostRates, Costs, by_asset
from ipo_core.ledger.impact import impact_slopes
from ipo_core.market.market import Market
from ipo_core.pathwise import PerPath

_DEAREST_TICKET = 0.02


@dataclass(frozen=True, eq=False)
class SizeCosts:
    tickets: Floats | None = None
    """(assets,): in the base."""
    slopes: Floats | None = None
    """(dates, ..., assets): see `impact_slopes`."""
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, costs: Costs, market: Market, used: Bools, rows: slice) -> "SizeCosts":
        """For a strategy that may trade the `used` assets on these rows."""
        tickets, factors = (by_asset(costs, key, market.universe) for key in ("ticket", "impact"))
        with within("impact"):
            slopes, notes = impact_slopes(market, factors, used, rows) if factors.any() else (None, [])
        return cls(tickets if tickets.any() else None, slopes, tuple(notes))

    def __bool__(self) -> bool:
        return self.tickets is not None or self.slopes is not None

    def check(self, capital: float | None) -> None:
        """Refuses a starting amount that these costs cannot have been meant for."""
        if self and capital is None:
            with within("impact" if self.tickets is None else "ticket"):
                raise InputError("it depends on the size of the book. Give that as backtest.capital.")
        if capital and self.tickets is not None and self.tickets.max() > _DEAREST_TICKET * capital:
            with within("ticket"):
                raise InputError(
                    f"{self.tickets.max():,g} for a trade is {self.tickets.max() / capital:.0%} of "
                    "backtest.capital. Give both as amounts of the base."
                )

    def applied(self, rates: CostRates, row: int, value: PerPath) -> CostRates:
        """The rates on `row`, for a book that is worth `value` in the base."""
        if not self:
            return rates
        return replace(
            rates,
            ticket=None if self.tickets is None else self.tickets / value,
            impact=None if self.slopes is None else self.slopes[row] * np.sqrt(value),
        )
