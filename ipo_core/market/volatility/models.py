"""Volatilities for a pair that has no quotes, from nothing later than each date."""

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.volatility.fitting import Fitter
from ipo_core.market.volatility.settings import VolatilityModel, quoted_pair
from ipo_core.market.volatility.surface import LEAST_VOLATILITY

_LEAST_WINDOW = 36


def modelled_pillars(pair: str, model: VolatilityModel, fitter: Fitter, fx: Floats) -> Floats:
    """(dates, tenors, pillars), and NaN where the model lacks its inputs. `fx` is the market's."""
    calendar, logs = fitter.curves.calendar, pd.DataFrame(np.log(fx), columns=list(fitter.currencies))
    window = model.window or max(_LEAST_WINDOW, USUAL_YEAR[calendar.frequency])
    shape = *fitter.years.shape, 2 * len(fitter.wings) + 1
    if model.method == "realised":
        squares = (logs[pair[:3]] - logs[pair[3:]]).diff() ** 2
        years = pd.Series(calendar.times[: len(fx)]).diff(window) / calendar.time_a_year
        variance = (squares.rolling(window).sum() / years).to_numpy().clip(0)
        pillars = np.broadcast_to(np.sqrt(variance)[:, None, None], shape)
    elif "USD" in logs and "USD" not in (pair[:3], pair[3:]):
        first, second = ((logs[code] - logs["USD"]).diff() for code in (pair[:3], pair[3:]))
        trailing = first.rolling(window).corr(second).to_numpy()[:, None, None].clip(-1, 1)
        pillars = _cross(pair, trailing if model.correlation is None else model.correlation, fitter)
    else:
        pillars = np.full(shape, np.nan)
    return np.maximum(pillars + (model.premium or 0.0), LEAST_VOLATILITY)


def _cross(pair: str, correlation: Floats | float, fitter: Fitter) -> Floats:
    """With a and b the volatilities of its two currencies in dollars, a cross has a^2 + b^2 - 2 rho a b.

    For a pillar of the cross, a and b are read off their smiles where each currency is then expected to be.
    That is a share of the way from the money to its own pillar: its correlation with the cross.
    """

    def combined(first: Floats, second: Floats) -> Floats:
        variance = first**2 + second**2 - 2 * correlation * first * second
        return np.asarray(np.sqrt(np.maximum(variance, 1e-16)))

    legs = {code: quoted_pair(code, "USD") for code in (pair[:3], pair[3:])}
    smiles = [fitter.smiles(leg, fitter.fit(leg).pillars) for leg in legs.values()]
    first, second = (smile.at_the_money for smile in smiles)
    shares = first - correlation * second, correlation * first - second
    there = []
    for (code, leg), smile, share in zip(legs.items(), smiles, shares, strict=True):
        along = share / combined(first, second) * (1 if leg[:3] == code else -1)
        middle = smile.moneyness[..., [len(fitter.wings)]]
        ends = np.where(along > 0, smile.moneyness, smile.moneyness[..., ::-1])
        there.append(smile.deviation(middle + np.abs(along) * (ends - middle)))
    return combined(*there) / np.sqrt(fitter.years)[..., None]
