"""Constrained and CVaR risk budgets, HRP and maximum diversification, with hedges and under a mandate."""

import json

import numpy as np
import pytest
from scipy.optimize import minimize

import ipo_core
from ipo_core.market.synthetic import synthetic_market
from ipo_core.risk.cvar import CVaR
from tests.models.test_risk_parity import ALL, hedged_covariance, parity, shares
from tests.support import COSTS, HISTORY, experiment, market_with_moments, market_with_returns, weights_by

BARRIER = {"method": "log_barrier"}


@pytest.mark.parametrize(
    "name", ["table_5", "table_6", "table_9_free", "table_9_floor", "table_9_two_limits"]
)
def test_richard_and_roncalli(shared, name):
    case = json.loads((shared / "cases/constrained-risk-budgeting.json").read_text())
    given = case["inputs"]["cases"][name]
    universe = case["inputs"]["universes"][given["universe"]]
    covariance = np.outer(universe["volatility"], universe["volatility"]) * universe["correlation"]
    limits = [
        " + ".join(f"({c}) * A{i}" for i, c in enumerate(row) if c) + f" <= {bound}"
        for row, bound in zip(given["C"], given["d"], strict=True)
    ]
    market = market_with_moments([0.0] * len(covariance), covariance / 12)
    result, weights = parity(market, model=BARRIER, mandate={"limits": limits})
    assert 100 * weights.assets == pytest.approx(case["published"]["weights_pct"][name], abs=0.01)
    assert weights.assets == pytest.approx(case["own_full_precision"][name]["weights"], abs=2e-5)
    assert ("budgets_missed" in set(result.notes.kind)) == bool(limits)


def test_assets_that_no_limit_touches_share_risk_equally_with_hedges_and_margin(market):
    mandate = {"limits": ["SYN_US_EQ >= 0.2", "SYN_JP_BOND == 0"], "max_cash": 0.3}
    result, weights = parity(model=BARRIER | {"hedge_ratio": 0.7}, mandate=mandate, costs={"margin": 0.1})
    found = shares(weights.assets, hedged_covariance(market, 0.7))
    assert np.ptp(found[1:7]) < 1e-4 and weights.assets[[0, 7]] == pytest.approx([0.2, 0], abs=1e-7)
    assert weights.cash[0] == pytest.approx(0.1 * weights.gross, abs=1e-7)
    assert "leaves out SYN_JP_BOND" in result.notes.message.item()


@pytest.mark.parametrize("model", [BARRIER, {"budget_risk": "cvar"}])
def test_budgets_under_a_count_of_assets(model):
    result, weights = parity(model=model, mandate={"max_assets": 3})
    held = result.contributions.contribution[weights.assets > 0]
    assert held.tolist() == pytest.approx([1 / 3] * 3, abs=1e-3) and result.frontier.status[0] == "feasible"


