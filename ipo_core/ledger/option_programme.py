"""When a strategy's options are dealt, and when they expire."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from ipo_core.instruments.option_legs import Leg, Legs
from ipo_core.instruments.option_weights import NewOptions
from ipo_core.ledger.book import Book
from ipo_core.ledger.schedule import Schedule, checked_programme_tenor
from ipo_core.ledger.weights import Weights
from ipo_core.settings import Settings


class OptionSettings(Settings):
    """The `options` block."""

    tenor: Annotated[str, AfterValidator(checked_programme_tenor)] | None = None
    """How long an option lasts: such as 3M, or until the `next_decision`. Default: as for forwards."""
    legs: Annotated[
        list[Leg],
        Field(max_length=100),
        BeforeValidator(lambda given: [given] if isinstance(given, dict) else given or []),
    ] = Field(default=[])
    """Such as `{kind: put, strike: 25D, ratio: 1}`. An empty list leaves a strategy without options."""


@dataclass(frozen=True, eq=False)
class OptionProgramme:
    """A currency's legs are dealt whenever it has no open option, and expire on the next roll date."""

    legs: Legs
    schedule: Schedule

    def offer(
        self, book: Book, last: Weights | None = None, lag: int = 0, due: float | None = None
    ) -> NewOptions | None:
        """For a settled book's trade `lag` periods from its date, with the ratios that were `last` chosen."""
        state, universe = book.state, book.market.universe
        if due is None:
            due = book.market.calendar.time(self.schedule.maturities(book.row + lag)[0])
        due_to_roll = np.broadcast_to(~state.today.unquoted_currencies, book.cash.shape)
        if held := book.open_options:
            due_to_roll = due_to_roll & (np.abs(held.sizes) @ held.by_currency(universe) == 0)
        offer = self.legs.offer(state, due, due_to_roll)
        return offer and offer.following(last.new_options if last else None)
