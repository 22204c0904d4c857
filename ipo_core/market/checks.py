"""Looks for signs of wrong data in a market."""

from ipo_core.errors import Note
from ipo_core.market.market import Market


def check_market(market: Market) -> tuple[Note, ...]:
    return market.notes
