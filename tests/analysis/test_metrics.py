import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ipo_core.analysis.metrics import Performance, return_metrics
from ipo_core.market.synthetic import synthetic_market
from ipo_core.risk import risk_measure
from ipo_core.risk.quantiles import value_at_risk
from tests.analysis.support import CASH, COSTS, backtest, hedged, returns_of, wide

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def result():
    strategies = {"open": hedged(0), "half": hedged(0.5)}
    return backtest(strategies, costs=COSTS | {"margin": 0.1}, backtest={"every": 3})


@pytest.mark.parametrize(("year", "period"), [(12, "monthly"), (52, "weekly"), (252, "daily")])
def test_metrics_agree_with_empyrical(year, period):
    empyrical = pytest.importorskip("empyrical")
    rng = np.random.default_rng(year)
    returns, other = 0.004 + 0.02 * rng.standard_t(5, (2, 200))
    returns[0] = -0.3  # a drawdown from the starting wealth counts
    rate = rng.uniform(0, 0.003, 200)
    found = return_metrics(Performance(returns, rate, year, other), 0.95)
    expected = {
        "annual_return": empyrical.annual_return(returns, period),
        "annual_volatility": empyrical.annual_volatility(returns, period),
        "sharpe": empyrical.sharpe_ratio(returns - rate, period=period),
        "sortino": empyrical.sortino_ratio(returns - rate, period=period),
        "downside_deviation": empyrical.downside_risk(returns - rate, period=period),
        "max_drawdown": -empyrical.max_drawdown(returns),
        "calmar": empyrical.calmar_ratio(returns, period),
        "cvar": -empyrical.conditional_value_at_risk(returns, 0.05),
        "tracking_error": empyrical.annual_volatility(returns - other, period),
        "information_ratio": empyrical.excess_sharpe(returns, other) * np.sqrt(year),
        "annual_mean_return": year * returns.mean(),
        "normal_value_at_risk": -stats.norm.ppf(0.05, returns.mean(), returns.std(ddof=1)),
        "value_at_risk": np.quantile(-returns, 0.95, method="inverted_cdf"),
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, rel=1e-11)


def test_upside_potential_ratio_by_arithmetic():
    found = return_metrics(Performance(np.array([0.05, -0.02, 0.03, -0.03]), np.full(4, 0.01), 12), 0.95)
    assert found["upside_potential_ratio"] == pytest.approx((0.06 / 4) / (0.05 / 2))


@pytest.mark.parametrize("periods", [1, 7, 20, 101, 269])
@pytest.mark.parametrize("alpha", [0.5, 0.9, 0.95, 0.99])
def test_realised_risk_is_defined_as_the_optimisers_define_it(periods, alpha):
    returns, equal = np.random.default_rng(periods).normal(0, 0.03, periods), np.full(periods, 1 / periods)
    found = return_metrics(Performance(returns, 0 * returns, 12), alpha)
    assert found["value_at_risk"] == value_at_risk(returns, equal, alpha)
    assert found["cvar"] == pytest.approx(risk_measure("cvar", alpha).of(returns, equal), abs=1e-14)


def test_sharpe_is_over_each_periods_opening_base_rate():
    result = backtest({"a": hedged(0)}, data={"synthetic": True, "base": "GBP"})
    excess = returns_of(result, "a") - synthetic_market("GBP").curves.rates[:-1, 0]
    assert wide(result).sharpe["a"] == pytest.approx(excess.mean() / excess.std() * 12**0.5)


def test_trading_metrics_match_the_decisions(result):
    half, decisions = wide(result).loc["half"], result.decisions.query("strategy == 'half'")
    assert half.annual_turnover == pytest.approx(decisions.turnover.sum() / 20)
    for kind in COSTS:
        assert half[f"annual_cost_{kind}"] == pytest.approx(decisions[f"cost_{kind}"].sum() / 20)
    assert half.annual_cost_margin > 0
    assert half.annual_cost == pytest.approx(half.filter(like="annual_cost_").sum())
    assert half.filter(like="hedge_ratio").to_numpy() == pytest.approx([0.5] * 4)
    assert wide(result).loc["open", ["hedge_ratio", "foreign_exposure"]].to_numpy() == pytest.approx(
        [0, 0.75]
    )


def test_years_compound_to_the_whole(result):
    years, returns = result.yearly.query("strategy == 'half'").set_index("year"), returns_of(result, "half")
    assert np.prod(1 + years.total_return) - 1 == pytest.approx(wide(result).total_return["half"])
    assert years.annual_volatility.to_numpy() == pytest.approx(
        returns.groupby(returns.index.year).std() * 12**0.5
    )
    assert years.annual_turnover.mean() == pytest.approx(wide(result).annual_turnover["half"])


@pytest.mark.parametrize(("year", "window"), [(12, 36), (252, 252)])
def test_rolling_matches_pandas(year, window):
    market = synthetic_market(periods=304, periods_per_year=year)
    result = backtest({"a": hedged(0)}, market, backtest={"every": 20})
    rolled, expected = result.rolling.set_index("date"), returns_of(result, "a").rolling(window).std()
    assert rolled.index[-1] == expected.index[-1]
    if year == 252:
        year = window * 365.25 / pd.Series(market.dates, market.dates).diff(window).dt.days[rolled.index]
    assert rolled.annual_volatility.to_numpy() == pytest.approx(
        (expected[rolled.index] * year**0.5).to_numpy()
    )


def test_cash_has_no_ratios():
    cash = wide(backtest({"cash": CASH}, backtest={"every": 12})).loc["cash"]
    assert cash[["sharpe", "sortino", "upside_potential_ratio", "hedge_ratio"]].isna().all()
    assert cash.downside_deviation == 0
    assert cash.annual_return > 0


def test_one_period_has_a_return_and_no_deviation():
    result = backtest({"a": hedged(0), "b": hedged(1)}, backtest={"start": "2023-11-30"})
    assert wide(result).annual_return["a"] == pytest.approx((1 + returns_of(result, "a").item()) ** 12 - 1)
    assert wide(result)[["annual_volatility", "sharpe", "tracking_error"]].isna().all(axis=None)
    assert result.metrics.value.dtype == float
    assert result.rolling.empty
    assert pd.isna(result.intervals.low).all()
