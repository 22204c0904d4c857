"""Net forward positions, their carry, and the forwards that hedge given holdings."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.overlay.pairs import Pairs


def overlay(pairs: Pairs, forwards: Floats) -> Floats:
    """Net forward position in each currency, (..., currencies), from (..., pairs). It sums to zero."""
    return forwards @ pairs.legs.T


def total_overlay(net: Floats) -> float:
    """Half the sum of the absolute net forward positions (Chatsanga and Parkes, equation 5)."""
    return float(np.abs(net).sum() / 2)


def carry(net: Floats, growth: Floats) -> Floats:
    """What the net forward position in each currency earns if no exchange rate moves and its legs so grow."""
    return net * (growth - 1.0)


def hedges(pairs: Pairs, held_by_currency: Floats, ratio: float) -> Floats:
    """The forwards that sell `ratio` of what is held in each foreign currency against the base."""
    forwards = np.zeros(len(pairs))
    foreign = held_by_currency[1:]
    forwards[: len(foreign)] -= ratio * foreign
    return forwards
