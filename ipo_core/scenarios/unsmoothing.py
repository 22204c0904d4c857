"""Private assets' past as risk is estimated on it. Appraisals lag the market, which hides their risk."""

import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ipo_core.arrays import Bools, Floats, read_only
from ipo_core.errors import Note
from ipo_core.market.market import Market
from ipo_core.market.private import Valuations

_LEAST_RETURNS = 12
_MOST_SMOOTHING = 0.9


def unsmoothed_market(market: Market, among: Bools | None = None) -> tuple[Market, tuple[Note, ...]]:
    """With other past prices for its private assets, from the valuations published so far. Today's stay."""
    own = {name: each for name, each in market.valuations.items() if name in market.universe.assets}
    if not own:
        return market, ()
    prices, notes = market.prices.copy(), []
    for name, valuations in own.items():
        at = market.universe.assets.index(name)
        if np.isnan(prices[-1, at]) or (among is not None and not among[at]):
            continue
        returns, note = _period_returns(name, valuations)
        logs = np.r_[0.0, returns.cumsum()]
        prices[:, at] = np.where(np.isnan(prices[:, at]), np.nan, prices[-1, at] * np.exp(logs - logs[-1]))
        notes.append(note)
    return replace(market, prices=read_only(prices), valuations={}), tuple(notes)


def _period_returns(name: str, own: Valuations) -> tuple[Floats, Note]:
    """(dates - 1,) log returns: a + b x the proxy's, by a regression of the unsmoothed returns.

    Each residual falls in the last period before its valuation. Spreading it would shrink its variance.
    """
    proxy = np.nan_to_num(np.diff(np.log(own.proxy)))
    reported = np.diff(np.log(own.values))
    if len(reported) < _LEAST_RETURNS:
        message = f"{name} has under {_LEAST_RETURNS} published returns, so it has only its proxy's risk."
        return own.beta * proxy, Note("private_proxied", message)
    returns = unsmoothed(tuple(reported.tolist()), own.method)
    design = np.column_stack([np.diff(own.rows), np.diff(np.log(own.proxy[own.rows]))])
    drift, beta = np.linalg.lstsq(design, returns, rcond=None)[0]
    by_period = drift + beta * proxy
    by_period[own.rows[1:] - 1] += returns - design @ (drift, beta)
    message = (
        f"The unsmoothed returns of {name} have {returns.std() / reported.std():.2f} times the reported "
        f"volatility, and a beta of {beta:.2f} to its proxy."
    )
    return by_period, Note("unsmoothed", message)


@lru_cache(maxsize=64)
def unsmoothed(reported: tuple[float, ...], method: str) -> Floats:
    """The true returns r behind reported ones y, with the same mean. Without positive smoothing, y itself.

    geltner      y_t = (1 - p) r_t + p y_(t-1), with p the autocorrelation of y (Geltner, 1993)
    getmansky    y_t = a r_t + b r_(t-1) + c r_(t-2) and a + b + c = 1, by maximum likelihood
                 (Getmansky, Lo and Makarov, 2004)
    """
    from scipy.signal import lfilter

    mean = float(np.mean(reported))
    gaps = np.array(reported) - mean
    if method == "geltner":
        weight = np.clip(gaps[1:] @ gaps[:-1] / max(gaps @ gaps, 1e-300), 0.0, _MOST_SMOOTHING)
        gaps = lfilter([1, -weight], [1 - weight], gaps, zi=[-weight * gaps[0] / (1 - weight)])[0]
    elif method == "getmansky" and (lags := _moving_average(gaps)).sum() > 1:
        gaps = lfilter([lags.sum()], lags, gaps)
    return read_only(mean + gaps - gaps.mean())


def _moving_average(gaps: Floats) -> Floats:
    """1 and the coefficients of an invertible MA(2)."""
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings(action="ignore"):  # about its starting values
        return np.r_[1.0, ARIMA(gaps / gaps.std(), order=(0, 0, 2), trend="n").fit().maparams]
