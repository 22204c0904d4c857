"""Each worst case against its own inner problem, solved over the uncertainty itself."""

import cvxpy as cp
import numpy as np
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.risk.cvar import CVaR
from tests.support import COSTS, HISTORY, experiment, market_of, market_with_returns, tables, weights_by

TARGETS = {"targets": [None, 0.0]}


def run(robust, market=None, frontier=TARGETS, model=None, **keys):
    model = {"kind": "mean_risk", "alpha": 0.9, "robust": robust, **(model or {})}
    return ipo_core.run_frontier(experiment(model, HISTORY, frontier=frontier, **keys), market=market)


def exposures(weights, universe):
    return np.r_[weights.assets, weights.exposure(universe)[1:]]


def history(market):
    levels = market.levels(60)
    return levels[1:] / levels[:-1] - 1


@pytest.mark.parametrize(
    "robust",
    [
        {"means": "box", "standard_errors": 0},
        {"means": "box", "widths": {"default": 0}},
        {"means": "ellipsoid", "standard_errors": 1e-7},
        {"wasserstein_radius": 1e-12},
    ],
)
def test_without_uncertainty_it_is_the_plain_model(robust):
    plain, found = (run(each, frontier={"targets": [None, 0.005]}, costs=COSTS) for each in ({}, robust))
    assert found.frontier.risk.tolist() == pytest.approx(plain.frontier.risk.tolist(), abs=1e-7)
    assert weights_by(found, "point")[1].assets == pytest.approx(
        weights_by(plain, "point")[1].assets, abs=1e-4
    )


@pytest.mark.parametrize("relative", [False, True])
def test_the_worst_corner_of_a_box(market, relative):
    keys = {"benchmark": {"weights": {"equity": 0.5, "bond": 0.5}}, "model": {"relative_to": "benchmark"}}
    result = run(
        {"means": "box", "standard_errors": 0.3},
        costs=COSTS,
        frontier={"points": 3},
        **keys if relative else {},
    )
    own = exposures(weights_by(result, "point")[1], market.universe)
    own = own - np.r_[[1 / 8] * 8, [1 / 4] * 3] * relative
    shift, row = cp.Variable(11), result.frontier.iloc[1]
    inner = cp.Problem(
        cp.Minimize(own @ shift), [cp.abs(shift) <= 0.3 * history(market).std(axis=0) / 60**0.5]
    )
    worst = inner.solve("CLARABEL")
    assert (row.expected_return, row.risk) == pytest.approx(
        (row.nominal_return + worst, row.nominal_risk - worst), abs=1e-8
    )
    assert row.expected_return == pytest.approx(row.target, abs=1e-8) and worst < -1e-4


def test_an_ellipsoid_and_a_box_against_a_grid():
    returns = np.random.default_rng(1).normal([0.02, 0.008], [0.06, 0.02], (60, 2))
    errors, mixes = np.cov(returns.T, ddof=0) / 60, np.c_[np.linspace(0, 1, 501), np.linspace(1, 0, 501)]
    angles = np.linspace(0, 2 * np.pi, 3600)
    edges = {
        "ellipsoid": np.linalg.cholesky(errors) @ [np.cos(angles), np.sin(angles)],
        "box": np.sqrt(np.diag(errors))[:, None] * [[1, 1, -1, -1], [1, -1, 1, -1]],
    }
    for kind, shifts in edges.items():
        worst = mixes @ returns.mean(axis=0) + (mixes @ shifts).min(axis=1)
        best = (worst - 2 * (mixes @ returns.T).var(axis=1)).argmax()
        result = run(
            {"means": kind}, market_with_returns(returns), model={"risk": "variance", "risk_aversion": 2}
        )
        assert (
            weights_by(result, "point")[0].assets == pytest.approx(mixes[best], abs=0.002) and 0 < best < 500
        )
        assert result.frontier.expected_return[0] == pytest.approx(worst[best], abs=2e-5)


def test_the_worst_distribution_in_a_wasserstein_ball(market):
    """Each scenario splits into a part in the tail and a part outside it, and both may be moved."""
    result = run({"wasserstein_radius": 0.002}, frontier={"targets": [None]})
    row, weights, universe = result.frontier.iloc[0], weights_by(result, "point")[0], market.universe
    growth, rates = 1 + history(market), 1 + market.rates[-1] / 1200
    moves = np.c_[np.ones(60), growth[:, 8:]]
    returns = growth[:, :8] * moves[:, universe.currency_of] @ weights.assets - 1
    returns += moves * rates @ weights.net_forwards(universe)
    own, tail, moved = exposures(weights, universe), cp.Variable(60, nonneg=True), cp.Variable((60, 11))
    rules = [tail <= 1 / 60, cp.sum(tail) == 0.1, cp.sum(cp.abs(moved)) <= 0.002]
    worst = cp.Problem(cp.Maximize(-(tail @ returns + cp.sum(moved @ own)) / 0.1), rules).solve("CLARABEL")
    assert row.risk == pytest.approx(worst, abs=1e-7)
    assert row.nominal_risk == pytest.approx(CVaR(0.9).of(returns, np.full(60, 1 / 60)))
    assert row.risk > row.nominal_risk > run({}).frontier.risk[0]


def test_a_wide_ball_gives_equal_weights():
    """Pflug, Pichler and Wozabal (2012)."""
    market = market_with_returns(np.random.default_rng(0).normal(0.01, [0.01, 0.03, 0.05], (60, 3)))
    assert weights_by(run({"wasserstein_radius": 0.5}, market), "point")[0].assets == pytest.approx(
        [1 / 3] * 3
    )


def test_an_index_in_a_foreign_currency_is_matched_without_uncertainty_in_that_currency():
    frames = tables()
    frames["benchmark"] = frames["prices"][["SYN_JP_EQ"]].set_axis(["INDEX"], axis=1)
    model = {"relative_to": "benchmark", "weights": {"SYN_JP_EQ": 1}}
    keys = {"benchmark": {"index": "INDEX", "currency": "JPY"}, "mandate": {"hedging": "none"}}
    row = run({"means": "box", "widths": {"JPY": 0.5}}, market_of(frames), model=model, **keys).frontier.iloc[
        0
    ]
    assert (row.expected_return, row.risk) == pytest.approx((0, 0), abs=1e-12)


@pytest.mark.parametrize("robust", [{"means": "box"}, {"means": "ellipsoid"}, {"wasserstein_radius": 0.001}])
@pytest.mark.parametrize(
    ("model", "mandate"),
    [({}, {"pairs": "all", "max_weight": 0.3}), ({"approach": "two_step"}, {}), ({}, {"max_assets": 2})],
)
def test_whole_frontiers_with_other_features(robust, model, mandate):
    frontier = run(robust, frontier={"points": 3}, model=model, mandate=mandate, costs=COSTS).frontier
    assert set(frontier.status) == {"optimal"} and (frontier.expected_return >= frontier.target - 1e-8).all()
    assert frontier.risk.diff().min() >= -1e-8 and (frontier.expected_return < frontier.nominal_return).all()


@pytest.mark.parametrize(
    ("robust", "model", "words"),
    [
        ({"wasserstein_radius": 0.01}, {"risk": "mad"}, "needs risk: cvar"),
        ({"standard_errors": 2}, {}, "need `means`"),
        ({"means": "ellipsoid", "widths": {"equity": 0.02}}, {}, "widths need means: box"),
        ({"means": "box", "widths": {"equitty": 0.02}}, {}, "Did you mean 'equity'"),
    ],
)
def test_refusals(robust, model, words):
    with pytest.raises(InputError, match=words):
        run(robust, model=model)
