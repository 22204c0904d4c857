import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ipo_core
from benchmarks.coverage import coverage
from ipo_core.analysis.bootstrap import Blocks, bounds, estimates
from ipo_core.analysis.coverage import kupiec
from ipo_core.analysis.metrics import Performance
from ipo_core.analysis.selection import confidence_set, deflated_sharpe, luckiest_sharpe
from tests.analysis.support import CASH, HISTORY, backtest, hedged, returns_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUARTERLY = {"every": 3, "start": "2013-12-31"}
STRATEGIES = {
    "open": hedged(0),
    "twin": hedged(0),
    "stocks": {"model": hedged(0), "universe": "equity"},
    "cash": CASH,
}


@pytest.fixture(scope="module")
def result():
    return backtest(STRATEGIES, backtest=QUARTERLY)


def test_the_published_deflated_sharpe_ratios(shared):
    given = json.loads((shared / "cases/deflated-sharpe.json").read_text())
    year = given["periods_per_year"]
    for case in given["cases"]:
        hurdle = luckiest_sharpe(case["trials"], given["variance_of_annual_trial_sharpes"] / year)
        sharpe = given["annual_sharpe"] / year**0.5
        found = deflated_sharpe(sharpe, hurdle, given["observations"], case["skew"], case["kurtosis"])
        assert round(found, 4) == case["dsr"]
        assert round(hurdle, 4) == case.get("sr0_per_period", round(hurdle, 4))


def test_the_luckiest_sharpe_is_the_simulated_maximum():
    highest = np.random.default_rng(0).normal(0, 2, (4000, 100)).max(axis=1)
    assert luckiest_sharpe(100, 4) == pytest.approx(highest.mean(), rel=0.02)


def test_intervals_cover_at_their_stated_rate():
    rates = coverage("normal", periods=240, histories=400, resamples=199, level=0.9)
    # Three standard errors of a share of 400.
    assert (
        rates.drop(["max_drawdown", "calmar", "value_at_risk"]).stack().dropna().between(0.855, 0.945).all()
    )
    assert rates.stack().dropna().between(0.82, 0.99).all()


def test_blocks_keep_coverage_when_returns_are_dependent():
    rates = coverage("clustered", periods=240, histories=300, resamples=199, level=0.9)
    assert rates.loc[["annual_return", "sharpe"]].stack().dropna().between(0.85, 0.95).all()


def test_the_standard_error_of_a_sharpe_ratio_is_mertens():
    returns = 0.01 + 0.01 * np.random.default_rng(1).gamma(2, size=2000) - 0.02
    blocks = Blocks.draw(2000, 100, 1, np.random.default_rng(0))
    sharpe = returns.mean() / returns.std(ddof=1)
    variance = 1 - stats.skew(returns) * sharpe + (stats.kurtosis(returns) + 2) / 4 * sharpe**2
    found = estimates(Performance(returns, 0 * returns, 1), blocks, 0.95)["sharpe"]
    assert found.error == pytest.approx(np.sqrt(variance / 2000), rel=2e-3)


def test_a_short_wild_history_has_possible_bounds():
    returns = np.random.default_rng(2).normal(-0.005, 0.05, 40)
    found = estimates(
        Performance(returns, 0 * returns, 252), Blocks.draw(40, 500, None, np.random.default_rng(0)), 0.95
    )
    low, high = bounds("annual_return", found["annual_return"], 0.95)
    assert -1 < low < found["annual_return"].value < high


def test_p_values_agree_with_intervals(result):
    tested = result.differences.dropna(subset="p_value")
    assert tested.p_value.le(0.05).any()
    assert (((tested.low > 0) | (tested.high < 0)) == (tested.p_value <= 0.05)).all()
    assert (tested.adjusted_p_value >= tested.p_value).all()
    assert (tested.adjusted_p_value > tested.p_value).any()


def test_identical_strategies_do_not_differ(result):
    twin = result.differences.query("strategy == 'twin'")
    assert (twin[["value", "low", "high"]] == 0).all(axis=None)
    assert (twin.p_value.dropna() == 1).all()
    sets = result.confidence_set.set_index(["strategy", "criterion"]).p_value
    assert sets["twin"].equals(sets["open"])
    assert set(result.deflated_sharpe.trials) == {2}  # nor is cash a trial


def test_nothing_depends_on_order_or_names(result):
    renamed = {name.upper(): STRATEGIES[name] for name in reversed(STRATEGIES)}
    other = backtest(renamed, backtest=QUARTERLY, evaluation={"benchmark": "OPEN"})
    for name in ("intervals", "differences", "confidence_set", "deflated_sharpe"):
        first, second = (
            table.assign(strategy=table.strategy.str.lower()).sort_values("strategy", kind="stable")
            for table in (result.tables[name], other.tables[name])
        )
        np.testing.assert_array_equal(first.select_dtypes("number"), second.select_dtypes("number"))


