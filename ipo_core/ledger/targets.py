"""The target of a book that is kept: rolled, or carried over a hard date, without asking its model."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.sizing import Target
from ipo_core.ledger.weights import Weights
from ipo_core.market.universe import Universe

_LEAST_NET = 0.25


def drifted_target(
    universe: Universe, drifted: Floats, last: Weights, margin: float, cash: Floats | None = None
) -> Target:
    """The `drifted` assets in their proportions, beside the `last` decision's cash and hedge ratios.

    Cash keeps its weight, or that of `cash`, unless the margin is more. A currency's net forward sale keeps
    its ratio to that currency's assets, through the pair with the base. Any other forward keeps its weight.

    Longs and shorts that nearly cancel cannot be scaled. They keep their weights, and cash gives way.
    """
    cash = last.cash if cash is None else cash
    cancel = drifted.min() < 0 and min(drifted.sum(), 1 - cash.sum()) < _LEAST_NET
    whole = 1.0 if cancel or not drifted.any() else drifted.sum()
    shares, net = drifted / whole, drifted.sum() if cancel else 1.0
    assets_then, net_then = universe.membership @ last.assets, last.net_forwards(universe)
    hedged = np.flatnonzero((assets_then[1:] > 0) & (net_then[1:] < 0)) + 1
    if last.assets.min() < 0:
        # A ratio to longs and shorts that nearly cancel would turn a small drift into a huge forward.
        hedged = hedged[(assets_then >= _LEAST_NET * (universe.membership @ np.abs(last.assets)))[hedged]]
    slope, others = np.zeros(len(universe.pairs)), last.forwards.copy()
    # The pair of currency c with the base is pair c - 1.
    slope[hedged - 1] = net_then[hedged] / assets_then[hedged] * (universe.membership @ shares)[hedged]
    others[hedged - 1] = 0.0

    def target(unrealised: Floats | float) -> Weights:
        fixed, room = others.copy(), 1 - np.sum(unrealised) - cash[1:].sum()
        fixed[hedged - 1] = 0.0 - (overlay(universe.pairs, others) + unrealised)[hedged]

        def spare(invested: float) -> float:
            return room - net * invested - margin * np.abs(fixed + slope * invested).sum()

        invested = 1.0 if cancel else max(0.0, room - cash[0]) if drifted.any() else 0.0
        if spare(0.0) < 0 and not last.may_borrow:  # not even selling everything would pay the margin
            invested, fixed = 0.0, fixed * room / (room - spare(0.0))
        elif (margin or cancel) and not last.may_borrow and spare(invested) < 0:
            from scipy.optimize import brentq

            invested = brentq(spare, 0.0, invested, xtol=1e-16)
        left = room - net * invested
        balances = np.r_[left if abs(left - cash[0]) > 1e-15 else cash[0], cash[1:]]
        return Weights(shares * invested, balances, fixed + slope * invested, unrealised, last.may_borrow)

    return target
