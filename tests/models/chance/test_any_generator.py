"""The chance model on scenarios without a factor law."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import ipo_core
from tests.scenarios.support import KINDS
from tests.support import experiment, market_of, market_with_returns, tables, weights_by

CASH = {"max_cash": 1}


def frontier(model, scenarios, market=None, mandate=CASH, **keys):
    study = experiment(
        {"kind": "chance", **model}, scenarios, mandate=mandate, frontier={"targets": [0.9]}, **keys
    )
    return ipo_core.run_frontier(study, market=market)


@pytest.mark.parametrize("half_life", [None, 30])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_near_the_optimum_of_the_counting_problem(seed, half_life):
    returns = np.random.default_rng(seed).normal(
        [0.02, 0.015, 0.01, 0.005], [0.06, 0.04, 0.03, 0.01], (60, 4)
    )
    chances = 0.5 ** (np.arange(60)[::-1] / (half_life or np.inf))
    chances /= chances.sum()
    settings = {"kind": "historical", "half_life": half_life}
    result = frontier(
        {"benchmark": -0.02, "trust_sample_means": True}, settings, market_with_returns(returns)
    )
    held = returns @ weights_by(result, "point")[0].assets
    rows = [
        LinearConstraint(np.c_[returns, 0.3 * np.eye(60)], -0.02),
        LinearConstraint([np.r_[np.ones(4), 0 * chances], np.r_[np.zeros(4), chances]], ub=[1, 0.1 + 1e-9]),
    ]
    cost = -100 * np.r_[chances @ returns, 0 * chances]
    best = -milp(cost, constraints=rows, bounds=Bounds(0, 1), integrality=np.arange(64) >= 4).fun / 100
    row = result.frontier.iloc[0]
    assert (
        row.sample_probability == pytest.approx(chances @ (held >= -0.02 - 1e-12)) and row.risk <= 0.1 + 1e-9
    )
    assert 0.9 * best <= row.expected_return == pytest.approx(chances @ held)
    assert np.isnan(row.fresh_probability)


@pytest.fixture(scope="module")
def indexed():
    frames = tables()
    frames["benchmark"] = frames["prices"][["SYN_JP_EQ"]].set_axis(["INDEX"], axis=1)
    return market_of(frames)


@pytest.mark.parametrize("own", [True, False])
def test_an_index_is_drawn_with_the_rest(indexed, own):
    """Only the index itself is sure to keep up with it."""
    model = {"benchmark": "INDEX", "benchmark_currency": "JPY"} if own else {}
    keys = {} if own else {"benchmark": {"index": "INDEX", "currency": "JPY"}}
    mandate = {"hedging": "none"}
    result = frontier(
        model | {"fraction": 0.999}, {"kind": "bootstrap", "size": 300}, indexed, mandate, **keys
    )
    assert result.positions.set_index("name").weight["SYN_JP_EQ"] > 0.95
    assert result.frontier.fresh_probability.item() == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("file", "vine")])
def test_every_generator_serves_it_with_a_view(kind):
    size = {} if kind == "historical" else {"size": 200}
    scenarios = {"kind": kind, "window": 120, "views": ["mean(equity) == 12%"], **size}
    model = {"benchmark": -0.01, "trust_sample_means": True}
    row = frontier(model, scenarios, benchmark={"weights": {"bond": 1}}).frontier.iloc[0]
    assert row.risk <= 0.1 + 1e-9 and row.value_at_risk == pytest.approx(0.01, abs=1e-7)


def test_new_means_keep_the_factor_law():
    scenarios = {
        "kind": "factor_copula",
        "size": 200,
        "means": {"views": [{"view": "mean(SYN_US_EQ) == 100%", "confidence": 1}]},
    }
    result = frontier({"benchmark": -0.5}, scenarios, mandate={"hedging": "none"})
    row, case = result.frontier.iloc[0], result.study.cases[0]
    assert case.scenarios(case.last_row).law_means
    assert row.expected_return == pytest.approx(2 ** (1 / 12) - 1)
