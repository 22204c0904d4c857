"""Net forward positions and their carry."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.conventions.pairs import Pairs


def overlay(pairs: Pairs, forwards: Floats) -> Floats:
    """Net forward position in each currency, (..., currencies), from (..., pairs). It sums to zero."""
    return forwards @ pairs.legs.T


def total_overlay(net: Floats) -> float:
    """Half the sum of the absolute net forward positions (Chatsanga and Parkes, equation 5)."""
    return float(np.abs(net).sum() / 2)


def carry(net: Floats, growth: Floats) -> Floats:
    """What the net forward position in each currency earns if no exchange rate moves and its legs so grow."""
    return net * (growth - 1.0)
