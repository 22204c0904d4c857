"""Many paths at once against a backtest of each, on synthetic markets."""

from dataclasses import replace

import numpy as np
import pytest

import ipo_core
from ipo_core.market.paths import with_paths
from ipo_core.study import paths
from ipo_core.study.paths import run_on_paths
from ipo_core.study.policy import ModelPolicy, Switching
from ipo_core.study.preparation import prepare
from tests.support import (
    COSTS,
    HISTORY,
    experiment,
    legs,
    market_of,
    tables,
    with_futures,
    with_smiles,
    with_traded_values,
)

PATHS, PERIODS, START = 5, 30, 8
LONG = {"SYN_US_EQ": 0.3, "SYN_EU_EQ": 0.3, "SYN_UK_EQ": 0.2, "SYN_UK_BOND": 0.2}
SHORT = {"SYN_US_EQ": 0.7, "SYN_EU_EQ": 0.5, "SYN_EU_BOND": -0.3, "SYN_UK_EQ": 0.3, "USD": -0.2}
FEATURES = {
    "tenor": {"forwards": {"tenor": "3M"}},
    "ladder": {"forwards": {"tenor": "6M", "roll": "ladder"}},
    "kept books": {"backtest": {"every": 3}, "forwards": {"tenor": "1M"}},
    "lag": {"backtest": {"lag": 2}},
    "bands": {"bands": {"assets": 0.02, "hedges": 0.03}},
    "margin": {"costs": {"margin": 0.1}},
    "fixed costs": {"costs": {"forward_fixed": 1e-4, "ticket": 200}},
    "impact": {"costs": {"impact": 1.0, "asset_buy": 0.004}},
    "holding costs": {"costs": {"holding": 0.004, "borrow": 0.02, "funding_spread": 0.01}},
    "flows": {
        "backtest": {
            "recurring_flows": [{"amount": 3e5, "currency": "EUR", "every": "quarter"}, {"share": -0.01}]
        }
    },
    "running out": {"backtest": {"recurring_flows": [{"amount": -5.2e5}]}},
    "shorts": {"model": {"weights": SHORT}},
    "collateral": {"collateral": {"floor": 0.02, "target": 0.03, "ceiling": 0.04, "from": "bond"}},
    "options": {"options": legs(("put", "25D", 1), ("call", "zero_cost", -0.7), tenor="4M")},
    "monthly options": {"options": legs(("put", "97%", 0.5), ("put", "15D", -0.5), tenor="1M")},
    "futures": {"model": {"weights": LONG | {"SYN_EU_EQ_F": -0.4}}, "costs": {"roll": 0.002}},
    "gaps": {},
    "quotes": {},
}


def markets(seed, names):
    """Each path has its own prices, exchange rates and interest. All share their gaps, basis and smiles."""
    found = []
    for path in range(PATHS):
        frames = tables(
            seed=10 * seed + path, periods=PERIODS, assets=6, currencies=3, quoted="quotes" in names
        )
        frames, first = (
            with_futures(each, "SYN_EU_EQ")
            for each in (frames, tables(periods=PERIODS, assets=6, currencies=3))
        )
        frames |= {
            "traded_values": with_traded_values(first)["traded_values"],
            "volatilities": with_smiles(first)["volatilities"],
        }
        if "gaps" in names:
            frames["prices"].loc[frames["prices"].index[[11, 14, 15]], "SYN_EU_EQ"] = np.nan
            frames["prices"].iloc[[17, 20]] = np.nan
            frames["prices"].loc[frames["prices"].index[[17, 20]], "SYN_US_BOND"] = 100.0
            frames["prices"].loc[frames["prices"].index[24:], "SYN_UK_BOND"] = np.nan
            frames["fx"].loc[frames["fx"].index[23], "GBP"] = np.nan
        found.append(market_of(frames))
    curves = [replace(each.curves, basis=found[0].curves.basis) for each in found]
    return [
        replace(each, curves=own, surfaces=found[0].surfaces) for each, own in zip(found, curves, strict=True)
    ]


def stacked(own):
    series = (np.stack([getattr(each, name) for each in own], axis=1) for name in ("prices", "fx", "rates"))
    return with_paths(own[0], *series)


