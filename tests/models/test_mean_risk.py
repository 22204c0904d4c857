import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, qmc

import ipo_core
from ipo_core.market.synthetic import synthetic_market
from tests.support import COSTS, experiment, market_with_moments, market_with_returns, tables, weights_by

RISKS = ["cvar", "mad", "variance"]
POLICIES = [
    "none",
    "hedge_only",
    "current_value",
    "expected_value",
    "full",
    "no_short",
    "foreign_only",
    "unrestricted",
]
ALL = {"kind": "historical"}


def point(risk, target=None, market=None, model=None, **keys):
    study = experiment(
        {"kind": "mean_risk", "risk": risk, **(model or {})}, frontier={"targets": [target]}, **keys
    )
    return ipo_core.run_frontier(study, market=market)


def literal_returns(positions, base, horizon, costs):
    """Each scenario's return from the positions table and the raw tables, name by name."""
    frames = tables()
    dollars = frames["fx"].assign(USD=1.0)
    fx, prices = dollars.div(dollars[base], axis=0).iloc[-61:], frames["prices"].iloc[-61:]
    moved, local = ((levels / levels.shift(horizon)).dropna() for levels in (fx, prices))
    deposit = (1 + frames["rates"].iloc[-1] / 1200) ** horizon
    home = frames["assets"].set_index("asset").currency
    total = pd.Series(-1.0, moved.index)
    for kind, name, weight in zip(positions.kind, positions.name, positions.weight, strict=True):
        if kind == "asset":
            total += weight * (
                local[name] * moved[home[name]] - costs["asset"] - costs["spot"] * (home[name] != base)
            )
        elif kind == "cash":
            total += weight * deposit[name]
        else:
            total += weight * (deposit[name[:3]] * moved[name[:3]] - deposit[name[3:]] * moved[name[3:]])
            total -= abs(weight) * (costs["forward_spread"] + costs["margin"] * max(deposit[base] - 1, 0))
    return total.to_numpy()


def literal_risk(risk, returns):
    if risk == "cvar":
        return min(t + np.maximum(-returns - t, 0).mean() / 0.05 for t in -returns)
    return np.abs(returns - returns.mean()).mean() if risk == "mad" else returns.std()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("risk", "base", "horizon"), [("cvar", "USD", 1), ("mad", "JPY", 3), ("variance", "GBP", 2)]
)
def test_a_frontier_is_what_its_positions_give(policy, risk, base, horizon):
    costs = COSTS | {"margin": 0.03}
    mandate = {"hedging": policy, "pairs": "all", "max_cash": 0.1, "max_forward": 0.4, "max_weight": 0.5}
    keys = {"costs": costs, "mandate": mandate, "frontier": {"points": 4, "horizon": horizon}}
    result = ipo_core.run_frontier(experiment({"kind": "mean_risk", "risk": risk}, base=base, **keys))
    frontier, universe = result.frontier, result.study.cases[0].market.universe
    assert (frontier.status == "optimal").all()
    assert np.diff(frontier.target, 2) == pytest.approx(0, abs=1e-12)
    assert (np.diff(frontier.risk) > 0).all()
    for number, weights in weights_by(result, "point").items():
        returns = literal_returns(result.positions[result.positions.point == number], base, horizon, costs)
        assert frontier.expected_return[number] == pytest.approx(returns.mean(), abs=1e-12)
        assert frontier.risk[number] == pytest.approx(literal_risk(risk, returns), abs=1e-12)
        assert returns.mean() >= frontier.target[number] - 1e-8
        assert weights.assets.sum() + weights.cash.sum() == pytest.approx(1, abs=1e-12)
        assert 0.03 * np.abs(weights.forwards).sum() - 1e-7 <= weights.cash[0] <= 0.1 + 1e-7
        assert weights.assets.max() <= 0.5 + 1e-7 >= np.abs(weights.forwards).max() + 0.1
        exposure = weights.exposure(universe)
        holds = {
            "none": not weights.forwards.any(),
            "current_value": exposure[1:].min() > -1e-7,
            "expected_value": exposure[1:].min() > -0.1 * weights.physical(universe)[1:].max() - 1e-7,
            "full": np.abs(exposure[1:]).max() < 1e-7,
            "hedge_only": exposure[1:].min() > -1e-7 and weights.net_forwards(universe)[1:].max() < 1e-7,
            "no_short": exposure.min() > -1e-7,
            "foreign_only": exposure.min() > -1e-7 and abs(exposure[0]) < 1e-7,
        }
        assert holds.get(policy, True)