def test_cvar_budgets_are_the_slopes_of_the_cvar():
    rng = np.random.default_rng(0)
    returns = 0.02 * rng.standard_normal((1500, 3)) - [0.15, 0, 0] * (rng.random((1500, 1)) < 0.02)
    model = {"risk": "cvar", "budgets": {"A0": 1, "A1": 1, "A2": 2}}
    result, weights = parity(market_with_returns(returns), model=model)

    def cvar(assets):
        return CVaR().of(returns @ assets, np.full(1500, 1 / 1500))

    slopes = [(cvar(weights.assets + step) - cvar(weights.assets - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert weights.assets * slopes / cvar(weights.assets) == pytest.approx([0.25, 0.25, 0.5], abs=0.01)
    assert result.contributions.contribution.tolist() == pytest.approx([0.25, 0.25, 0.5], abs=1e-4)
    assert result.notes.empty
    of_variance, other = parity(market_with_returns(returns), model=model | {"budget_risk": "variance"})
    assert of_variance.frontier.risk.item() == pytest.approx(cvar(other.assets))
    assert other.assets[0] > weights.assets[0] + 0.02


def test_cvar_budgets_where_a_mix_gains_in_its_tail():
    returns = np.random.default_rng(0).normal([0.01, 0.0], [0.001, 0.03], (80, 2))
    result, _ = parity(market_with_returns(returns), model={"budget_risk": "cvar"})
    assert result.notes.kind.tolist() == ["cvar_demeaned"]
    assert result.contributions.contribution.tolist() == pytest.approx([0.5, 0.5], abs=1e-3)


def allocated(kind, ratio, **mandate):
    result = ipo_core.run_frontier(experiment({"kind": kind, "hedge_ratio": ratio}, ALL, mandate=mandate))
    return result, weights_by(result, "point")[0]


def general_solver(objective):
    rules = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: w[:4].sum() - 0.6},
    ]
    return minimize(objective, np.full(8, 1 / 8), bounds=[(0, 0.2)] * 8, constraints=rules, tol=1e-14).x


MANDATE = {"limits": ["equity >= 0.6"], "max_weight": 0.2, "max_cash": 1}


@pytest.mark.parametrize("ratio", [0, 0.8])
def test_max_diversification_under_a_mandate(market, ratio):
    covariance, (result, weights) = (
        hedged_covariance(market, ratio),
        allocated("max_diversification", ratio, **MANDATE),
    )
    expected = general_solver(lambda w: -w @ np.sqrt(np.diag(covariance)) / np.sqrt(w @ covariance @ w))
    assert weights.assets == pytest.approx(expected, abs=1e-4) and result.frontier.status[0] == "optimal"
    assert weights.forwards[:3] == pytest.approx(-ratio * weights.physical(market.universe)[1:])


def test_hrp_moves_to_the_nearest_weights_within_the_mandate(market):
    free, (result, weights) = allocated("hrp", 1)[1], allocated("hrp", 1, **MANDATE)
    assert weights.assets == pytest.approx(general_solver(lambda w: ((w - free.assets) ** 2).sum()), abs=1e-6)
    assert weights.exposure(market.universe)[1:] == pytest.approx([0, 0, 0], abs=1e-9)
    assert result.notes.kind.tolist() == ["moved_to_mandate"]
    assert free.assets[4:].sum() > allocated("hrp", 0)[1].assets[4:].sum()


@pytest.mark.parametrize(
    "model",
    [{"kind": "hrp"}, {"kind": "max_diversification"}, {"kind": "risk_parity", "budget_risk": "cvar"}],
)
def test_a_backtest_keeps_within_a_cap_on_turnover(model):
    keys = {
        "mandate": {"max_turnover": 0.007},
        "backtest": {"start": "2023-08-31", "end": "2023-11-30"},
        "forwards": {"tenor": "3M"},
    }
    decisions = ipo_core.run_backtest(
        experiment(model | {"hedge_ratio": 0.5}, HISTORY, costs=COSTS, **keys)
    ).decisions
    assert decisions.turnover.max() == pytest.approx(0.007, abs=1e-6) and "kept" not in set(decisions.status)


@pytest.mark.parametrize("model", [{}, BARRIER])
def test_among_hundreds_of_assets_the_budgets_are_exact_and_one_small_miss_is_recorded(model):
    market = synthetic_market(assets=320, currencies=1, periods=400)
    result, free = parity(market, model=model)
    assert 320 * shares(free.assets, hedged_covariance(market, 0)) == pytest.approx(np.ones(320), abs=1e-8)
    assert "budgets_missed" not in set(result.notes.kind)
    result, capped = parity(market, model=model, mandate={"max_weight": 0.99 * free.assets.max()})
    assert capped.assets.max() == pytest.approx(0.99 * free.assets.max(), abs=1e-7)
    assert result.frontier.budget_gap[0] < 1e-4 and "budgets_missed" in set(result.notes.kind)


def test_max_diversification_where_a_cap_on_tracking_error_leaves_almost_no_room(shared):
    keys = {
        "data": {"path": shared / "data/g8-quoted", "base": "USD"},
        "benchmark": {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": 0.5},
        "costs": {"margin": 0.05},
        "mandate": {"max_cash": 0.2, "max_turnover": 0.05, "max_tracking_error": 0.03, "max_weight": 0.4},
        "backtest": {"start": "2015-06-30", "end": "2015-10-31"},
    }
    keys["mandate"]["limits"] = ["equity >= 0.4"]
    views = {"views": ["volatility(JP_EQ) >= 20%"], "means": "shrunk"}
    strategy = {
        "name": "s",
        "model": {"kind": "max_diversification", "hedge_ratio": {"bond": 1}},
        "scenarios": {"kind": "normal", "window": 60, "size": 200, **views},
        "universe": ["US_EQ", "US_BOND", "DE_EQ", "DE_BOND", "JP_EQ", "JP_BOND"],
    }
    decisions = ipo_core.run_backtest(ipo_core.load_experiment(keys | {"strategies": [strategy]})).decisions
    assert set(decisions.status) == {"optimal"} and decisions.tracking_error.max() <= 0.03 + 1e-7


def test_with_shorts_the_most_diversified_portfolio_has_its_closed_form():
    deviations = np.array([0.05, 0.03, 0.04])
    covariance = np.outer(deviations, deviations) * [[1, 0.65, 0.1], [0.65, 1, 0.55], [0.1, 0.55, 1]]
    mandate = {"min_weight": -1, "max_weight": 1}
    given = experiment("max_diversification", "historical", mandate=mandate, frontier={"points": 1})
    result = ipo_core.run_frontier(given, market=market_with_moments([0.01] * 3, covariance))
    best = np.linalg.solve(covariance, deviations)
    assert best.min() < 0 and "leverage_unused" not in set(result.notes.kind)
    assert result.positions.weight.to_numpy() == pytest.approx(best / best.sum(), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "mandate"),
    [("hrp", "min_weight"), ("risk_parity", "min_weight"), ("max_diversification", "max_borrowing")],
)
def test_leverage_that_an_allocator_cannot_use_is_recorded(kind, mandate):
    keys = {"mandate": {mandate: -0.2 if mandate == "min_weight" else 0.2}, "frontier": {"points": 1}}
    result = ipo_core.run_frontier(experiment(kind, **keys))
    assert "leverage_unused" in set(result.notes.kind)
    assert result.positions.query("kind != 'forward'").weight.min() >= 0
