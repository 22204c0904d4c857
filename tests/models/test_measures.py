"""The further measures in every way to choose, against skfolio's figures and brute force."""

import json
from itertools import combinations

import numpy as np
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.risk import risk_measure
from tests.support import COSTS, HISTORY, experiment, market_with_returns, weights_by

NEW = ["semivariance", "worst_loss", "evar", "max_drawdown", "cdar"]


def on_g4(shared, model, **mandate):
    strategy = {"name": "s", "model": model, "scenarios": {"kind": "historical", "window": 120}}
    keys = {"data": {"path": shared / "data/g4", "base": "USD"}, "mandate": {"hedging": "none", **mandate}}
    keys["frontier"] = {"as_of": "2012-06-30", "targets": [None]}
    result = ipo_core.run_frontier(ipo_core.load_experiment(keys | {"strategies": [strategy]}))
    return result.frontier.iloc[0], result.positions.set_index("name").weight


def skfolio(shared, name):
    return json.loads((shared / "cases/skfolio-g4.json").read_text())["results"][name]


def gap(weights, expected):
    return max(abs(weights.get(name, 0) - expected.get(name, 0)) for name in {*weights.index, *expected})


@pytest.mark.parametrize("cap", [1, 0.15])
@pytest.mark.parametrize("name", ["cdar_95", "evar_95", "semivariance", "worst_loss", "max_drawdown"])
def test_skfolios_least_risk(shared, name, cap):
    case = skfolio(shared, name) if cap == 1 else skfolio(shared, name)["max_weight_0.15"]
    row, weights = on_g4(shared, {"kind": "mean_risk", "risk": name.removesuffix("_95")}, max_weight=cap)
    risk = row.risk**2 * 120 / 119 if name == "semivariance" else row.risk
    assert risk == pytest.approx(case["own_value"], rel=2e-6) and gap(weights, case["own_weights"]) < 1e-3


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("hrp_ward_optimal_order_default", {}),
        ("hrp_single_optimal_order", {"linkage": "single"}),
        ("hrp_single_plain_order", {"linkage": "single", "optimal_order": False}),
    ],
)
def test_skfolios_hrp(shared, name, keys):
    assert gap(on_g4(shared, {"kind": "hrp", **keys})[1], skfolio(shared, name)["skfolio_weights"]) < 1e-6


def test_skfolios_max_diversification(shared):
    case, (row, weights) = (
        skfolio(shared, "max_diversification"),
        on_g4(shared, {"kind": "max_diversification"}),
    )
    assert row.diversification_ratio == pytest.approx(case["own_value"], rel=2e-6)
    assert gap(weights, case["own_weights"]) < 1e-3


def point(risk, market=None, frontier=None, mandate=None, **way):
    model, scenarios = {"kind": "mean_risk", "risk": risk, "alpha": 0.8, **way}, {"kind": "historical"}
    keys = {"frontier": frontier or {"targets": [None]}, "mandate": mandate or {}, "costs": {"asset": 0.001}}
    return ipo_core.run_frontier(experiment(model, scenarios, **keys), market=market)


@pytest.mark.parametrize("risk", NEW)
def test_every_way_to_choose_against_a_grid(risk):
    returns = np.random.default_rng(5).normal([0.02, 0.008], [0.05, 0.02], (40, 2))
    market, shares, measure = market_with_returns(returns), np.linspace(0, 1, 401), risk_measure(risk, 0.8)
    mixes = [returns @ [share, 1 - share] for share in shares]
    risks = np.array([measure.of(mix, np.full(40, 1 / 40)) for mix in mixes]) + 0.001 * measure.includes_mean
    means, cap = np.mean(mixes, axis=1) - 0.001, float(np.median(risks))
    aversion = 15 if risk == "semivariance" else 0.15
    for way, merit in (
        ({"max_risk": cap}, np.where(risks <= cap, means, -1)),
        ({"risk_aversion": aversion}, means - aversion * risks ** (1 + (risk == "semivariance"))),
        ({"best_ratio": True}, means / risks),
    ):
        found = weights_by(point(risk, market, **way), "point")[0].assets[0]
        assert found == pytest.approx(shares[merit.argmax()], abs=0.003), way


@pytest.mark.parametrize("risk", NEW)
def test_a_count_of_assets_against_every_pair(risk):
    returns = np.random.default_rng(2).normal(0.01, 0.03, (30, 4))
    pairs = [point(risk, market_with_returns(returns[:, pair])) for pair in combinations(range(4), 2)]
    row = point(risk, market_with_returns(returns), mandate={"max_assets": 2}).frontier.iloc[0]
    assert (row.status, row.risk) == (
        "optimal",
        pytest.approx(min(p.frontier.risk[0] for p in pairs), abs=1e-7),
    )


@pytest.mark.parametrize("risk", NEW)
def test_a_cap_in_the_mandate_is_in_the_same_units(risk):
    mandate = {"risk_limits": [{"risk": risk, "alpha": 0.8, "max_risk": 1.2 * point(risk).frontier.risk[0]}]}
    frontier = point(risk, frontier={"points": 3}, mandate=mandate).frontier
    assert frontier.risk.iloc[-1] == pytest.approx(1.2 * frontier.risk[0], rel=1e-5)


@pytest.mark.parametrize(
    ("scenarios", "horizon"),
    [({"kind": "bootstrap"}, 1), (HISTORY | {"shrinkage": "ledoit_wolf"}, 1), (HISTORY, 3)],
)
def test_drawdowns_need_a_path(scenarios, horizon):
    capped = {"mandate": {"risk_limits": [{"risk": "cdar", "max_risk": 0.2}]}}
    for model, keys in (({"kind": "mean_risk", "risk": "cdar"}, {}), ("mean_risk", capped)):
        with pytest.raises(InputError, match="cdar follows one period's returns in date order"):
            ipo_core.run_frontier(experiment(model, scenarios, frontier={"horizon": horizon}, **keys))


def test_a_tree_takes_a_cap_or_a_trade_off():
    def tree(frontier, **way):
        scenarios = {"kind": "bootstrap", "window": 60, "branching": [25, 12]}
        study = experiment({"kind": "multistage", **way}, scenarios, costs=COSTS, frontier=frontier)
        return ipo_core.run_frontier(study).frontier

    points = tree({"points": 7})
    capped = tree({}, max_risk=points.risk[3]).squeeze()
    assert (capped.expected_return, capped.risk) == pytest.approx(
        (points.target[3], points.risk[3]), abs=1e-6
    )
    assert capped.recourse_value == pytest.approx(points.recourse_value[3], abs=1e-5)
    traded = tree({}, risk_aversion=0.2).squeeze()
    assert (
        traded.expected_return - 0.2 * traded.risk
        >= (points.expected_return - 0.2 * points.risk).max() - 1e-8
    )
    assert points.risk[0] < traded.risk < points.risk[6]


def test_evar_on_thousands_of_scenarios():
    scenarios = {"kind": "copula", "window": 120, "size": 3000}
    result = ipo_core.run_frontier(
        experiment({"kind": "mean_risk", "risk": "evar"}, scenarios, frontier={"points": 1})
    )
    assert result.frontier.status[0] == "optimal" and result.notes.empty