def test_rockafellar_uryasev_weights(shared):
    case = json.loads((shared / "cases/rockafellar-uryasev.json").read_text())
    market = market_with_moments(case["mean_monthly"], case["covariance_monthly"])
    result = point("variance", case["min_return"], market, scenarios=ALL)
    assert result.positions.weight.tolist() == pytest.approx(case["expected"]["weights"], abs=1e-5)
    assert result.frontier.risk.item() ** 2 == pytest.approx(case["expected"]["variance"], abs=1e-7)


def test_rockafellar_uryasev_cvar_is_approached_as_scenarios_grow(shared, tmp_path):
    case = json.loads((shared / "cases/rockafellar-uryasev.json").read_text())
    market = market_with_moments(case["mean_monthly"], case["covariance_monthly"])
    errors = []
    for size in (128, 1024, 16384):
        shocks = norm.ppf(qmc.Sobol(3, seed=1).random(size))
        table = pd.DataFrame(case["mean_monthly"] + shocks @ np.linalg.cholesky(case["covariance_monthly"]).T)
        table = table.add_prefix("A").assign(node=range(1, size + 1), parent=0, probability=1 / size)
        table.to_csv(file := tmp_path / f"{size}.csv", index=False)
        risks = [
            point(
                "cvar", case["min_return"], market, {"alpha": alpha}, scenarios={"kind": "file", "path": file}
            )
            for alpha in case["expected"]["levels"]
        ]
        errors.append(
            np.abs(np.array([r.frontier.risk.item() for r in risks]) / case["expected"]["cvar"] - 1).max()
        )
    assert errors[2] < min(0.005, errors[1], errors[0] / 4)


@pytest.mark.parametrize("number", [1, 2])
def test_or_library_frontiers(shared, number):
    count, *numbers = map(float, (shared / f"cases/orlib-port{number}.txt").read_text().split())
    count = int(count)
    mean, deviation = np.reshape(numbers[: 2 * count], (count, 2)).T
    correlation = np.eye(count)
    for i, j, value in np.reshape(numbers[2 * count :], (-1, 3)):
        correlation[int(i) - 1, int(j) - 1] = correlation[int(j) - 1, int(i) - 1] = value
    published = np.loadtxt(shared / f"cases/orlib-portef{number}.txt")[1::50]
    study = experiment(
        {"kind": "mean_risk", "risk": "variance"}, ALL, frontier={"targets": published[:, 0].tolist()}
    )
    market = market_with_moments(mean, correlation * np.outer(deviation, deviation))
    risk = ipo_core.run_frontier(study, market=market).frontier.risk
    assert risk.to_numpy() ** 2 == pytest.approx(published[:, 1], rel=1e-5)


@pytest.mark.parametrize("risk", RISKS)
def test_the_four_ways_land_on_one_frontier(risk):
    keys = {"costs": COSTS, "mandate": {"max_weight": 0.4, "limits": ["bond >= 20%"], "max_cash": 0.1}}
    study = experiment({"kind": "mean_risk", "risk": risk}, frontier={"points": 40}, **keys)
    curve = ipo_core.run_frontier(study).frontier
    cap, aversion = curve.risk[20], {"cvar": 0.15, "mad": 0.3, "variance": 6.0}[risk]
    ways = [{"max_risk": cap}, {"risk_aversion": aversion}, {"best_ratio": True}]
    capped, traded, best = rows = [point(risk, model=way, **keys).frontier.squeeze() for way in ways]
    for row in rows:
        assert (row.status, np.isnan(row.target)) == ("optimal", True)
        assert point(risk, row.expected_return - 1e-10, **keys).frontier.risk.item() == pytest.approx(
            row.risk, abs=1e-7
        )
    assert capped.expected_return == pytest.approx(curve.expected_return[20], abs=1e-7)
    power, cash = 1 + (risk == "variance"), synthetic_market().curve().rates[0]
    assert (
        traded.expected_return - aversion * traded.risk**power
        >= max(curve.expected_return - aversion * curve.risk**power) - 1e-9
    )
    shift = cash * (risk == "cvar")
    assert best.ratio == pytest.approx((best.expected_return - cash) / (best.risk + shift))
    assert best.ratio >= max((curve.expected_return - cash) / (curve.risk + shift)) - 1e-7


def test_an_annual_cap_scales_with_the_square_root_of_time():
    study = experiment(
        {"kind": "mean_risk", "risk": "variance", "max_annual_risk": "5%"}, frontier={"horizon": 3}
    )
    assert ipo_core.run_frontier(study).frontier.risk.item() == pytest.approx(0.025, abs=1e-8)


def test_a_cap_out_of_reach_is_a_row_and_a_recorded_fallback():
    study = experiment(
        {"kind": "mean_risk", "risk": "mad", "max_risk": 1e-5}, backtest={"start": "2023-11-30"}
    )
    assert ipo_core.run_frontier(study).frontier.status.item() == "infeasible"
    assert "cap_missed" in set(ipo_core.run_backtest(study).notes.kind)


