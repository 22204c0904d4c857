"""What assets, cash and forwards return over a holding period."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.instruments.spot import Assets, Deposits
from ipo_core.instruments.state import MarketState
from ipo_core.market.curves import Curve
from ipo_core.market.universe import Subset, Universe
from ipo_core.risk.covariance import Covariance


def payoff_matrix(
    universe: Universe, returns: Floats, growth: Floats, interest: Floats | None = None
) -> Floats:
    """(scenarios, assets + currencies): returns in the base of each asset and of a deposit in each currency.

    `returns` are a stage's, and `growth` a deposit's over it. A forward is one deposit less another, so cash
    and net forwards share the currencies' columns.
    A future's is its excess return times its currency's growth.
    With `interest` by scenario the terms add, as in Chatsanga and Parkes (11).
    """
    count, ones = len(universe.assets), np.ones(len(universe.currencies))
    if interest is not None:
        moves = np.pad(returns[:, count:], ((0, 0), (1, 0)))
        return np.asfortranarray(
            np.hstack(
                [returns[:, :count] + moves[:, universe.currency_of] * universe.funded, moves + interest]
            )
        )
    # Every price starts at 1, so what one unit is then worth, less 1, is its return.
    now = MarketState(universe, Curve(0, 0.0, ones, 0 * ones), np.ones(count))
    later = now.moved(returns, 0.0)
    payoff = np.empty((len(returns), count + len(ones)), order="F")
    np.subtract(Assets(np.ones(count)).values(later), 1.0, out=payoff[:, :count])
    if universe.futures.any():
        payoff[:, :count] = np.where(
            universe.futures, Assets(np.ones(count)).variation(now, later), payoff[:, :count]
        )
    np.subtract(Deposits(growth).values(later), 1.0, out=payoff[:, count:])
    return payoff


def payoff_covariance(
    universe: Universe, covariance: Covariance, subset: Subset, means: Floats, growth: Floats
) -> Covariance:
    """That of `payoff_matrix`, to first order around the variables' `means`, from that of the subset's."""
    root, residual = np.zeros((len(covariance.root), len(means))), np.zeros(len(means) + 1)
    root[:, subset.variables], residual[subset.variables] = covariance
    count, home = len(universe.assets), universe.currency_of
    moves, expected = np.pad(root[:, count:], ((0, 0), (1, 0))), np.r_[1.0, 1 + means[count:]]
    residual[:count] *= expected[home] ** 2
    assets = root[:, :count] * expected[home] + moves[:, home] * (universe.funded + means[:count])
    return Covariance(np.hstack([assets, moves * growth]), residual)
