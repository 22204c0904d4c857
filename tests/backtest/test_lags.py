"""A decision that waits is judged on the book that its trade meets."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.synthetic import synthetic_market
from tests.backtest.test_hedging import QUOTED, run
from tests.support import COSTS, HISTORY, market_of, tables

VARIANCE = {"kind": "mean_risk", "risk": "variance"}


def asset_weights(result):
    held = result.positions.query("kind == 'asset'")
    return held.pivot(index="date", columns="name", values="weight").fillna(0)


def plugin(tmp_path, body):
    path = tmp_path / "rule.py"
    path.write_text(f"import ipo_core\n\n@ipo_core.rule('own')\ndef own(past):\n    return {body}\n")
    return [str(path)]


def test_a_lagged_trade_is_of_the_earlier_decision():
    prompt, late = (run("mean_risk", scenarios=HISTORY, backtest={"lag": lag}) for lag in (0, 1))
    assert late.decisions.decided.tolist() == prompt.decisions.date.tolist()[:-1]
    assets = [each.positions.query("kind == 'asset'").weight.to_numpy() for each in (prompt, late)]
    assert assets[1] == pytest.approx(assets[0][: len(assets[1])], abs=1e-6)
    assert late.wealth.wealth[1] == pytest.approx(1 + QUOTED.curve(60).rates[0])


@pytest.mark.parametrize("forwards", [{}, {"tenor": "3M"}, {"tenor": "4M", "roll": "ladder"}])
def test_when_nothing_moves_a_decision_foresees_the_waiting_trades(forwards):
    """The scenarios still change, since the window moves over a past that was not still."""
    frames = tables(periods=72)
    for name in ("prices", "fx"):
        frames[name].iloc[60:] = frames[name].iloc[60].to_numpy()
    frames["rates"][:] = 0.0
    keys = {"mandate": {"max_turnover": 0.003}, "costs": COSTS, "forwards": forwards}
    prompt, late = (
        run(VARIANCE, market_of(frames), HISTORY | {"half_life": 3}, backtest={"lag": lag}, **keys)
        for lag in (0, 3)
    )
    assert "trade_adjusted" not in set(late.notes.kind)
    assert late.decisions.turnover.iloc[1:].to_numpy() == pytest.approx(0.003, abs=1e-6)
    assert asset_weights(late).to_numpy() == pytest.approx(asset_weights(prompt).to_numpy()[:-3], abs=1e-6)


@pytest.mark.parametrize(("lag", "every"), [(1, 1), (2, 1), (3, 2)])
def test_every_limit_holds_after_each_lagged_trade(lag, every):
    mandate = {"max_weight": 0.25, "max_borrowing": 0.2, "max_gross": 1.2, "max_turnover": 0.1}
    keys = {"mandate": mandate, "forwards": {"tenor": "12M"}, "backtest": {"lag": lag, "every": every}}
    result = run(VARIANCE | {"risk_aversion": 1}, scenarios=HISTORY, **keys)
    weights, foreign = asset_weights(result), result.exposures.query("currency != 'USD'")
    assert "trade_adjusted" in set(result.notes.kind) and set(result.decisions.status) == {"optimal"}
    assert weights.max().max() == pytest.approx(0.25, abs=1e-6)
    assert weights.sum(axis=1).max() == pytest.approx(1.2, abs=1e-6)
    assert result.positions.query("kind == 'cash'").weight.min() >= -0.2 - 1e-6
    assert result.decisions.turnover.max() <= 0.1 + 1e-6
    assert foreign.exposure.min() >= -1e-6 and foreign.overlay.max() <= 1e-6


def test_a_lag_longer_than_the_step_does_not_seesaw(shared):
    study = ipo_core.load_experiment(shared / "faults/studies/lag-turnover-seesaw/experiment.yaml")
    result = ipo_core.run_backtest(study)
    turnover = result.decisions.groupby("strategy").turnover
    assert turnover.max().max() <= 0.05 + 1e-6 and "cash" not in set(result.positions.kind)
    assert turnover.mean().to_numpy() == pytest.approx(turnover.mean().iloc[0], rel=0.1)


def test_a_band_never_keeps_the_opposite_of_what_was_decided(tmp_path):
    """The rule changes sides on every date, so the book on its date always resembles what it wants."""
    files = plugin(tmp_path, "{['SYN_US_EQ', 'SYN_US_BOND'][len(past.prices) % 2]: 1}")
    banded, plain = (
        asset_weights(run("own", plugins=files, bands={"assets": band}, backtest={"lag": 2}))
        for band in (0.05, 0)
    )
    pd.testing.assert_frame_equal(banded, plain)


def test_a_closed_market_on_the_day_of_the_trade_breaks_no_limit():
    frames = tables(periods=66, periods_per_year=252)
    frames["prices"].iloc[[61, 63], 4:6] = np.nan
    result = run(VARIANCE, market_of(frames), HISTORY, mandate={"max_weight": 0.2})
    weights = asset_weights(result)
    assert not weights.iloc[0].filter(["SYN_US_BOND", "SYN_EU_BOND"]).any()
    assert weights.where(frames["prices"].notna()).max().max() <= 0.2 + 1e-6
    assert "cash" not in set(result.positions.kind)


def test_by_default_no_rule_trades_on_a_close_that_came_after_its_market_had_shut(tmp_path):
    """Japan follows the US a day later. Without a lag, the rule would know Japan's next return."""
    frames = tables(periods=120, periods_per_year=252)
    frames["fx"][:], frames["rates"][:] = frames["fx"].iloc[0].to_numpy(), 0.0
    frames["prices"]["SYN_JP_EQ"] = frames["prices"]["SYN_US_EQ"].shift().bfill()
    files = plugin(tmp_path, "{'SYN_JP_EQ' if past.returns.SYN_US_EQ.iloc[-1] > 0 else 'USD': 1}")
    start = {"start": frames["prices"].index[2]}
    default, late, prompt = (
        run("own", market_of(frames), plugins=files, backtest=start | lag)
        for lag in ({}, {"lag": 1}, {"lag": 0})
    )
    assert prompt.wealth.wealth.diff().min() > -1e-12 > default.wealth.wealth.diff().min()
    assert default.wealth.equals(late.wealth) and "lag_assumed" in set(default.notes.kind)


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        ("equal_weight", {"periods_per_year": 252}),
        (VARIANCE, {}),
        (VARIANCE, {"periods_per_year": 252, "currencies": 1}),
    ],
)
def test_there_is_no_default_lag_where_none_is_needed(model, shape):
    result = run(model, synthetic_market(periods=63, **shape), HISTORY)
    assert "decided" not in result.decisions and len(result.decisions) == 3