def test_the_seed_moves_the_intervals(result):
    other = backtest(STRATEGIES, backtest=QUARTERLY, seed=1)
    assert other.intervals.value.equals(result.intervals.value)
    assert not other.intervals.low.equals(result.intervals.low)


def test_compare_gives_the_same_as_differences_and_reverses(result):
    compared = result.compare("stocks", "open")
    listed = result.differences.query("strategy == 'stocks'").reset_index()
    pd.testing.assert_frame_equal(compared, listed[compared.columns])
    assert result.compare("open", "stocks").low.to_numpy() == pytest.approx(-compared.high.to_numpy())


@pytest.mark.parametrize("count", [4, 45])
def test_the_confidence_set_drops_the_bad_and_keeps_the_best(count):
    losses = np.random.default_rng(3).normal(size=(count, 300))
    losses[1] += 0.7
    chances = confidence_set(losses, 200, 5, np.random.default_rng(0))
    assert chances[1] < 0.01
    assert chances[losses.mean(axis=1).argmin()] == 1
    assert (chances > 0.05).sum() >= count - 2


def test_the_deflated_table_by_arithmetic():
    result = backtest({"a": hedged(0), "b": hedged(1)}, backtest={"every": 12}, evaluation={"trials": 30})
    lead = returns_of(result, "b") - returns_of(result, "a")
    moments = stats.skew(lead), stats.kurtosis(lead, fisher=False)
    expected = deflated_sharpe(lead.mean() / lead.std(), luckiest_sharpe(30, 1 / 240), 240, *moments)
    assert result.deflated_sharpe.deflated_sharpe.tolist() == pytest.approx([np.nan, expected], nan_ok=True)


def test_a_lone_strategy_is_tested_against_cash(market):
    result = backtest({"a": hedged(0)}, backtest={"every": 12}, evaluation={"trials": 30})
    (row,) = result.deflated_sharpe.itertuples()
    excess = returns_of(result, "a") - market.curves.rates[:-1, 0]
    assert (row.benchmark, row.skew) == ("(cash)", pytest.approx(stats.skew(excess)))


@pytest.mark.parametrize(("breaches", "trials", "rate"), [(0, 250, 0.01), (25, 269, 0.05), (9, 9, 0.1)])
def test_kupiec_is_the_binomial_likelihood_ratio(breaches, trials, rate):
    ratio = 2 * (
        stats.binom.logpmf(breaches, trials, breaches / trials) - stats.binom.logpmf(breaches, trials, rate)
    )
    assert kupiec(breaches, trials, rate) == pytest.approx((ratio, stats.chi2.sf(ratio, 1)))


def test_forecasts_meet_the_return_over_their_horizon():
    strategies = {
        "a": {"model": hedged(0), "scenarios": HISTORY},
        "cash": {"model": CASH, "scenarios": HISTORY},
    }
    result = backtest(strategies, backtest={"every": 5})
    own, wealth = result.forecasts.query("strategy == 'a'"), result.wealth.query("strategy == 'a'").wealth
    assert len(own) == 40  # the last holding period is cut short
    assert own.realised_return.to_numpy() == pytest.approx(wealth[::5].pct_change().dropna().to_numpy())
    (row,) = result.coverage.itertuples()  # cash has no risk to test
    assert 0 < row.breaches == (own.realised_return < -own.value_at_risk).sum()
    assert row.realised_risk == pytest.approx(-own.realised_return.nsmallest(2).mean())


def test_a_tree_is_judged_on_its_first_stage():
    tree = {"kind": "bootstrap", "window": 36, "branching": [20, 5]}
    result = backtest({"a": {"model": "multistage", "scenarios": tree}}, backtest={"start": "2023-09-30"})
    assert result.forecasts.horizon.tolist() == [1, 1, 1]
    wealth = result.wealth.wealth
    assert result.forecasts.realised_return.tolist() == pytest.approx(wealth.pct_change()[1:].tolist())
    assert (result.forecasts.risk > result.decisions.period_risk).all()


def test_a_strategy_that_nearly_is_the_benchmark_hides_no_other_difference(shared):
    policy = {"weights": {"equity": 0.6, "bond": 0.4}, "hedge_ratio": {"bond": 1, "default": 0.5}}
    mixes = {"policy": policy, "bonds": {"weights": {"bond": 1}, "hedge_ratio": 1}}
    study = {
        "data": {"path": str(shared / "data/g8"), "base": "USD"},
        "costs": {"asset": 0.0005},
        "backtest": {"start": "2001-01-31"},
        "benchmark": policy,
        "strategies": [
            {"name": name, "model": {"kind": "fixed_weights", **mix}} for name, mix in mixes.items()
        ],
    }
    found = ipo_core.run_backtest(ipo_core.load_experiment(study)).differences
    row = found.query("strategy == 'bonds' and metric == 'annual_volatility'").squeeze()
    assert row.p_value < 0.001 and row.adjusted_p_value < 0.05
