"""The entries that a Book makes as it moves and trades. They explain every change in its value."""

from dataclasses import dataclass
from typing import NamedTuple

from ipo_core.arrays import Floats
from ipo_core.portfolio.costs import Charges
from ipo_core.portfolio.weights import Weights


class Gains(NamedTuple):
    """One period's gains by source, each (currencies,) in the base."""

    local_assets: Floats
    currency_moves: Floats
    """On assets and cash. The cross term of a local return and a currency's move counts here."""
    forward_carry: Floats
    """What each leg earned above the base rate. The base has the interest on the unrealised gain."""
    forward_spot: Floats
    cash: Floats


def asset_gains(values: Floats, growth: Floats, moves: Floats) -> tuple[Floats, Floats]:
    """The `local_assets` and `currency_moves` of assets with these base values at a period's start."""
    local = values * (growth - 1)
    return local, (values + local) * moves


@dataclass(frozen=True, eq=False)
class Trade:
    weights: Weights
    """As held after the trade."""
    wealth: float
    """After costs."""
    charges: Charges
    forwards: Floats
    """(maturities, pairs): the base value of each new forward's first leg."""
