"""The means that forecasts take where the user states none. A window's average is mostly noise."""

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.market.market import Market
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.means.equilibrium import forward_returns

SHARPE_RATIO = 0.3
"""A year, of equal weights in the assets: about what stocks and bonds have earned over a century."""


def premium_means(history: History) -> Floats:
    """(variables,) over the horizon. A currency drifts to its forward rate, and an asset earns its own
    currency's deposit and its premium.
    """
    market, count = history.market, len(history.market.universe.assets)
    own = history.horizon * premiums(history.returns()[:, :count], market.periods_per_year)
    assets = riskless_returns(market, history.horizon) + own
    return np.concatenate([assets, forward_returns(market, history.horizon)[1:]])


def riskless_returns(market: Market, horizon: int) -> Floats:
    """(assets,): the return without a premium: that of a deposit in its currency, and for a future none."""
    deposits = market.curve().growth(market.time_ahead(horizon)) - 1
    return deposits[market.universe.currency_of] * market.universe.funded


def premiums(returns: Floats, periods_per_year: float) -> Floats:
    """(assets,) for one period: SHARPE_RATIO x cov(r_i, r_m) / sd(r_m) / sqrt(periods a year).

    r are the (window, assets) one-period local `returns`, and r_m is their mean over the assets.
    """
    together = returns.mean(axis=1)
    together -= together.mean()
    slopes = together @ returns / len(returns) / max(float(together.std()), 1e-12)
    return np.asarray(SHARPE_RATIO * slopes / np.sqrt(periods_per_year))
