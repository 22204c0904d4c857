"""The constraint does not count on the luck in a window's averages."""

import numpy as np
import pytest
from scipy.special import ndtr

import ipo_core
from tests.models.chance.support import decided, factor_market
from tests.models.chance.test_any_generator import frontier
from tests.support import market_with_returns, weights_by


@pytest.mark.parametrize("kind", ["historical", "factor_copula"])
def test_among_assets_that_earn_nothing_the_true_probability_is_the_promised_one(kind):
    """All 12 are one normal risk plus a constant, the luck of the window. Their true mean is cash's, 0."""
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((400, 1))
    market = market_with_returns(0.04 * (shocks - shocks.mean()) / shocks.std() + rng.normal(0, 0.007, 12))
    scenarios = {"kind": kind} | (
        {} if kind == "historical" else {"size": 1000, "arbitrage": {"test": False}}
    )
    honest, trusting = (
        ndtr(0.02 / (0.04 * weights_by(frontier(model, scenarios, market), "point")[0].assets.sum()))
        for model in ({"benchmark": -0.02}, {"benchmark": -0.02, "trust_sample_means": True})
    )
    assert honest == pytest.approx(0.9, abs=0.015) and trusting < 0.87


@pytest.mark.parametrize(
    "keys",
    [
        {"expected_returns": {"equity": 0.2}},
        {"views": ["mean(equity) == 20%"]},
        {"means": {"views": ["mean(equity) == 20%"]}},
    ],
)
def test_the_users_own_means_count(keys):
    market = market_with_returns(np.random.default_rng(0).normal(0.01, 0.04, (200, 3)))
    row = frontier({"benchmark": -0.01}, {"kind": "historical", **keys}, market).frontier.iloc[0]
    assert row.value_at_risk == pytest.approx(0.01, abs=1e-7)


@pytest.mark.parametrize("stated", [{}, {"USD0": 0.5, "EUR": -0.1}])
def test_holding_a_benchmark_of_weights_is_sure_to_match_it(stated):
    keys = {"benchmark": {"weights": {"equity": 1}}, "scenarios": {"expected_returns": stated}}
    model = {"benchmark": None, "benchmark_currency": None, "fraction": 1 - 1e-6}
    decision = decided(factor_market(), model=model, **keys)
    assert decision.risk <= 0.1 + 1e-6 and decision.weights.assets == pytest.approx(1 / 12, abs=0.01)


def test_by_default_the_constraint_holds_in_the_last_quarter_of_2018(shared):
    given = ipo_core.load_experiment(shared / "experiments/chance-backtest.yaml").to_dict()
    given["strategies"][0]["model"] |= {"fraction": 0.995, "check_size": 100}  # the check steers nothing
    given["costs"] = {"asset": 0.0001, "spot": 0.0001}
    given["backtest"] |= {"start": "2018-09-28", "end": "2018-12-31"}
    assert ipo_core.run_backtest(ipo_core.load_experiment(given)).promise.held.mean() >= 0.82
