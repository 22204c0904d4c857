import numpy as np
import pytest
from scipy.stats import binom, chi2

from ipo_core import Result, report, run_backtest, run_frontier
from ipo_core.report import chance
from tests.models.chance.support import experiment, factor_market, factor_tables


def metrics_of(result):
    return result.metrics.set_index("metric")["value"]


def test_the_record_follows_from_wealth_and_the_files():
    tables = factor_tables()
    market = factor_market("EUR", tables=tables)
    model = {"benchmark": "NIKKEI", "benchmark_currency": "JPY", "fraction": 0.997, "probability": 0.6}
    keys = {"backtest": {"start": market.date_at(-27), "every": 3, "lag": 0}, "costs": {"asset": 0.001}}
    result = run_backtest(experiment(market, model, {"refit_every": 30}, **keys), market=market)

    index = (tables["benchmark"]["NIKKEI"] * tables["fx"]["JPY"] / tables["fx"]["EUR"]).to_numpy()[-27::3]
    wealth = result.wealth["wealth"].to_numpy()[::3]
    held = wealth[1:] / wealth[:-1] >= 0.997 * index[1:] / index[:-1]
    assert (len(result.decisions), len(held)) == (9, 8) and 0 < held.sum() < 8
    assert list(result.promise["held"]) == list(held)
    np.testing.assert_allclose(result.promise["required_return"], 0.997 * index[1:] / index[:-1] - 1)
    ratio = 2 * (binom.logpmf(held.sum(), 8, held.mean()) - binom.logpmf(held.sum(), 8, 0.6))
    metrics = metrics_of(result)
    assert metrics["promise_held"] == held.mean()
    assert result.coverage["realised_risk"].item() == pytest.approx(1 - held.mean())
    assert metrics["promise_kupiec_p_value"] == pytest.approx(chi2.sf(ratio, 1))
    assert any(
        f"99.7% of NIKKEI in JPY in {held.mean():.1%} of 8 periods" in s for s in report.findings(result)
    )
    assert "Broken promises so far" in report.render(result)


def test_where_the_model_is_true_the_promise_holds_as_often_as_it_should():
    market = factor_market(days=450, each=3, currencies=("USD",))
    model = {"fraction": 0.997, "probability": 0.7, "check_size": 200}
    keys = {"backtest": {"start": market.date_at(300)}}
    metrics = metrics_of(run_backtest(experiment(market, model, {"refit_every": 50}, **keys), market=market))
    assert metrics["promise_forecast"] == pytest.approx(0.7, abs=0.02)
    assert metrics["promise_kupiec_p_value"] > 0.05


def test_a_backtest_without_a_whole_period_has_no_verdict():
    market = factor_market()
    result = run_backtest(
        experiment(market, backtest={"start": market.date_at(-4), "every": 5}), market=market
    )
    assert metrics_of(result)["promise_periods"] == 0
    assert "The promise" not in report.render(result)


def test_a_frontier_s_report_shows_both_probabilities():
    market = factor_market()
    result = run_frontier(experiment(market, frontier={"targets": [0.8, 0.9999]}), market=market)
    assert "On fresh samples" in report.render(result)


def test_the_verdict_takes_the_experiments_level():
    market = factor_market()
    keys = {"backtest": {"start": market.date_at(-4)}, "evaluation": {"level": 0.5}}
    result = run_backtest(experiment(market, model={"probability": 0.6}, **keys), market=market)
    metrics = result.metrics.copy()
    metrics.loc[metrics["metric"] == "promise_kupiec_p_value", "value"] = 0.3
    said = " ".join(chance.findings(Result(result.study, {"metrics": metrics, "promise": result.promise})))
    assert "By Kupiec's test it held" in said and "as promised" not in said
