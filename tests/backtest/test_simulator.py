import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.market.universe import Subset
from ipo_core.models.mean_risk.model import MeanRisk
from tests.support import COSTS, experiment, market_of, tables, weights_by

CVAR = {"kind": "mean_risk"}
SHORT = {"kind": "historical", "window": 24}


@pytest.mark.parametrize(
    "model",
    [
        CVAR,
        {"kind": "mean_risk", "risk": "variance", "target_return": 0.005},
        {"kind": "risk_parity"},
        "equal_weight",
    ],
)
def test_later_data_changes_no_earlier_decision(model):
    frames, cut = tables(periods=44), 33
    other = tables(seed=1, periods=44)
    other["prices"].iloc[38:, 2] = np.nan  # one asset stops, later
    changed = frames | {
        name: pd.concat([frames[name].iloc[: cut + 1], other[name].iloc[cut + 1 :]])
        for name in ("prices", "fx", "rates")
    }
    study = experiment(model, SHORT, "EUR", costs=COSTS, mandate={"max_weight": 0.4})
    results = [ipo_core.run_backtest(study, market=market_of(each, "EUR")) for each in (frames, changed)]
    date = frames["prices"].index[cut]
    for table in ("positions", "wealth"):
        first, second = (result.tables[table] for result in results)
        pd.testing.assert_frame_equal(
            first[first.date <= date], second[second.date <= date], check_exact=True
        )
    assert results[0].wealth.wealth.iloc[-1] != results[1].wealth.wealth.iloc[-1]


