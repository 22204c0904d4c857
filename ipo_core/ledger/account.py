"""The fund as a whole: its units in issue, and the flows that issue and cancel them."""

from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.errors import LedgerError
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.flows import in_universe
from ipo_core.pathwise import PerPath, at_least, base_of, total, with_base


class Account(NamedTuple):
    """On one date, after its flow."""

    value: PerPath
    """In the base."""
    inflow: Floats | None = None
    """(..., currencies): that flow as shares of `value`."""
    funding_ratio: PerPath = None
    """If it has moved since the start."""
    in_kind: float = 0.0
    """The assets that came, less those that went, as a share of `value`."""

    @property
    def staying_share(self) -> PerPath:
        """The share of the fund that a withdrawal leaves; else 1."""
        came = self.in_kind + (0.0 if self.inflow is None else total(self.inflow))
        return 1 / at_least(1 - came, 1.0)


def after_flow(book: Book, value: PerPath, received: Floats) -> tuple[Book, Account]:
    """One unit's book once a fund worth `value` has `received` these base values in the market's currencies.

    A currency that cannot be traded today is exchanged for the base at its last rate.
    """
    after, unquoted = value + total(received), book.state.today.unquoted_currencies
    inflow = in_universe(book.market, received) / after
    inflow = with_base(inflow, base_of(inflow) + total(inflow * unquoted)) * ~unquoted
    return book.diluted(value / after, inflow * book.wealth / book.curve.spot), Account(after, inflow)


def after_transfer(book: Book, value: float, units: Floats) -> tuple[Book, float]:
    """One unit's book, and the fund's value, once a fund worth `value` holds these units of the assets."""
    whole = book.diluted(value / book.wealth).with_assets(units)
    if whole.wealth <= 0:
        raise LedgerError(
            f"On {book.market.date_at(book.row)} the custodian's values leave the fund nothing."
        )
    return whole.diluted(book.wealth / whole.wealth), whole.wealth


def can_pay(book: Book, costs: CostRates, share: PerPath) -> PerPath:
    """Whether anything is left once this `share` of the book is paid out, even after selling everything.

    An unrealised gain on forwards cannot be spent.
    """
    held = book.settled()[0].weights
    closing = np.broadcast_to(held.forwards, (1, *held.cash.shape[:-1], held.forwards.shape[-1]))
    selling = costs.on_trade(-held.assets, -held.cash, closing, 0.0)
    return np.minimum(held.invested, 1.0) - share > selling.total + 1e-9
