"""Asymmetric and exponentially weighted volatilities, filtered history, and the factor model under them."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model

from ipo_core.scenarios.distributions.garch import Volatility, fit_garch
from tests.scenarios.support import drawn, market_with, source_of


def asymmetric(count, seed=0):
    variance, returns = 4e-4, []
    for shock in np.random.default_rng(seed).standard_normal(count):
        returns.append(np.sqrt(variance) * shock)
        variance = 2e-5 + (0.02 + 0.16 * (shock < 0)) * returns[-1] ** 2 + 0.85 * variance
    return np.array(returns)[:, None]


def test_gjr_recovers_its_parameters_and_forecasts_as_arch_does():
    returns = asymmetric(8000)
    garch, _ = fit_garch(returns, ["A"], Volatility("gjr"))
    assert np.r_[garch.alpha, garch.gamma, garch.beta] == pytest.approx([0.02, 0.16, 0.85], abs=0.025)
    parameters = np.r_[100 * garch.mean, 1e4 * garch.omega, garch.alpha, garch.gamma, garch.beta]
    forecast = arch_model(100 * returns[:, 0], o=1).fix(parameters).forecast().variance.iloc[-1, 0]
    assert 1e4 * garch.variance.item() == pytest.approx(forecast)


def test_ewma_is_pandas_own_and_passes_over_holidays():
    returns = asymmetric(400)
    returns[[50, 398]] = np.nan
    garch, residuals = fit_garch(returns, ["A"], Volatility("ewma", decay=0.9))
    squares = (pd.Series(returns[:, 0]).dropna() - np.nanmean(returns)) ** 2
    assert garch.variance.item() == pytest.approx(squares.ewm(alpha=0.1, adjust=False).mean().iloc[-1])
    assert np.isnan(residuals).sum() == 2


def test_filtered_history_is_each_date_once_at_todays_volatility():
    returns = np.hstack([asymmetric(200), asymmetric(200, 1)])
    found = drawn(market_with(returns), "filtered_historical", volatility="ewma", size=200).stages[0].returns
    shocks = returns - returns.mean(axis=0)
    squares = pd.DataFrame(np.vstack([returns.var(axis=0), shocks**2]))
    deviations = np.sqrt(squares.ewm(alpha=0.06, adjust=False).mean().to_numpy())
    residuals = shocks / deviations[:-1]
    expected = returns.mean(axis=0) + deviations[-1] * (residuals - residuals.mean(axis=0))
    assert found[found[:, 0].argsort()] == pytest.approx(expected[expected[:, 0].argsort()])


def test_between_fits_filtered_history_takes_in_the_newest_dates():
    returns = np.vstack([asymmetric(200), [[-0.3]]])
    source = source_of(market_with(returns), "filtered_historical", window=200, refit_every=9, first_row=200)
    before, after = (source.at(row).stages[0].returns for row in (200, 201))
    assert after.std() > 1.5 * before.std() and after.min() / after.std() < 1.5 * before.min() / before.std()


@pytest.mark.parametrize("volatility", ["ewma", "gjr"])
def test_the_factor_model_follows_a_storm_in_factors_and_residuals(volatility):
    rng, storm = np.random.default_rng(0), np.where(np.arange(400) < 340, 0.01, 0.03)[:, None]
    market = market_with(storm * (rng.standard_normal((400, 1)) + rng.standard_normal((400, 12))))
    found = {}
    for kind in ("constant", volatility):
        returns = drawn(market, "factor_copula", components=1, volatility=kind, size=4000).stages[0].returns
        found[kind] = returns.mean(axis=1).std(), (returns - returns.mean(axis=1, keepdims=True)).std()
    assert found["constant"] == pytest.approx([0.015, 0.015], rel=0.2)
    assert found[volatility] == pytest.approx([0.03, 0.03], rel=0.25)


def test_a_factor_tree_carries_each_nodes_volatility():
    market = market_with(asymmetric(400) + 0.001 * np.random.default_rng(1).standard_normal((400, 4)))
    keys = {"components": 1, "volatility": "ewma", "decay": 0.7, "branching": [40, 200]}
    first, second = drawn(market, "factor_copula", **keys).stages
    later = second.returns[:, 0].reshape(40, 200).std(axis=1)
    assert np.corrcoef(np.abs(first.returns[:, 0]), later)[0, 1] > 0.7