def test_a_view_ends_at_its_date_and_is_read_only(market):
    view = market.until(30)
    assert len(view.prices) == len(view.fx) == len(view.curves.rates) == len(view.dates) == 31
    for array in (
        view.prices,
        view.fx,
        view.curves.rates,
        view.select(Subset(np.arange(8) < 3, (0, 1, 2))).prices,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[-1, 0] = 1.0


def test_dates_of_trades_and_of_wealth():
    study = experiment(
        "equal_weight", None, backtest={"start": "2010-01-15", "end": "2010-12-31", "every": 4}
    )
    result = ipo_core.run_backtest(study)
    assert result.decisions.date.dt.strftime("%m-%d").tolist() == ["01-31", "05-31", "09-30"]
    assert (len(result.wealth), result.wealth.wealth[0]) == (12, 1.0)
    assert "used 2010-01-31" in result.notes.message.item()


def test_a_target_out_of_reach_takes_the_highest_return():
    dates = {
        "backtest": {"start": "2015-01-31", "end": "2015-04-30"},
        "frontier": {"as_of": "2015-01-31", "points": 2},
    }
    study = experiment(CVAR | {"target_return": 0.5}, costs=COSTS, **dates)
    result = ipo_core.run_backtest(study)
    assert result.notes.query("kind == 'target_missed'")["count"].sum() == 3
    top = ipo_core.run_frontier(study).frontier.iloc[-1]
    assert result.decisions.expected_return[0] == pytest.approx(top.expected_return, abs=1e-8)


def test_an_unmet_mandate_is_regained_as_fast_as_turnover_allows():
    frames = tables(periods=30)
    frames["prices"].iloc[26:, :4] *= 0.6
    mandate = {
        "limits": ["equity == 0.5", "cash == 0.05"],
        "max_turnover": 0.06,
        "max_cash": 0.05,
        "hedging": "full",
    }
    market = market_of(frames)
    result = ipo_core.run_backtest(experiment(CVAR, SHORT, costs=COSTS, mandate=mandate), market=market)
    assert result.decisions.status.tolist()[:3] == ["optimal", "optimal", "kept"]
    assert "max_turnover: 0.06" in result.notes.query("kind == 'mandate_unmet'").message.iloc[0]
    kept = result.decisions[result.decisions.status == "kept"]
    assert kept.turnover.to_numpy() == pytest.approx(0.06, abs=1e-6)
    assert result.decisions.status.iloc[-1] == "optimal" and "mandate_loosened" in set(result.notes.kind)
    books = list(weights_by(result, "date").values())
    assert books[2].assets[:4].sum() > 0.41 and books[-1].assets[:4].sum() == pytest.approx(0.5)
    assert books[2].forwards.any() and books[2].exposure(market.universe) == pytest.approx([1, 0, 0, 0])


def test_a_solver_failure_is_recorded_and_stops_only_the_first_date(monkeypatch):
    decide = MeanRisk.decide

    def failing(self, context):
        if context.market.date.month == 3:
            raise ipo_core.SolverError("It broke.")
        return decide(self, context)

    monkeypatch.setattr(MeanRisk, "decide", failing)
    result = ipo_core.run_backtest(experiment(CVAR, backtest={"start": "2015-02-28", "end": "2015-05-31"}))
    assert result.decisions.status.tolist() == ["optimal", "kept", "optimal"]
    assert "solver_failed" in set(result.notes.kind)
    with pytest.raises(ipo_core.SolverError, match="2015-03-31"):
        ipo_core.run_backtest(experiment(CVAR, backtest={"start": "2015-03-31"}))


@pytest.mark.parametrize("model", [CVAR | {"risk": "variance"}, "equal_weight", "risk_parity"])
def test_assets_come_and_go(model):
    frames = tables(periods=60)
    frames["prices"].iloc[:10, 4] = np.nan
    frames["prices"].iloc[41:, 5] = np.nan
    mandate = {"max_weight": 0.17} if model != "risk_parity" else {}
    result = ipo_core.run_backtest(
        experiment(model, SHORT, costs=COSTS, mandate=mandate), market=market_of(frames)
    )
    books = dict(zip(range(24, 60), weights_by(result, "date").values(), strict=True))
    assert min(row for row, book in books.items() if book.assets[4]) == 10 + 24
    assert max(row for row, book in books.items() if book.assets[5]) == 40 + 2
    assert result.notes.query("kind == 'asset_gone'").date.item() == frames["prices"].index[43]


@pytest.mark.parametrize("model", [CVAR, {"kind": "equal_weight", "hedge_ratio": 1}, "risk_parity"])
def test_a_closed_market_is_not_traded(model):
    frames = tables(periods=34, periods_per_year=252)
    frames["prices"].iloc[[24, 28, 29], [3, 7]] = np.nan
    market = market_of(frames)
    study = experiment(model, SHORT, costs=COSTS, mandate={"max_weight": 0.18}, backtest={"lag": 0})
    result = ipo_core.run_backtest(study, market=market)
    books = dict(zip(range(24, 34), weights_by(result, "date").values(), strict=True))
    paid = result.decisions.filter(like="cost_").sum(axis=1).to_numpy()
    after = result.wealth.wealth.to_numpy()[:-1] * (1 - paid)
    units = {
        row: book.assets[7] * after[row - 24] / market.prices[row, 7] / market.fx[row, 3]
        for row, book in books.items()
    }
    assert units[24] == 0 < units[27]
    assert [units[28], units[29]] == pytest.approx([units[27]] * 2, rel=1e-12)
    assert "kept" not in set(result.decisions.status)


def test_a_trade_that_closed_markets_cannot_pay_for_is_postponed():
    frames = tables(periods=6, periods_per_year=252)
    frames["prices"].iloc[3, 3] = np.nan
    frames["fx"].iloc[3:, 2] *= 1.02  # the hedge loses
    model = {"kind": "fixed_weights", "weights": {"SYN_JP_EQ": 1}, "hedge_ratio": 1}
    result = ipo_core.run_backtest(experiment(model, None, costs=COSTS), market=market_of(frames))
    assert result.notes.query("kind == 'trade_postponed'").date.item() == frames["prices"].index[3]
    assert len(result.decisions) == 5


def test_a_frontier_knows_no_holidays_and_names_what_is_not_eligible():
    frames = tables(periods=34, periods_per_year=252)
    frames["prices"].iloc[-1, 3] = frames["prices"].iloc[:20, 4] = np.nan
    result = ipo_core.run_frontier(experiment("equal_weight", SHORT), market=market_of(frames))
    assert weights_by(result, "point")[0].assets == pytest.approx(np.array([1, 1, 1, 1, 0, 1, 1, 1]) / 7)
    assert "SYN_US_BOND" in result.notes.query("kind == 'not_eligible'").message.item()


def test_a_hedge_is_closed_once_its_only_asset_is_gone():
    frames = tables(periods=12)
    frames["prices"].loc[frames["prices"].index[5:], "SYN_JP_EQ"] = np.nan
    rule = {"kind": "fixed_weights", "weights": {"SYN_JP_EQ": 1}, "hedge_ratio": 1}
    result = ipo_core.run_backtest(experiment(rule, None), market=market_of(frames))
    first, *_, last = weights_by(result, "date").values()
    assert (first.forwards.sum(), last.forwards.any(), last.cash[0]) == (-1, False, 1)


def test_a_rule_that_starts_on_a_holiday_says_where_the_weight_went():
    frames = tables(periods=6)
    for name in ("prices", "fx", "rates"):
        frames[name].index = pd.bdate_range("2020-01-06", periods=7, name="date")
    frames["prices"].loc["2020-01-07", "SYN_JP_EQ"] = np.nan
    study = experiment("equal_weight", None, backtest={"start": "2020-01-07"})
    notes = ipo_core.run_backtest(study, market=market_of(frames)).notes
    assert "SYN_JP_EQ: the market is closed" in notes.query("kind == 'weights_rescaled'").message.item()
