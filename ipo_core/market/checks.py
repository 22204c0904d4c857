"""Looks for signs of wrong data in a market."""

from collections.abc import Collection
from typing import Literal

from ipo_core.errors import Note
from ipo_core.market.market import Market

Finding = Literal["unit_change", "fx_inverted", "rates_in_decimals", "factors_in_percent"]


def check_market(market: Market, accept: Collection[str] = ()) -> tuple[Note, ...]:
    return market.notes
