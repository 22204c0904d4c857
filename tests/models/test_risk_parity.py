import json

import numpy as np
import pytest
from scipy.optimize import minimize

import ipo_core
from ipo_core.market.synthetic import synthetic_market
from tests.support import experiment, market_with_moments, market_with_returns, weights_by

ALL = {"kind": "historical"}


def parity(market=None, scenarios=ALL, model=None, **keys):
    result = ipo_core.run_frontier(
        experiment({"kind": "risk_parity", **(model or {})}, scenarios, **keys), market=market
    )
    return result, weights_by(result, "point")[0]


def hedged_covariance(market, ratio):
    home, rates = market.universe.currency_of, market.curve().rates
    moved = market.fx[1:] / market.fx[:-1]
    growth = market.prices[1:] / market.prices[:-1] * moved[:, home]
    return np.cov(growth - ratio * ((1 + rates) * moved - (1 + rates[0]))[:, home], rowvar=False)


def shares(weights, covariance):
    return weights * (covariance @ weights) / (weights @ covariance @ weights)


@pytest.mark.parametrize("name", ["example_1", "example_2"])
def test_published_weights(shared, name):
    case = json.loads((shared / "cases/equal-risk-contribution.json").read_text())[name]
    _, weights = parity(market_with_moments([0.0] * 4, np.array(case["covariance"]) / 100))
    assert np.round(100 * weights.assets, 1).tolist() == case["expected_weights_pct"]


@pytest.mark.parametrize("ratio", [0.0, 0.6, 1.0])
def test_budgets_are_met_on_hedged_returns(market, ratio):
    model = {"hedge_ratio": ratio, "budgets": {"equity": 3, "bond": 1}}
    result, weights = parity(model=model, costs={"margin": 0.1}, mandate={"max_cash": 0.2})
    budgets = np.repeat([3 / 16, 1 / 16], 4)
    assert shares(weights.assets, hedged_covariance(market, ratio)) == pytest.approx(budgets, abs=1e-9)
    assert result.contributions.contribution.to_numpy() == pytest.approx(budgets, abs=1e-9)
    assert weights.forwards[:3] == pytest.approx(-ratio * weights.physical(market.universe)[1:])
    assert weights.cash[0] == pytest.approx(0.1 * np.abs(weights.forwards).sum())
    assert (result.frontier.status.item(), np.isnan(result.frontier.target.item())) == ("optimal", True)


def test_inverse_volatility(market):
    _, weights = parity(model={"inverse_volatility": True})
    assert np.ptp(weights.assets * np.sqrt(np.diag(hedged_covariance(market, 0)))) < 1e-14


@pytest.mark.parametrize("ratio", [0.0, 0.5])
def test_under_a_mandate_it_is_as_near_as_a_general_solver_gets(market, ratio):
    mandate = {"limits": ["equity >= 0.55", "exposure(foreign) <= 0.33"], "max_weight": 0.3, "max_cash": 1}
    result, weights = parity(model={"hedge_ratio": ratio, "method": "least_squares"}, mandate=mandate)
    covariance, foreign = hedged_covariance(market, ratio), (1 - ratio) * (market.universe.currency_of > 0)

    def gap(w):
        return ((shares(w, covariance) - 1 / 8) ** 2).sum()

    constraints = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: np.array([w[:4].sum() - 0.55, 0.33 - foreign @ w])},
    ]
    best = minimize(
        gap, np.full(8, 1 / 8), bounds=[(0, 0.3)] * 8, constraints=constraints, tol=1e-14, method="SLSQP"
    )
    if ratio:
        assert best.success and gap(weights.assets) <= best.fun + 1e-8
    assert weights.assets[:4].sum() >= 0.55 - 1e-7
    assert foreign @ weights.assets <= 0.33 + 1e-7
    assert weights.cash[0] == pytest.approx(0 if ratio else 1 - 0.6 - 0.33, abs=1e-7)
    assert result.contributions.contribution.to_numpy() == pytest.approx(shares(weights.assets, covariance))
    assert result.frontier.status.item() == "feasible"
    assert "budgets_missed" in set(result.notes.kind)


def test_discrete_rules_hold():
    _, weights = parity(mandate={"max_assets": 5, "min_holding": 0.12})
    held = weights.assets[weights.assets > 0]
    assert len(held) == 5 and held.min() >= 0.12 - 1e-7


def test_conflicts_and_banned_hedges_are_named():
    with pytest.raises(ipo_core.InfeasibleError, match=r"max_weight: 0\.1"):
        parity(mandate={"max_weight": 0.1})
    with pytest.raises(ipo_core.InputError, match="hedge_ratio"):
        parity(model={"hedge_ratio": 1}, mandate={"hedging": "none"})


def test_many_assets_on_a_short_history():
    result, _ = parity(synthetic_market(assets=500, currencies=8, periods=120))
    assert result.contributions.contribution.to_numpy() == pytest.approx(1 / 500, abs=1e-9)


def test_riskless_assets_and_mixes_are_recorded():
    shocks = np.random.default_rng(0).normal(0, 0.02, (40, 2))
    result, weights = parity(
        market_with_returns(np.column_stack([shocks, -shocks[:, 0], np.full(40, 0.001)]))
    )
    assert {"riskless_asset", "covariance_repaired"} <= set(result.notes.kind)
    assert weights.assets[3] == 0 < weights.assets[:3].min()


def test_budgets_met_beside_forced_cash_are_not_called_missed():
    result, weights = parity(mandate={"limits": ["cash >= 0.2"], "max_cash": 0.5})
    assert weights.cash[0] == pytest.approx(0.2)
    assert result.frontier.status.item() == "optimal"
    assert "budgets_missed" not in set(result.notes.kind)


@pytest.mark.parametrize("solver", [None, "exact"])
def test_a_least_holding_does_no_worse_than_holding_every_asset(solver):
    market = synthetic_market(assets=12, currencies=3)
    floors = [f"{name} >= 0.07" for name in market.universe.assets]
    everything, chosen = (
        parity(market, model={"hedge_ratio": 1, "solver": solver}, mandate=mandate)[
            0
        ].frontier.budget_gap.item()
        for mandate in ({"limits": floors}, {"min_holding": 0.07})
    )
    assert chosen <= everything + 1e-6


def test_a_count_spreads_the_risk_evenly_over_the_assets_held():
    result, weights = parity(synthetic_market(assets=40), mandate={"max_assets": 10})
    assert np.count_nonzero(weights.assets) == 10
    assert result.frontier.budget_gap.item() == pytest.approx(np.sqrt(1 / 10 - 1 / 40), abs=1e-6)


def test_a_floor_on_equities_drops_no_asset_and_each_class_shares_its_risk(market):
    _, weights = parity(model={"hedge_ratio": 1}, mandate={"limits": ["equity >= 50%"]})
    assert weights.assets.min() > 0.005 and weights.assets[:4].sum() == pytest.approx(0.5)
    assert np.ptp(shares(weights.assets, hedged_covariance(market, 1))[4:]) < 1e-4


def test_a_risk_that_cannot_be_budgeted_is_refused():
    with pytest.raises(ipo_core.InputError, match="budgets variance or cvar, not mad"):
        parity(model={"risk": "mad"})
    with pytest.raises(ipo_core.InputError, match="budgets of cvar take no inverse_volatility"):
        parity(model={"risk": "cvar", "inverse_volatility": True})
