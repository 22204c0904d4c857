"""The fund as a whole: its units in issue, and the flows that issue and cancel them."""

from typing import NamedTuple

from ipo_core.arrays import Floats
from ipo_core.ledger.book import Book
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.flows import in_universe


class Account(NamedTuple):
    """On one date, after its flow."""

    value: float
    """In the base."""
    inflow: Floats | None = None
    """(currencies,): that flow as shares of `value`."""
    funding_ratio: float | None = None
    """If it has moved since the start."""


def after_flow(book: Book, value: float, received: Floats) -> tuple[Book, Account]:
    """One unit's book once a fund worth `value` has `received` these base values in the market's currencies.

    A currency that cannot be traded today is exchanged for the base at its last rate.
    """
    today, total = book.prices.today, value + float(received.sum())
    inflow = in_universe(book.market, received) / total
    unquoted = today.unquoted_currencies
    inflow[0] += inflow[unquoted].sum()
    inflow[unquoted] = 0.0
    return book.diluted(value / total, inflow * book.wealth / book.curve.spot), Account(total, inflow)


def can_pay(book: Book, costs: CostRates, share: float) -> bool:
    """Whether anything is left once this `share` of the book is paid out, even after selling everything.

    An unrealised gain on forwards cannot be spent.
    """
    held = book.settled()[0].weights
    selling = costs.on_trade(-held.assets, -held.cash, held.forwards[None], 0.0)
    return bool(min(held.invested, 1.0) - share > selling.total + 1e-9)
