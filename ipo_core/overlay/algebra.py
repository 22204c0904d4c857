"""Parity, carry and exposures. Rates are decimals for one period unless a name says otherwise."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.overlay.pairs import Pairs


def deposit_growth(rates: Floats, periods: float) -> Floats:
    """What one unit grows to in its own currency at an unchanged rate."""
    return (1.0 + rates) ** periods


def forward_rate(spot: float, first_rate: float, second_rate: float, periods: float = 1) -> float:
    """Covered interest parity, in units of a pair's second currency for one of its first."""
    first, second = deposit_growth(np.array([first_rate, second_rate]), periods)
    return float(spot * second / first)


def leg_growth(rates: Floats, currency_growth: Floats, periods: float) -> Floats:
    """(1 + i)^k X: the base value of a forward's leg in each currency, for one unit at the trade."""
    return deposit_growth(rates, periods) * currency_growth


def overlay(pairs: Pairs, forwards: Floats) -> Floats:
    """Net forward position in each currency, (..., currencies), from (..., pairs). It sums to zero."""
    return forwards @ pairs.legs.T


def total_overlay(net: Floats) -> float:
    """Half the sum of the absolute net forward positions (Chatsanga and Parkes, equation 5)."""
    return float(np.abs(net).sum() / 2)


def carry(net: Floats, rates: Floats, periods: float = 1) -> Floats:
    """What the net forward position in each currency earns if no exchange rate moves."""
    return net * (deposit_growth(rates, periods) - 1.0)


def hedges(pairs: Pairs, held_by_currency: Floats, ratio: float) -> Floats:
    """The forwards that sell `ratio` of what is held in each foreign currency against the base."""
    forwards = np.zeros(len(pairs))
    foreign = held_by_currency[1:]
    forwards[: len(foreign)] -= ratio * foreign
    return forwards