def study(names, market, hedge_ratio=0.8):
    keys = {
        "model": {"kind": "fixed_weights", "weights": LONG, "hedge_ratio": hedge_ratio},
        "costs": COSTS | {"option_spread": 0.002},
        "backtest": {"start": str(market.date_at(START)), "capital": 1e7},
    }
    for name in names:
        for block, own in FEATURES[name].items():
            keys[block] = (keys.get(block, {}) if block != "forwards" else {}) | own
    return experiment(keys.pop("model"), None, **keys)


def policy_of(given, market):
    return ModelPolicy(prepare(given, "backtest", market).cases[0])


def padded(values, length):
    return np.pad(values, (0, length - len(values)))


def assert_equal_backtests(names, seed):
    own = markets(seed, names)
    given = study(names, own[0])
    policy = policy_of(given, own[0])
    assert not policy.needs_history
    found = run_on_paths(policy, stacked(own))
    for path, market in enumerate(own):
        result = ipo_core.run_backtest(given, market=market)
        dates = found.wealth.shape[1]
        assert found.wealth[path] == pytest.approx(padded(result.wealth.wealth, dates), rel=1e-11)
        assert found.value[path] == pytest.approx(padded(result.wealth.value, dates), rel=1e-9)
        calls = result.cash_calls.set_index("date").settled.reindex(result.wealth.date, fill_value=0.0)
        assert found.settled[path] == pytest.approx(
            padded(calls * result.wealth.wealth.values, dates), abs=1e-12
        )
    return found


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_works_along_the_paths(name):
    found = assert_equal_backtests([name], 1)
    assert np.ptp(found.wealth[:, 5]) > 0.01
    if name == "running out":
        assert len(set((found.value > 0).sum(axis=1))) > 1


@pytest.mark.parametrize("seed", range(14))
def test_n_paths_at_once_equal_n_backtests(seed, monkeypatch):
    monkeypatch.setattr(paths, "BLOCK", 4)
    rng = np.random.default_rng(seed)
    assert_equal_backtests([name for name in FEATURES if rng.random() < 0.45], seed)


def test_an_optimiser_sees_each_paths_own_past():
    own = markets(2, [])
    given = experiment("mean_risk", HISTORY | {"window": 24}, costs=COSTS)
    policy = policy_of(given, own[0])
    assert policy.needs_history
    expected = [ipo_core.run_backtest(given, market=market).wealth.wealth for market in own]
    assert run_on_paths(policy, stacked(own)).wealth == pytest.approx(np.array(expected), rel=1e-12)


@pytest.mark.parametrize("names", [["ladder"], ["tenor", "margin", "flows"]])
def test_a_policy_carries_on_from_the_book_that_a_backtest_left(names):
    own = markets(3, names)
    given, row = study(names, own[0]), START + 6
    whole = policy_of(given, own[0]).run()
    held = whole.book_on(own[0], row - 1).advanced(policy_of(given, own[0]).case.costs)
    if "margin" in names:  # the record's book carries no margin, whose interest is lost
        held = held.diluted(1.0, np.eye(3)[0] * (whole.wealth[row - START] - held.wealth))
    later = given.model_copy(
        update={"backtest": given.backtest.model_copy(update={"start": own[0].date_at(row)})}
    )
    book = held.diluted(whole.value[row - START] / held.wealth)
    assert book.contracts
    if "flows" not in names:
        assert policy_of(later, own[0]).run(book).value == pytest.approx(
            whole.value[row - START :], rel=1e-12
        )
    at_once = run_on_paths(policy_of(later, own[0]), stacked(own), book).value
    each = [policy_of(later, own[0]).on(market).run(book).value for market in own]
    assert at_once == pytest.approx(np.array(each), rel=1e-11)


def test_a_policy_that_holds_others_follows_each_from_its_own_book():
    (market, other, *_), names = markets(4, []), []
    unhedged, hedged = (policy_of(study(names, market, ratio), market) for ratio in (0, 1))
    switching = Switching({START: unhedged, START + 10: hedged})
    for on in (market, other):
        record, (before, after) = switching.on(on).run(), (each.on(on).run() for each in (unhedged, hedged))
        assert record.wealth[:11] == pytest.approx(before.wealth[:11], rel=1e-14)
        # The switch costs something once, and after it the two books earn the same.
        assert record.returns[11:] == pytest.approx(after.returns[11:], abs=1e-14)
        assert record.returns[10] != pytest.approx(after.returns[10], abs=1e-9)
