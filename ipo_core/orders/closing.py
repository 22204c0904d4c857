"""The tickets that close old forwards, and the cash that each leaves in each currency."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.market import Market
from ipo_core.orders.statement import Deal, Statement, rounded


class Closing(NamedTuple):
    ticket: Deal
    gain: float
    """The present value of what it closes, in the base."""
    paid: Floats
    """(the market's currencies,): what a due contract and its ticket together leave. Else nothing."""


def closings(book: Statement, market: Market, finest: Floats) -> list[Closing]:
    """Of the contracts that are due, and of the currencies that the universe lacks."""
    due = [_of_due(deal, market, finest) for deal in book.forwards if not deal.left]
    return [*due, *_of_outsiders(book, market, finest)]


def _of_due(deal: Deal, market: Market, finest: Floats) -> Closing:
    """The foreign leg is matched exactly, so the gain comes in the base, or in a cross's second currency."""
    deal = deal.reversed() if deal.first == 0 else deal
    rate = market.curves.at(-1).outright(deal.first, deal.second, 0.0)
    paid = np.zeros(len(finest))
    paid[deal.second] = np.subtract(*rounded(deal.amount * np.array([rate, deal.rate]), finest[deal.second]))
    return Closing(deal._replace(amount=-deal.amount, rate=rate), float(deal.legs(market).sum()), paid)


def _of_outsiders(book: Statement, market: Market, finest: Floats) -> list[Closing]:
    """Each value date's net amount of such a currency is offset against the base. Nothing is paid before."""
    groups: dict[tuple[object, int], list[Deal]] = defaultdict(list)
    for deal in (deal for deal in book.forwards if deal.left):
        for side in (deal, deal.reversed()):
            if side.first >= len(market.universe.currencies):
                groups[side.value_date, side.first].append(side)
    found = []
    for (_, currency), deals in groups.items():
        if net := float(rounded(sum(deal.amount for deal in deals), finest[currency])):
            rate = market.curves.at(-1).outright(currency, 0, deals[0].left)
            gain = sum(float(deal.legs(market).sum()) for deal in deals if deal.second < currency)
            ticket = deals[0]._replace(second=0, amount=-net, rate=rate)
            found.append(Closing(ticket, gain, np.zeros(len(finest))))
    return found
