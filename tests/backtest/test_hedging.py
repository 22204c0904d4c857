"""What hedge programmes, bands and lags do to trades, costs and cash, and what each model makes of them."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core import report
from ipo_core.market.synthetic import synthetic_market
from tests.support import COSTS, HISTORY, experiment, market_of, tables

HEDGED = {"kind": "equal_weight", "hedge_ratio": 1}
EURO = {"kind": "fixed_weights", "weights": {"SYN_EU_BOND": 1}, "hedge_ratio": 1}
QUOTED = synthetic_market(periods=76, quoted=True)


def run(model, market=QUOTED, scenarios=None, **keys):
    study = experiment(model, scenarios, evaluation={"resamples": 100}, **keys)
    return ipo_core.run_backtest(study, market=market)


def metric(result, name):
    return result.metrics.set_index("metric").value[name]


def test_by_default_a_daily_strategy_pays_spreads_monthly():
    daily, costs = synthetic_market(periods=130, periods_per_year=252), {"forward_spread": 1e-4}
    each_day, monthly = (
        metric(run(HEDGED, daily, costs=costs, forwards={"tenor": tenor}), "annual_cost_forward_spread")
        for tenor in ("next_decision", None)
    )
    assert each_day == pytest.approx(0.75 * 261e-4, rel=0.01)
    assert 0.75 * 12e-4 < monthly < 0.75 * 15e-4


@pytest.mark.parametrize(
    ("year", "every", "tenor"),
    [
        (252, 19, "1M"),
        (252, 20, None),
        (252, "week", "1M"),
        (252, "month", None),
        (52, 3, "1M"),
        (52, 4, None),
    ],
)
def test_the_default_tenor_is_a_month_where_decisions_are_under_four_weeks_apart(year, every, tenor):
    market, keys = synthetic_market(periods=70, periods_per_year=year), {"backtest": {"every": every}}
    default, stated, other = (
        run(HEDGED, market, costs=COSTS, forwards={"tenor": each}, **keys).wealth.wealth.tolist()
        for each in (None, tenor or "next_decision", "next_decision" if tenor else "2M")
    )
    assert default == stated != other


def test_a_falling_base_calls_for_cash_and_assets_are_sold():
    frames = tables(periods=14)
    frames["prices"][:], frames["rates"][:] = 100.0, 0.0
    frames["fx"]["EUR"] = [1.0] * 3 + [1.1] * 3 + [1.21] * 9
    result = run(EURO, market_of(frames), forwards={"tenor": "3M"}, backtest={"every": 12})
    assert result.wealth.wealth.to_numpy() == pytest.approx(1)
    calls = result.cash_calls.query("settled < -1e-9")
    assert calls.date.dt.month.tolist() == [3, 6]
    assert (calls.settled.tolist(), calls.assets_sold.tolist()) == (
        pytest.approx([-0.1] * 2),
        pytest.approx([0.1] * 2),
    )
    assert (metric(result, "worst_cash_call_1m"), metric(result, "worst_cash_call_12m")) == pytest.approx(
        (0.1, 0.2)
    )
    assert result.trades.reason.tolist() == ["decision", "roll", "roll", "roll", "decision"]


def test_carry_splits_into_the_rate_gap_and_the_basis():
    frames = tables(periods=12)
    frames["prices"][:], frames["fx"][:], frames["rates"][:] = 100.0, 1.0, 0.0
    frames["rates"]["USD"] = 6.0
    frames["forwards"] = pd.DataFrame({"EURUSD 1M": 1.005 * 1.001}, frames["fx"].index)
    sources = run(EURO, market_of(frames)).attribution.iloc[0]
    # The euro leg is worth 1 when it is struck, so it is for 1 / 1.001 euros.
    assert (sources.forward_carry, sources.forward_basis) == pytest.approx((0.005, 1 - 1 / 1.001))
    assert sources.total == pytest.approx(1.005 - 1 / 1.001)


def test_the_drifted_book_adds_up_on_every_date():
    result = run(HEDGED, costs=COSTS, forwards={"tenor": "6M", "roll": "ladder"}, backtest={"every": 2})
    held = result.drifted_positions
    assert held.query("kind != 'forward'").groupby("date").weight.sum().to_numpy() == pytest.approx(
        np.ones(77)
    )
    assert result.drifted_exposures.groupby("date").exposure.sum().to_numpy() == pytest.approx(np.ones(77))
    day = result.decisions.date.iloc[7]
    contracts = result.contracts[result.contracts.date == day]
    assert contracts.groupby("pair").maturity.nunique().tolist() == [3, 3, 3]
    assert contracts.groupby("pair").weight.std().max() < 1e-12
    assert contracts.value.sum() == pytest.approx(
        held.query("date == @day and kind == 'unrealised'").weight.item()
    )


def test_assets_inside_their_band_are_left_alone():
    result, unbanded = (run("equal_weight", costs=COSTS, bands={"assets": band}) for band in (0.02, 0))
    idle = result.decisions.within_bands == "assets"
    assert 0.5 < idle.mean() < 0.97 and result.decisions.turnover[idle].max() < 1e-14
    assert result.decisions.turnover[~idle].iloc[1:].min() > 0.02
    assert (result.positions.weight - 1 / 8).abs().max() <= 0.02
    assert metric(result, "annual_cost") < metric(unbanded, "annual_cost")


def test_hedges_inside_their_band_are_left_alone():
    result = run(HEDGED, costs=COSTS, forwards={"tenor": "12M"}, bands={"hedges": 0.05})
    foreign = result.exposures.query("currency != 'USD'")
    assert 0.02 < (foreign.exposure / foreign.assets).abs().max() < 0.0505
    assert 0.2 < (result.decisions.cost_forward_spread == 0).mean() < 0.92


def test_a_band_never_breaks_the_mandate():
    keys = {"mandate": {"max_weight": 0.2}, "bands": {"assets": 0.05}}
    result = run({"kind": "mean_risk", "risk": "variance"}, scenarios=HISTORY, **keys)
    assert result.positions.query("kind == 'asset'").weight.max() <= 0.2 + 1e-6


def test_only_new_forwards_bear_fixed_costs():
    keys = {"costs": {"forward_fixed": 1e-4}, "forwards": {"tenor": "6M"}}
    result = run({"kind": "mean_risk", "risk": "variance"}, scenarios=HISTORY, **keys)
    amounts = result.contracts.pivot_table("amount", "date", ["pair", "maturity"], fill_value=0.0)
    opened = (
        (amounts.diff().fillna(amounts).abs() > 1e-12).T
        & (amounts.columns.get_level_values(1).to_numpy()[:, None] > amounts.index.to_numpy())
    ).sum()
    assert result.decisions.cost_forward_fixed.to_numpy() == pytest.approx(
        1e-4 * opened.to_numpy()[:-1], rel=1e-3
    )


@pytest.mark.parametrize("forwards", [{}, {"tenor": "3M"}, {"tenor": "4M", "roll": "ladder"}])
def test_a_model_expects_what_the_ledger_pays_when_nothing_moves(forwards):
    """Prices, spots, rates and premiums stand still, so the only scenario is what then happens."""
    frames = tables(periods=30)
    frames["prices"][:] = 100 * 1.004 ** np.arange(31)[:, None]
    frames["fx"][:], frames["rates"][:] = frames["fx"].iloc[0].to_numpy(), [3.0, 1.0, 4.0, 0.0]
    premiums = {"1M": 1.004, "3M": 1.009}
    frames["forwards"] = pd.DataFrame({f"EURUSD {t}": frames["fx"]["EUR"] * p for t, p in premiums.items()})
    model, history = {"kind": "mean_risk"}, {"kind": "historical", "window": 24}
    result = run(model, market_of(frames), history, forwards=forwards, mandate={"max_weight": 0.3})
    assert result.positions.query("name == 'EURUSD'").weight.max() < -0.3
    assert result.decisions.expected_return.to_numpy() == pytest.approx(
        result.attribution.total.to_numpy(), abs=1e-9
    )


@pytest.mark.parametrize(
    ("model", "scenarios"),
    [
        ({"kind": "risk_parity", "hedge_ratio": 1}, HISTORY),
        ({"kind": "mean_risk", "risk": "variance", "approach": "two_step"}, HISTORY),
        (
            {"kind": "chance", "benchmark": -0.02},
            {"kind": "factor_copula", "window": 60, "size": 100, "components": 1},
        ),
    ],
)
def test_a_hedge_limit_holds_beside_open_contracts(model, scenarios):
    mandate = {"limits": ["hedge_ratio(EUR) >= 0.9", "currency:EUR >= 0.2"], "pairs": "all"}
    keys = {"forwards": {"tenor": "3M"}, "mandate": mandate, "backtest": {"start": QUOTED.date_at(71)}}
    result = run(model, scenarios=scenarios, **keys)
    euro = result.exposures.query("currency == 'EUR'")
    assert "kept" not in set(result.decisions.status) and (result.positions.kind == "unrealised").any()
    assert (-euro.overlay / euro.assets).min() >= 0.9 - 1e-6


@pytest.mark.parametrize(
    ("model", "keys", "says"),
    [
        (HEDGED, {"forwards": {"tenor": "3X"}}, "is not a tenor"),
        (HEDGED, {"forwards": {"tenor": "1W"}}, "shorter than a step"),
        (HEDGED, {"forwards": {"roll": "ladder"}}, "needs a tenor"),
        (HEDGED, {"forwards": {"roll": "ladder", "tenor": "3M"}, "backtest": {"every": 2}}, "1.5 times"),
        (HEDGED, {"backtest": {"every": "week"}}, "no date each week"),
        (HEDGED | {"hedge_ratio": {"bonds": 1}}, {}, "Did you mean 'bond'"),
        ({"kind": "multistage", "later_forwards": "expected"}, {"forwards": {"tenor": "3M"}}, "Use `parity`"),
    ],
)
def test_a_programme_that_cannot_run_is_refused(model, keys, says):
    with pytest.raises(ipo_core.InputError, match=says):
        run(model, scenarios={"kind": "bootstrap", "window": 60, "branching": [9, 9]}, **keys)


def test_hedge_curves_of_a_sweep():
    sweep = {"model.hedge_ratio.JPY": [0, 1], "forwards.tenor": ["1M", "3M"]}
    result = run({"kind": "equal_weight", "hedge_ratio": 0.5}, costs=COSTS, sweep=sweep)
    curves, metrics = result.hedge_curves, result.metrics.set_index(["strategy", "metric"]).value
    assert curves.groupby(["portfolio", "hedged", "tenor"]).size().to_dict() == {
        ("s", "JPY", "1M"): 8,
        ("s", "JPY", "3M"): 8,
    }
    assert curves.value.tolist() == pytest.approx(
        metrics[list(zip(curves.strategy, curves.metric, strict=True))].tolist()
    )
    none, full = (curves[curves.hedge_ratio == ratio].reset_index() for ratio in (0, 1))
    assert full.change.to_numpy() == pytest.approx((full.value - none.value).to_numpy())
    assert ((full.low <= full.value) & (full.value <= full.high + 1e-12)).all()
    paired = result.compare(full.strategy[0], none.strategy[0]).set_index("metric").loc["annual_return"]
    assert (full.change_low[1], full.change_high[1]) == pytest.approx((paired.low, paired.high))
    assert "How much to hedge" in report.render(result)
