"""Shorts, borrowing and caps on risk in the chance model."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import ndtri

import ipo_core
from tests.models.chance import support
from tests.support import COSTS, experiment, market_with_moments

MEAN = np.array([0.012, 0.002, 0.007, 0.005])
DEVIATION = np.array([0.05, 0.045, 0.03, 0.02])
COVARIANCE = np.outer(DEVIATION, DEVIATION) * (0.5 + 0.5 * np.eye(4))
FLOOR = {"kind": "chance", "benchmark": -0.05, "probability": 0.9, "trust_sample_means": True}


def solved(mandate, size=20000):
    given = experiment(
        FLOOR, {"kind": "normal", "window": 40, "size": size}, mandate=mandate, frontier={"targets": [0.9]}
    )
    return ipo_core.run_frontier(given, market=market_with_moments(MEAN, COVARIANCE))


@pytest.mark.parametrize(
    ("least", "loan", "cap"), [(-0.5, 0, None), (0, 0.8, None), (-0.5, 0.5, None), (-0.5, 0.5, 0.03)]
)
def test_normal_returns_give_the_cone_programs_optimum(least, loan, cap):
    mandate = {"min_weight": least, "max_weight": 1, "max_borrowing": loan, "max_cash": 0}
    result = solved(mandate | ({"risk_limits": [{"risk": "variance", "max_risk": cap}]} if cap else {}))
    returns = result.study.cases[0].scenarios(40).stages[0].returns
    w, mean = cp.Variable(4, bounds=(least, 1)), returns.mean(axis=0)
    deviation = cp.norm(np.linalg.cholesky(np.cov(returns.T, bias=True)).T @ w)
    limits = [cp.sum(w) >= 1, cp.sum(w) <= 1 + loan, mean @ w - ndtri(0.9) * deviation >= -0.05]
    best = cp.Problem(cp.Maximize(mean @ w), [*limits, deviation <= (cap or 1)]).solve()
    point, held = result.frontier.squeeze(), result.positions.set_index("name").weight
    assert point.expected_return == pytest.approx(best, rel=1e-3 if cap else 0.02)
    assert point.sample_probability >= 0.9 - 1e-9 and point.volatility <= (cap or 1) + 1e-7
    assert (held.get("A1", 0) < -0.05) == (least < 0)
    assert held.get("USD", 0) == pytest.approx(1 - w.value.sum(), abs=0.08)


def test_a_cap_holds_beside_a_count_of_assets():
    cap = {"risk_limits": [{"risk": "cvar", "max_risk": 0.04}], "max_assets": 2}
    result = solved(cap, 1000)
    held = result.positions.query("kind == 'asset'").set_index("name").weight
    returns = result.study.cases[0].scenarios(40).stages[0].returns
    losses = np.sort(-returns @ held.reindex([f"A{at}" for at in range(4)], fill_value=0).to_numpy())
    assert len(held) == 2 and losses[-50:].mean() == pytest.approx(0.04, abs=2e-5)


def test_shorts_with_residual_risk_keep_their_probability_on_fresh_samples():
    market, keys = support.factor_market(), {"scenarios": {"size": 2000}, "costs": COSTS | {"asset": 0.0}}
    long, short = (support.decided(market, mandate={"min_weight": least}, **keys) for least in (0, -0.2))
    assert short.weights.assets.min() < -0.01 and short.expected_return > long.expected_return
    assert short.risk == pytest.approx(0.1, abs=1e-4) and short.fresh_probability > 0.88


def test_a_frontier_ends_at_the_benchmarks_own_book():
    keys = {"costs": COSTS, "benchmark": {"weights": {"equity": 0.5, "bond": 0.5}}, "frontier": {"points": 3}}
    result = ipo_core.run_frontier(
        experiment("chance", {"kind": "normal", "window": 120, "size": 2000}, **keys)
    )
    assert set(result.frontier.status) == {"feasible"}
