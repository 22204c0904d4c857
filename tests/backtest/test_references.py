"""Backtests against a benchmark and liabilities."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from tests.support import COSTS, HISTORY, experiment, market_of, tables

POLICY = {"weights": {"equity": 0.55, "bond": 0.4, "USD": 0.05}, "hedge_ratio": {"bond": 1, "default": 0.3}}
RUN = {"start": "2020-12-31"}
FRAMES = tables(quoted=True)
# The dollar bond in yen, so that the index's own currency matters.
FRAMES["benchmark"] = (FRAMES["prices"]["SYN_US_BOND"] / FRAMES["fx"]["JPY"]).to_frame("OWED")


def backtest(model, scenarios=HISTORY, frames=FRAMES, **keys):
    study = experiment(model, scenarios, **({"backtest": RUN, "evaluation": {"resamples": 100}} | keys))
    result = ipo_core.run_backtest(study, market=market_of(frames))
    return result, result.metrics.set_index("metric").value


@pytest.mark.parametrize(
    "keys", [{}, {"forwards": {"tenor": "6M", "roll": "ladder"}, "backtest": RUN | {"every": 2}}]
)
def test_a_portfolio_equal_to_its_benchmark_has_no_active_risk_or_return(keys):
    result, metrics = backtest(
        {"kind": "fixed_weights", **POLICY, "relative_to": "benchmark"}, benchmark=POLICY, **keys
    )
    names = ["active_return", "realised_tracking_error", "forecast_tracking_error", "tracking_error"]
    assert metrics[names].abs().max() < 1e-12 and metrics["benchmark_return"] != 0
    assert result.active_weights.active.abs().max() < 1e-12
    assert result.active_attribution[["annual", "whole_period"]].abs().max().max() < 1e-12
    assert result.decisions[["risk", "expected_return"]].abs().max().max() < 1e-12


def test_an_optimiser_finds_a_benchmark_that_it_can_hold():
    model = {"kind": "mean_risk", "risk": "variance", "relative_to": "benchmark"}
    result, metrics = backtest(model, benchmark=POLICY, mandate={"max_cash": 0.1})
    assert metrics["realised_tracking_error"] < 1e-6 and result.active_weights.active.abs().max() < 1e-5


def test_the_active_return_adds_up_and_each_choice_lands_in_its_own_effect():
    def effects(weights=POLICY["weights"], hedge_ratio=POLICY["hedge_ratio"], benchmark=POLICY, **keys):
        model = {"kind": "fixed_weights", "weights": weights, "hedge_ratio": hedge_ratio}
        result, metrics = backtest(model, None, benchmark=benchmark, **keys)
        table, ends = result.active_attribution, result.references.benchmark.iloc[-1]
        assert table.annual.sum() == pytest.approx(metrics["active_return"], abs=1e-12)
        assert table.whole_period.sum() == pytest.approx(result.wealth.wealth.iloc[-1] - ends, abs=1e-12)
        return set(table.effect[table.annual.abs() > 1e-10])

    unhedged = {"weights": {"equity": 0.5, "bond": 0.5}}
    assert effects(hedge_ratio=1) == {"currency"}
    assert effects({"equity": 0.8, "bond": 0.2}, 0, unhedged) == {"allocation"}
    tilted = {
        "SYN_US_EQ": 0.25,
        "SYN_UK_EQ": 0.125,
        "SYN_JP_EQ": 0.125,
        "SYN_EU_BOND": 0.25,
        "SYN_UK_BOND": 0.125,
    }
    assert effects(tilted | {"SYN_JP_BOND": 0.125}, 0, unhedged) == {"selection"}
    assert effects(costs=COSTS) == {"costs"}
    levered = {"SYN_EU_EQ": 0.9, "SYN_JP_EQ": -0.3, "bond": 0.7, "USD": -0.3}
    costs = COSTS | {"borrow": 0.01, "funding_spread": 0.01, "margin": 0.1}
    keys = {
        "forwards": {"tenor": "3M"},
        "backtest": RUN | {"every": 4, "lag": 1, "recurring_flows": [{"share": 0.01}]},
    }
    assert len(effects(levered, 0.5, {"weights": {"equity": 1}}, costs=costs, **keys)) == 4


def test_one_period_of_attribution_by_hand():
    """Karnosky and Singer's formulas, from the market's tables."""
    frames, own, its = (
        tables(),
        {"SYN_EU_EQ": 0.7, "SYN_US_BOND": 0.3},
        {"SYN_UK_EQ": 0.4, "SYN_US_BOND": 0.6},
    )
    keys = {"benchmark": {"weights": its}, "backtest": {"start": "2023-11-30"}}
    result, _ = backtest({"kind": "fixed_weights", "weights": own, "hedge_ratio": 0.5}, None, frames, **keys)
    local, moves = (frames[name].pct_change().iloc[-1] for name in ("prices", "fx"))
    rates, home = frames["rates"].iloc[-2] / 1200, frames["assets"].set_index("asset").currency
    moves["USD"] = 0.0
    premium = {name: (local[name] - rates[home[name]]) * (1 + moves[home[name]]) for name in own | its}
    cash = (1 + rates) * (1 + moves) - 1
    in_all, on_all = sum(its[name] * premium[name] for name in its), 0.4 * cash["GBP"] + 0.6 * cash["USD"]
    found = result.active_attribution.set_index(["effect", "name"]).whole_period
    assert found["allocation", "equity"] == pytest.approx(0.3 * (premium["SYN_UK_EQ"] - in_all))
    assert found["selection", "equity"] == pytest.approx(0.7 * (premium["SYN_EU_EQ"] - premium["SYN_UK_EQ"]))
    for currency, active in {"EUR": 0.35, "GBP": -0.4, "USD": 0.05}.items():
        assert found["currency", currency] == pytest.approx(active * (cash[currency] - on_all))


@pytest.mark.parametrize("flows", ["neutral", "both", "assets"])
def test_the_funding_ratio_moves_with_both_sides_and_reaches_each_decision(flows):
    liabilities = {"index": "OWED", "currency": "JPY", "funding_ratio": 0.8, "flows": flows}
    run = RUN | {"capital": 100, "recurring_flows": [{"amount": -1}]}
    result, metrics = backtest(
        {"kind": "mean_risk", "relative_to": "liabilities"}, liabilities=liabilities, backtest=run
    )
    growth = FRAMES["prices"]["SYN_US_BOND"].pct_change()["2021":] + 1
    owed, before, after = 125.0, [0.8], [0.8]
    for factor, value in zip(growth, result.wealth.value[1:], strict=True):
        before.append(value / (owed := owed * factor))
        owed -= {"neutral": 1 / before[-1], "both": 1, "assets": 0}[flows]
        after.append((value - 1) / owed)
    assert result.references.funding_ratio.to_numpy() == pytest.approx(before)
    assert result.decisions.funding_ratio.to_numpy() == pytest.approx(after[:-1])
    assert metrics["funding_ratio_worst_fall"] == pytest.approx(
        1 - min(before / np.maximum.accumulate(before))
    )
    surplus = result.wealth.wealth.pct_change()[1:].to_numpy() - (growth.to_numpy() - 1) / after[:-1]
    assert result.forecasts.realised_return.to_numpy() == pytest.approx(surplus)


@pytest.mark.parametrize("kind", ["historical", "bootstrap"])
def test_an_index_and_an_asset_outside_the_universe_give_the_same_decisions(kind):
    model, drawn = (
        {"kind": "mean_risk", "risk": "variance", "relative_to": "liabilities"},
        HISTORY | {"kind": kind},
    )
    drawn |= {"size": 200, "arbitrage": {"test": False}} if kind == "bootstrap" else {}
    strategies = [
        {
            "name": name,
            "model": model,
            "scenarios": drawn,
            "universe": ["equity", "SYN_EU_BOND"],
            "liabilities": own,
        }
        for name, own in {"index": {"index": "OWED", "currency": "JPY"}, "asset": {}}.items()
    ]
    result, _ = backtest(
        None, strategies=strategies, liabilities={"weights": {"SYN_US_BOND": 1}, "funding_ratio": 1.2}
    )
    wealth = result.wealth.pivot(index="date", columns="strategy", values="wealth")
    assert wealth["index"].to_numpy() == pytest.approx(wealth["asset"], rel=1e-7)
    assert "SYN_US_BOND" not in set(result.positions.name)


def test_later_data_changes_no_decision():
    model, later = (
        {"kind": "mean_risk", "relative_to": "liabilities"},
        {key: each.copy() for key, each in FRAMES.items()},
    )
    for name in ("prices", "benchmark"):
        later[name].loc["2023":] *= np.linspace(1.1, 1.3, 12)[:, None]
    keys = {
        "liabilities": {"index": "OWED", "currency": "JPY"},
        "benchmark": POLICY,
        "mandate": {"limits": ["active(bond) <= 5%"]},
    }
    one, other = (backtest(model, frames=each, **keys)[0].positions for each in (FRAMES, later))
    pd.testing.assert_frame_equal(one[one.date < "2023"], other[other.date < "2023"])
    assert not one.equals(other)


def test_a_young_member_of_the_benchmark_is_stood_in_for_and_that_is_recorded():
    frames = tables()
    frames["prices"].loc[:"2021-06", "SYN_JP_EQ"] = np.nan
    result, _ = backtest("mean_risk", frames=frames, benchmark=POLICY, mandate={"max_tracking_error": 0.02})
    assert set(result.decisions.status) == {"optimal"} and result.decisions.tracking_error.max() < 0.020001
    assert result.notes.query("kind == 'reference_approximated'").date.min() == pd.Timestamp("2021-07-31")


def test_a_cap_that_cannot_be_met_is_approached_as_turnover_allows():
    frames = tables()
    frames["prices"].loc["2022":, "SYN_US_BOND"] *= 2.5
    mandate = {"max_tracking_error": 0.01, "max_turnover": 0.02, "hedging": "none"}
    keys = {
        "data": {"base": "USD", "accept": ["unit_change"]},
        "benchmark": {"weights": {"equity": 0.5, "bond": 0.5}},
    }
    result, _ = backtest("mean_risk", frames=frames, mandate=mandate, costs=COSTS, **keys)
    assert "max_tracking_error" in result.notes.query("kind == 'mandate_loosened'").message.iloc[0]
    assert result.decisions.turnover.max() < 0.0201 and result.decisions.status.iloc[-1] == "optimal"


def test_the_key_of_evaluation_is_the_same_benchmark():
    old, new = (
        backtest("equal_weight", None, **keys)[0].differences
        for keys in (
            {"evaluation": {"benchmark": "OWED", "benchmark_currency": "JPY", "resamples": 100}},
            {"benchmark": {"index": "OWED", "currency": "JPY"}},
        )
    )
    assert set(old.benchmark) == {"OWED"}
    pd.testing.assert_frame_equal(old, new)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"kind": "mean_risk", "relative_to": "liabilities"}, {}, "needs the `liabilities` block"),
        ("mean_risk", {"mandate": {"max_tracking_error": 0.02}}, "needs the `benchmark` block"),
        (
            "mean_risk",
            {"mandate": {"limits": ["active(bond) <= 0"]}, "benchmark": {"index": "OWED"}},
            "has `weights`",
        ),
        ("mean_risk", {"benchmark": {"index": "OWD"}}, "Did you mean 'OWED'"),
        ("mean_risk", {"benchmark": {"index": "OWED", "hedge_ratio": 1}}, "taken as it is"),
        ("mean_risk", {"benchmark": {"index": "OWED", "weights": {"bond": 1}}}, "either `weights` or"),
        ("mean_risk", {"liabilities": {"funding_ratio": 0.9}}, "either `weights` or"),
        ("mean_risk", {"benchmark": {"weights": {"bond": 0.5}}}, "sum to 0.5"),
        ({"kind": "multistage", "risk": "cdar"}, {}, "follows one path"),
        (
            {"kind": "mean_risk", "approach": "two_step"},
            {"mandate": {"risk_limits": [{"max_risk": 0.1}]}},
            "unified",
        ),
        ("mean_risk", {"mandate": {"max_weight": 5}}, "write 5%"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(model, keys, message):
    with pytest.raises(InputError, match=message):
        backtest(model, **keys)


def test_an_index_that_stops_or_starts_late_is_refused():
    model, keys = {"kind": "mean_risk", "relative_to": "benchmark"}, {"benchmark": {"index": "OWED"}}
    for rows, message in ((slice(None, "2021"), "stand still"), (slice("2019", None), "a whole window")):
        with pytest.raises(InputError, match=message):
            backtest(model, frames=FRAMES | {"benchmark": FRAMES["benchmark"].loc[rows]}, **keys)


@pytest.mark.parametrize("kind", ["normal", "copula", "moment_matching", "dcc_garch"])
def test_an_index_is_drawn_with_the_rest_and_is_no_arbitrage(kind):
    """It beats an asset in every month, but cannot be bought."""
    asset = FRAMES["prices"]["SYN_US_EQ"]
    frames = FRAMES | {"benchmark": (asset * np.exp(0.01 * np.arange(len(asset)))).to_frame("BETTER")}
    model = {"kind": "mean_risk", "risk": "variance", "relative_to": "benchmark"}
    study = experiment(model, {"kind": kind, "window": 120, "size": 300}, benchmark={"index": "BETTER"})
    drawn = ipo_core.run_scenarios(study, market=market_of(frames))
    assert drawn.scenarios["BETTER"].corr(drawn.scenarios["SYN_US_EQ"]) > 0.9
    assert "arbitrage" not in set(drawn.notes.kind)
