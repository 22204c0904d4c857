"""The overlay's rules, costs and approaches, through whole runs on the synthetic market."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.synthetic import synthetic_market
from tests.support import experiment, market_of, tables, weights_by

RISKS = ["variance", "mad", "cvar"]
COSTS = {"asset": 0.0005, "forward_spread": 0.0001, "forward_fixed": 0.00002, "margin": 0.05}
ROOM = {"hedging": "no_short", "pairs": "all", "max_cash": 0.05}
HISTORY = {"kind": "historical", "window": 120}
UNIVERSE = synthetic_market().universe


def run(risk="variance", model=None, mandate=None, targets=(None,), costs=COSTS, scenarios=HISTORY):
    model = {"kind": "mean_risk", "risk": risk} | (model or {})
    keys = {"mandate": ROOM | (mandate or {}), "costs": costs, "frontier": {"targets": list(targets)}}
    return ipo_core.run_frontier(experiment(model, scenarios, **keys))


def book(result, point=0):
    return weights_by(result, "point")[point]


LADDERS = {
    "max_forwards": [0, 1, 2, 6],
    "max_assets": [1, 2, 4, 8],
    "min_holding": [0.4, 0.2, 0.05, None],
    "max_overlay": [0, 0.1, 0.3, None],
    "max_forward": [0, 0.05, 0.2, 1],
    "min_assets": [8, 7, 5, None],
    "max_assets_in": [{"bond": 1, "USD": 0}, {"bond": 1}, {"bond": 2}, {}],
    "pairs": [["EURGBP"], ["GBPEUR", "USDJPY"], "all"],
    "forward_bounds": [{"USDEUR": [-0.2, -0.1]}, {"USDEUR": [-0.2, 0]}, {"USDEUR": [None, 0.05]}, {}],
}


@pytest.mark.parametrize(("number", "key"), list(enumerate(LADDERS)))
def test_loosening_a_limit_never_raises_the_least_risk(number, key):
    beside = {"min_holding": 0.03} if key == "min_assets" else {}
    frontiers = [
        run(RISKS[number % 3], {}, beside | {key: step}, [None, 0.003]).frontier for step in LADDERS[key]
    ]
    risks = np.array([frontier.risk.fillna(1.0) for frontier in frontiers])
    assert (np.diff(risks, axis=0) <= 1e-8).all()
    assert risks[0, 0] > risks[-1, 0] + 1e-5
    assert set(pd.concat(frontiers).status) <= {"optimal", "infeasible"}


@pytest.mark.parametrize("solver", [None, "genetic"])
def test_every_rule_holds_in_the_positions(solver):
    mandate = {
        "min_assets": 4,
        "max_assets": 5,
        "max_assets_in": {"bond": 2, "JPY": 0},
        "min_holding": 0.08,
        "max_forwards": 2,
        "max_overlay": 0.25,
        "pairs": ["USDEUR", "GBPJPY", "GBPUSD"],
        "forward_bounds": {"USDGBP": [0.02, 0.1]},
    }
    result = run("cvar", {"solver": solver}, mandate, [None, 0.003])
    assert (result.frontier.total_overlay <= 0.25 + 1e-8).all()
    for point in (0, 1):
        weights = book(result, point)
        held, names = weights.assets > 0, np.array(UNIVERSE.pairs.names)[weights.forwards != 0]
        assert 4 <= held.sum() <= 5 and weights.assets[held].min() >= 0.08 - 1e-8
        assert held[UNIVERSE.group("bond")].sum() <= 2 and not held[UNIVERSE.group("JPY")].any()
        assert len(names) <= 2 and set(names) <= {"EURUSD", "GBPJPY", "GBPUSD"}
        assert -0.1 - 1e-8 <= weights.forwards[UNIVERSE.pairs.find("GBPUSD")[0]] <= -0.02 + 1e-8


def test_exposures_carry_and_costs_follow_from_the_positions():
    spreads = {"USDEUR": 0.0001, "GBPUSD": 0.0003, "default": 0.0002}
    result = run(costs=COSTS | {"spot": 0.0004, "forward_spread": spreads})
    row, exposures = result.frontier.iloc[0], result.exposures.set_index("currency")
    rates = dict(zip(UNIVERSE.currencies, synthetic_market().curve().rates, strict=True))
    net, physical, spread, carry = (dict.fromkeys(rates, 0.0), dict.fromkeys(rates, 0.0), 0.0, 0.0)
    forwards = result.positions[result.positions.kind == "forward"]
    assert len(forwards) >= 2
    for name, weight in zip(forwards.name, forwards.weight, strict=True):
        net[name[:3]] += weight
        net[name[3:]] -= weight
        spread += abs(weight) * {"EURUSD": 0.0001, "GBPUSD": 0.0003}.get(name, 0.0002)
        carry += weight * (rates[name[:3]] - rates[name[3:]])
    for home, weight in zip(UNIVERSE.currency_of, book(result).assets, strict=True):
        physical[UNIVERSE.currencies[home]] += weight
    assert exposures.overlay.to_dict() == pytest.approx(net)
    assert exposures.assets.to_dict() == pytest.approx(physical)
    assert exposures.exposure.sum() == pytest.approx(1)
    expected = {
        "total_overlay": sum(size for size in net.values() if size > 0),
        "carry": carry,
        "margin": 0.05 * forwards.weight.abs().sum(),
        "cost_asset": 0.0005 * sum(physical.values()),
        "cost_spot": 0.0004 * (sum(physical.values()) - physical["USD"]),
        "cost_forward_spread": spread,
        "cost_forward_fixed": 0.00002 * len(forwards),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_a_slack_target_reports_the_cheapest_forwards():
    result = run(costs={"forward_spread": 0.0001, "forward_fixed": 0.00002})
    forwards = book(result).forwards
    assert np.abs(forwards).sum() == pytest.approx(result.frontier.total_overlay[0])
    assert 1 <= np.count_nonzero(forwards) <= 3


@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("mandate", [{}, {"max_assets": 3, "min_holding": 0.15, "max_forwards": 2}])
def test_unified_is_never_worse_than_two_steps(risk, mandate):
    unified, steps = (
        run(risk, {"approach": approach}, mandate, [None, 0.002, 0.004, 0.5]).frontier.risk.fillna(1.0)
        for approach in ("unified", "two_step")
    )
    assert (unified <= steps + 1e-8).all() and (unified < steps - 1e-5).any()
    assert (
        steps[:3] <= run(risk, {}, mandate | {"hedging": "none"}, [None, 0.002, 0.004]).frontier.risk + 1e-8
    ).all()


def test_without_margin_the_second_step_keeps_the_first_steps_assets():
    costs = COSTS | {"margin": 0}
    first, both = (
        run(mandate={"hedging": "none"}, costs=costs),
        run(model={"approach": "two_step"}, costs=costs),
    )
    assert book(both).assets == pytest.approx(book(first).assets, abs=1e-8)
    assert book(both).forwards.any()


def test_the_second_step_raises_margin_beside_a_least_holding():
    mandate = {"min_assets": 4, "min_holding": 0.1, "hedging": "full"}
    model = {"approach": "two_step", "risk_aversion": 0.5}
    first, both = (
        book(run("variance", {"risk_aversion": 0.5}, mandate | {"hedging": "none"})),
        book(run("variance", model, mandate)),
    )
    assert not first.cash.any() and first.assets[first.assets > 0].min() == pytest.approx(0.1)
    assert both.cash[0] > 0 and both.exposure(UNIVERSE) == pytest.approx([1, 0, 0, 0], abs=1e-8)
    assert (both.assets <= first.assets + 1e-9).all() and both.assets[first.assets > 0].min() >= 0.1 - 1e-9


def test_a_floor_that_leaves_no_room_for_margin_is_recorded():
    model, floor = {"approach": "two_step", "risk_aversion": 0.5}, ["equity >= 0.9"]
    assert "no_room_for_margin" in set(run("variance", model, {"limits": floor}).notes.kind)
    assert book(run("variance", model, {"limits": [*floor, "cash >= 0.03"]})).forwards.any()


def test_assets_that_cannot_be_hedged_afterwards_are_named_as_the_cause():
    with pytest.raises(ipo_core.InfeasibleError, match="first of two steps"):
        run(model={"approach": "two_step"}, mandate={"hedging": "full", "max_overlay": 0.01})


def test_the_overlay_alone_is_the_regression_hedge():
    weights = dict(zip(UNIVERSE.assets[:4], (0.1, 0.4, 0.3, 0.2), strict=True))
    result = run(
        model={"weights": weights},
        mandate={"hedging": "unrestricted", "pairs": "base", "max_forward": 5},
        costs={},
    )
    market = synthetic_market()
    growth = market.levels(120)[1:] / market.levels(120)[:-1]
    fx = np.column_stack([np.ones(120), growth[:, 8:]])
    unhedged = (growth[:, :4] * fx) @ list(weights.values())
    legs = fx[:, 1:] * (1 + market.curve().rates[1:])
    slopes = np.linalg.lstsq(np.column_stack([legs, np.ones(120)]), unhedged)[0][:3]
    assert book(result).assets == pytest.approx([*weights.values(), 0, 0, 0, 0], abs=1e-9)
    assert book(result).forwards[:3] == pytest.approx(-slopes, abs=1e-6)


def test_the_overlay_alone_keeps_its_weights_through_a_backtest():
    weights = {"SYN_EU_EQ": 0.5, "SYN_JP_BOND": 0.46, "USD": 0.04}
    model = {"kind": "mean_risk", "risk": "mad", "weights": weights}
    study = experiment(
        model, costs=COSTS, mandate=ROOM | {"max_forwards": 1}, backtest={"start": "2023-06-30"}
    )
    books = weights_by(ipo_core.run_backtest(study), "date")
    assert len(books) == 6
    for each in books.values():
        assert each.assets[[1, 7]] == pytest.approx([0.5, 0.46]) and np.count_nonzero(each.forwards) == 1


def test_carry_adjusted_moments_are_equations_11_and_12():
    result = run(scenarios=HISTORY | {"carry_adjusted": True}, targets=[0.003], costs={})
    market, weights = synthetic_market(), book(result)
    returns = market.levels(120)[1:] / market.levels(120)[:-1] - 1
    rates, moves = market.curves.rates[-121:-1], np.column_stack([np.zeros(120), returns[:, 8:]])
    held = np.r_[weights.assets, weights.exposure(UNIVERSE)]

    def adjusted(interest):
        return np.hstack([returns[:, :8] - interest[..., UNIVERSE.currency_of], moves + interest])

    assert weights.forwards.any()
    assert result.frontier.risk[0] ** 2 == pytest.approx(held @ np.cov(adjusted(rates).T, ddof=0) @ held)
    assert result.frontier.expected_return[0] == pytest.approx(
        adjusted(market.curve().rates).mean(axis=0) @ held
    )


def test_a_holding_on_holiday_counts_but_may_be_small():
    daily = tables(periods=70, periods_per_year=252)
    dates = daily["prices"].index
    daily["prices"].iloc[66, 4:] = np.nan
    mandate = {"max_assets": 3, "min_assets": 3, "min_holding": 0.3}
    study = experiment({"kind": "mean_risk"}, mandate=mandate, backtest={"start": dates[65], "lag": 0})
    result = ipo_core.run_backtest(study, market=market_of(daily))
    books = weights_by(result, "date")
    assert [np.count_nonzero(each.assets) for each in books.values()] == [3] * 5
    assert (books[dates[66]].assets[4:] > 0).tolist() == (books[dates[65]].assets[4:] > 0).tolist()
    assert books[dates[66]].assets[4:].any()


CONFLICTS = [
    (
        {"max_assets": 2, "max_weight": 0.3},
        ["max_assets: 2    (loosen by 2)", "max_weight: 0.3    (loosen by 0.175"],
    ),
    (
        {"min_assets": 5, "min_holding": 0.25},
        ["min_assets: 5    (loosen by 1)", "min_holding: 0.25    (loosen by 0.05"],
    ),
    (
        {"min_assets": 4, "max_assets": 3, "min_holding": 0.01},
        ["min_assets: 4    (loosen by 1)", "max_assets: 3"],
    ),
    (
        {"max_assets_in": {"bond": 0}, "limits": "bond >= 0.2"},
        ["max_assets_in: bond: 0    (loosen by 1)", "bond >= 0.2"],
    ),
    (
        {"hedging": "full", "max_forwards": 1, "limits": ["SYN_EU_EQ >= 0.2", "SYN_JP_EQ >= 0.2"]},
        ["max_forwards: 1    (loosen by 1)", "hedging: full"],
    ),
    ({"max_forwards": 0, "forward_bounds": {"EURUSD": [0.1, 0.2]}}, ["max_forwards: 0    (loosen by 1)"]),
    ({"min_assets": 9, "min_holding": 0.01}, ["min_assets: 9    (loosen by 1)"]),
    ({"min_holding": 0.3, "max_weight": 0.2}, ["min_holding: 0.3    (loosen by 0.1,", "max_weight: 0.2"]),
]


@pytest.mark.parametrize(("number", "conflict"), list(enumerate(CONFLICTS)))
def test_discrete_rules_in_conflict_are_explained(number, conflict):
    mandate, lines = conflict
    with pytest.raises(ipo_core.InfeasibleError) as caught:
        run(RISKS[number % 3], {"solver": [None, "genetic"][number % 2]}, mandate)
    for line in lines:
        assert line in str(caught.value)
