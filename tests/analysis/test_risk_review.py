"""Contributions to risk, stress tests and episodes."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.risk import MEASURES
from ipo_core.runs.real_book import synthetic_holdings
from tests.support import COSTS, HISTORY, experiment, market_of, tables, weights_by

YEN = {"kind": "fixed_weights", "weights": {"SYN_JP_EQ": 0.9, "USD": 0.1}, "hedge_ratio": 0.8}
FALL = {"name": "fall", "start": "2008-08-31", "end": "2009-02-28"}


@pytest.mark.parametrize("relative_to", [None, "benchmark", "liabilities"])
@pytest.mark.parametrize("risk", MEASURES)
def test_contributions_add_up(risk, relative_to):
    frames = tables(quoted=True)
    frames["benchmark"] = frames["prices"][["SYN_US_BOND"]].set_axis(["INDEX"], axis=1)
    keys = {"benchmark": {"weights": {"equity": 1}, "hedge_ratio": 0.5}, "forwards": {"tenor": "3M"}}
    keys |= {"liabilities": {"index": "INDEX", "funding_ratio": 0.8}, "backtest": {"start": "2023-10-31"}}
    model = {"kind": "mean_risk", "risk": risk, "relative_to": relative_to}
    study = experiment(model, costs=COSTS, mandate={"max_weight": 0.2}, **keys)
    result = ipo_core.run_backtest(study, market=market_of(frames))
    risks = result.decisions.risk.tolist()
    assert result.risk_contributions.groupby("date").contribution.sum().tolist() == pytest.approx(
        risks, abs=1e-9
    )
    for _, own in result.risk_by_group.groupby("by"):
        assert own.groupby("date").contribution.sum().tolist() == pytest.approx(risks, abs=1e-9)


def test_hedges_are_netted_and_variance_splits_by_covariance(market):
    result = ipo_core.run_frontier(experiment(YEN | {"risk": "variance"}))
    parts, levels = result.risk_contributions.set_index("name"), market.levels(60)
    growth, rates = levels[1:] / levels[:-1], 1 + market.rates[-1] / 1200
    forward = rates[3] * growth[:, 10] - rates[0]
    sources = [0.9 * (growth[:, 3] * growth[:, 10] - forward), 0.9 * 0.2 * forward]
    covariance = np.cov(sources)
    assert parts.share[["SYN_JP_EQ", "JPY"]].tolist() == pytest.approx(
        covariance.sum(axis=1) / covariance.sum()
    )
    assert parts.weight["JPY"] == pytest.approx(0.18)
    groups = result.risk_by_group.set_index(["by", "group"]).share
    assert (
        groups["currency", "JPY"] == pytest.approx(1) and groups["class", "currencies"] == parts.share["JPY"]
    )
    hedged = ipo_core.run_frontier(experiment(YEN | {"risk": "variance", "hedge_ratio": 1}))
    assert "JPY" not in set(hedged.risk_contributions.name)


def stress(tests, model=YEN, market=None, **keys):
    result = ipo_core.run_frontier(experiment(model, stress=tests, **keys), market=market)
    return result.stress.set_index("test")


def test_a_shock_by_hand():
    row = stress([{"name": "x", "shocks": {"equity": "-20%", "JPY": "25%"}}]).loc["x"]
    assert row[["local_assets", "currency_moves", "hedges"]].tolist() == pytest.approx([-0.18, 0.18, -0.18])
    assert row[["total_return", "cash_call", "assets_to_sell"]].tolist() == pytest.approx([-0.18, 0.18, 0.08])


def test_the_rest_moves_by_regression_and_the_base_can_fall(market):
    table = stress([{"name": "yen", "shocks": {"JPY": -0.1}}, {"name": "base", "shocks": {"USD": -0.1}}])
    levels = market.levels(60)
    returns = levels[1:] / levels[:-1] - 1
    assert table.local_assets["yen"] == pytest.approx(
        0.9 * -0.1 * np.polyfit(returns[:, 10], returns[:, 3], 1)[0]
    )
    slopes = np.linalg.lstsq(np.c_[returns[:, 8:], np.ones(60)], returns[:, 3])[0][:3]
    assert table.local_assets["base"] == pytest.approx(0.9 * slopes.sum() / 9)
    assert table.hedges["base"] == pytest.approx(-0.72 / 9) and table.share_implied.tolist() == [0.9, 0.9]


@pytest.mark.parametrize(
    ("base", "quoted", "every", "costs"),
    [
        ("EUR", False, 1, {"margin": 0.05, "funding_spread": 0.01, "borrow": 0.02, "holding": 0.003}),
        ("JPY", True, 1, {}),
        ("GBP", True, 4, {}),
        ("USD", False, "quarter", {}),
    ],
)
def test_an_episode_is_a_backtest_of_its_dates(base, quoted, every, costs):
    market = market_of(tables(quoted=quoted), base)
    weights = {"equity": 1.6, "SYN_US_BOND": -0.2, base: -0.4}
    study = experiment(
        {"kind": "fixed_weights", "weights": weights, "hedge_ratio": 0.6},
        HISTORY | {"window": 12},
        base,
        backtest={"start": FALL["start"], "end": FALL["end"], "every": every},
        stress=[FALL],
        costs=costs,
        benchmark={"weights": {"bond": 0.7, base: 0.3}, "hedge_ratio": 1},
        liabilities={"weights": {"SYN_EU_BOND": 2, base: -1}},
    )
    row, backtest = (
        ipo_core.run_frontier(study, market=market).stress.squeeze(),
        ipo_core.run_backtest(study, market=market),
    )
    ends = backtest.references.iloc[-1]
    assert [row.total_return, row.benchmark_return, row.liabilities_return] == pytest.approx(
        [backtest.wealth.wealth.iloc[-1] - 1, ends.benchmark - 1, ends.liabilities - 1], abs=1e-12
    )
    assert row.interest != 0 and (row.holding_costs < 0) == bool(costs)


def test_levered_liabilities_pay_interest_in_an_episode(shared):
    given = experiment("equal_weight", stress=["dot_com_2000"]).to_dict()
    given["data"] = {"path": shared / "data/g8", "base": "EUR"}
    given["liabilities"] = {"weights": {"DE_BOND": 2, "EUR": -1}}
    row = ipo_core.run_frontier(ipo_core.load_experiment(given)).stress.squeeze()
    prices, rates = (
        pd.read_csv(shared / f"data/g8/{name}.csv", index_col=0)["2000-08-31":"2002-09-30"]
        for name in ("prices", "rates")
    )
    monthly = 2 * prices.DE_BOND.pct_change() - rates.EUR.shift() / 1200
    assert row.liabilities_return == pytest.approx((1 + monthly).prod() - 1, abs=1e-12)


def test_an_episode_in_a_backtest_counts_what_its_forwards_settled():
    result = ipo_core.run_backtest(
        experiment(YEN, None, backtest={"start": "2007-12-31", "end": "2009-12-31"}, stress=[FALL])
    )
    wealth, paid = result.wealth.set_index("date").wealth, result.settlements.set_index("date").amount
    assert result.episodes.settled.item() == pytest.approx(
        paid["2008-09":"2009-02"].sum() / wealth[FALL["start"]]
    )


def test_an_asset_that_was_not_yet_listed_moves_as_the_scenarios_imply():
    frames = tables()
    frames["prices"].loc[:"2010", "SYN_JP_EQ"] = np.nan
    row = stress([FALL], market=market_of(frames)).loc["fall"]
    assert (row.share_implied, row.share_unknown) == (0.9, 0) and row.local_assets != 0


def test_no_episode_after_the_date_is_replayed(shared):
    given = experiment("equal_weight", frontier={"as_of": "2008-12-31"}).to_dict()
    given["data"] = {"path": shared / "data/g4", "base": "EUR"}
    names = ipo_core.run_frontier(ipo_core.load_experiment(given)).stress.test.tolist()
    assert names[-2:] == ["dot_com_2000", "lehman_2008"]
    asked = ipo_core.run_frontier(ipo_core.load_experiment(given | {"stress": ["financial_crisis_2007"]}))
    assert "stress" not in asked.tables and asked.notes.kind.tolist() == ["episode_left_out"]


def test_orders_stress_both_books(tmp_path):
    synthetic_holdings().to_csv(tmp_path / "book.csv", index=False)
    study = experiment(
        {"kind": "equal_weight", "hedge_ratio": 1}, stress=[{"name": "x", "shocks": {"USD": -0.2}}]
    )
    result = ipo_core.run_rebalance(study, tmp_path / "book.csv")
    table = result.stress.set_index("book")
    assert table.hedges["after"] == pytest.approx(-0.75 * 0.25, abs=1e-3) and table.hedges["before"] > -0.04
    sums = result.risk_contributions.groupby("book").contribution.sum()
    assert sums.to_dict() == pytest.approx(
        result.risk.set_index("measure").loc["cvar_95", ["before", "after"]].to_dict()
    )
    assert "Cash call" in result.to_html()


def test_single_assets_are_the_ends_that_one_asset_reaches():
    result = ipo_core.run_frontier(
        experiment("mean_risk", mandate={"hedging": "none"}, frontier={"points": 2})
    )
    best = result.single_assets.query("kind == 'asset'").nlargest(1, "expected_return").squeeze()
    top = result.frontier.iloc[-1]
    assert (best.expected_return, best.risk) == pytest.approx((top.expected_return, top.risk), abs=1e-7)
    assert weights_by(result, "point")[1].assets.max() == pytest.approx(1)


def test_factors_are_tested_and_their_densities_fitted(market):
    from scipy import stats

    result = ipo_core.run_scenarios(
        experiment("mean_risk", HISTORY | {"kind": "factor_copula", "components": 1})
    )
    yen, row = (
        pd.Series(market.fx[-61:, 3]).pct_change().dropna(),
        result.factor_tests.set_index("series").loc["JPY"],
    )
    expected = stats.skew(yen), stats.kurtosis(yen, fisher=False), stats.jarque_bera(yen).statistic
    assert (row.skewness, row["kurtosis"], row.jarque_bera) == pytest.approx(expected)
    own = result.factor_densities.query("series == 'JPY'")
    assert (
        own[["observed", "normal", "student_t"]].sum() * own.value.diff().mean()
    ).tolist() == pytest.approx([1] * 3, abs=0.01)
    assert "Density of JPY" in result.to_html()


@pytest.mark.parametrize(
    ("tests", "words"),
    [
        (["covid"], "Did you mean 'covid_2020'"),
        ([{"name": "x", "shocks": {"equityy": -0.1}}], "stress.*Did you mean 'equity'"),
        ([{"name": "x", "shocks": {"equity": -20}}], "greater than or equal to -1"),
        ([{"name": "x", "start": "2010-01-31"}], "both start and end"),
        ([FALL, FALL], "two stress tests are named"),
    ],
)
def test_refusals(tests, words):
    with pytest.raises(InputError, match=words):
        stress(tests)