def test_the_tangency_portfolio_has_its_closed_form():
    mean, covariance = np.array([0.006, 0.008, 0.011]), np.diag([4e-4, 9e-4, 25e-4]) + 1e-4
    market = market_with_moments(mean, covariance, rate=2.4)
    tangency = np.linalg.solve(covariance, mean - 0.002)
    result = point(
        "variance", market=market, model={"best_ratio": True}, scenarios=ALL, mandate={"max_cash": 1}
    )
    assert result.positions.weight.tolist() == pytest.approx(tangency / tangency.sum(), abs=1e-4)


@pytest.mark.parametrize("risk", RISKS)
def test_when_nothing_beats_cash_the_best_ratio_is_the_least_risk(risk):
    market = market_with_moments([0.001, 0.002], np.diag([4e-4, 9e-4]), rate=6.0)
    result = point(risk, market=market, model={"best_ratio": True}, scenarios=ALL, mandate={"max_cash": 1})
    assert result.positions.name.tolist() == ["USD"]
    assert "nothing_beats_cash" in set(result.notes.kind)


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("way", [{}, {"max_risk": "near the least"}, {"best_ratio": True}])
def test_shadow_prices_agree_with_finite_differences(risk, way):
    def solved(way, weight=0.0, equity=0.0, foreign=0.0, forward=0.0):
        limits = [f"{0.45 - equity} <= equity <= {0.5 + equity}", f"exposure(foreign) >= {0.7 - foreign}"]
        mandate = {"max_weight": 0.21 + weight, "max_forward": 0.03 + forward, "limits": limits}
        mandate["hedging"] = "no_short"
        result = point(
            risk, model=way, costs=COSTS, mandate=mandate, scenarios={"kind": "historical", "window": 97}
        )
        row = result.frontier.squeeze()
        return result, row.ratio if "best_ratio" in way else row.expected_return if way else -row.risk

    if "max_risk" in way:
        way = {"max_risk": -1.05 * solved({})[1]}
    result, value = solved(way)
    assert (result.rules.shadow_price > 1e-5).sum() >= 2
    for key, text in (
        ("weight", "max_weight"),
        ("equity", "equity"),
        ("foreign", "exposure"),
        ("forward", "max_forward"),
    ):
        rule = result.rules[result.rules.rule.str.contains(text)].squeeze()
        slope = (solved(way, **{key: 2e-5})[1] - value) / 2e-5
        assert rule.shadow_price == pytest.approx(slope, rel=0.02, abs=2e-5)
        assert rule.gain_per_point_bp == pytest.approx(rule.shadow_price * 0.01 * 1e4)
        assert rule.binds or rule.shadow_price == 0


def test_turnover_is_capped_after_the_first_purchase_and_binding_is_counted():
    study = experiment(
        {"kind": "mean_risk", "target_return": 0.006},
        mandate={"max_turnover": 0.02},
        backtest={"start": "2021-12-31"},
    )
    result = ipo_core.run_backtest(study)
    turnover = result.decisions.turnover[result.decisions.status != "kept"]
    assert turnover.max() == pytest.approx(0.02, abs=1e-7)
    bound = result.binding.set_index("rule").bound["max_turnover: 0.02"]
    assert 0 < (turnover > 0.02 - 1e-7).sum() <= bound


@pytest.mark.parametrize("risk", RISKS)
def test_unequal_probabilities_equal_repeated_scenarios(risk, tmp_path):
    rng = np.random.default_rng(0)
    returns, repeats = rng.normal(0.005, 0.03, (30, 4)), rng.integers(1, 5, 30)
    table = (
        pd.DataFrame(returns)
        .add_prefix("A")
        .assign(node=range(1, 31), parent=0, probability=repeats / repeats.sum())
    )
    table.to_csv(tmp_path / "weighted.csv", index=False)
    market = market_with_returns(returns.repeat(repeats, axis=0))
    weighted = point(risk, market=market, scenarios={"kind": "file", "path": tmp_path / "weighted.csv"})
    assert weighted.frontier.risk.item() == pytest.approx(
        point(risk, market=market, scenarios=ALL).frontier.risk.item(), abs=1e-8
    )


@pytest.mark.parametrize("risk", RISKS)
def test_many_assets_on_a_short_history(risk):
    market = synthetic_market(assets=500, currencies=8, periods=120)
    study = experiment({"kind": "mean_risk", "risk": risk}, ALL, costs=COSTS, frontier={"points": 3})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        frontier = ipo_core.run_frontier(study, market=market).frontier
    assert (frontier.status == "optimal").all()
    assert (np.diff(frontier.risk) > 0).all()