BUY_AND_HOLD = "past.weights if past.weights.iloc[:-1].any() else {'SYN_EU_EQ': 0.5, 'SYN_JP_BOND': 0.5}"


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_rule_that_hands_the_book_back_never_trades(tmp_path, lag):
    result = run("own", plugins=plugin(tmp_path, BUY_AND_HOLD), backtest={"lag": lag}, costs=COSTS)
    assert result.decisions.turnover.max() < 1e-12 and asset_weights(result).SYN_EU_EQ.std() > 0.01


@pytest.mark.parametrize("lag", [0, 1])
def test_a_rule_that_holds_pays_its_forwards_by_selling(tmp_path, lag):
    frames = tables(periods=24)
    frames["fx"]["EUR"] *= 1.03 ** np.arange(25)
    model, files = {"kind": "own", "hedge_ratio": 1}, plugin(tmp_path, BUY_AND_HOLD)
    result = run(model, market_of(frames), plugins=files, backtest={"lag": lag})
    assert not (result.drifted_positions.query("kind == 'cash' and date < date.max()").weight < -1e-12).any()
    assert result.cash_calls.assets_sold.sum() > 0.2
    assert set(result.notes.kind) == ({"overdraft_paid"} if lag == 0 else set())


@pytest.mark.parametrize(("most", "is_reported"), [(0, True), (0.5, False)])
def test_a_rule_that_means_to_borrow_does(tmp_path, most, is_reported):
    files = plugin(
        tmp_path, "past.weights if past.weights.iloc[:-1].any() else {'SYN_US_BOND': 1.2, 'USD': -0.2}"
    )
    result = run("own", plugins=files, mandate={"max_borrowing": most})
    assert (
        result.decisions.turnover.max() < 1e-12
        and result.positions.query("kind == 'cash'").weight.max() < -0.1
    )
    assert ("borrowing_exceeded" in set(result.notes.kind)) == is_reported
