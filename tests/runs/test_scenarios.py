import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ipo_core import Experiment, InputError, load_experiment, run_backtest, run_frontier, run_scenarios
from ipo_core.market.synthetic import synthetic_market
from ipo_core.runs.stability import stability_of
from ipo_core.scenarios.checks.stability import Stability
from ipo_core.study.preparation import prepare
from tests.models.chance import support as promise
from tests.scenarios.support import DRAWN, KINDS, market_with
from tests.support import market_of, tables

MAD = {"kind": "mean_risk", "risk": "mad"}


def study(*strategies, **more):
    named = [{"name": f"s{i}", "model": MAD} | strategy for i, strategy in enumerate(strategies)]
    return Experiment.model_validate({"data": {"base": "USD"}, "strategies": named} | more)


def test_diagnostics_describe_the_written_scenarios_and_the_window(market):
    drawn = {"scenarios": {"kind": "copula", "window": 100, "size": 500}}
    experiment = study(drawn, drawn, {"model": {"kind": "equal_weight"}}, frontier={"horizon": 2})
    result = run_scenarios(experiment, market=market)
    written = {name: rows.drop(columns="strategy") for name, rows in result.scenarios.groupby("strategy")}
    assert list(written) == ["s0", "s1"]
    assert list(written["s0"]) == ["node", "parent", "probability", *market.universe.variables]
    assert np.array_equal(written["s0"], written["s1"])

    levels = market.levels(100)
    sides = {"history": levels[2:] / levels[:-2] - 1, "scenarios": written["s0"].to_numpy()[:, 3:]}
    for side, values in sides.items():
        skewness = result.moments.query("strategy == 's0' and statistic == 'skewness'")[side]
        np.testing.assert_allclose(skewness, stats.skew(values))
        correlations = result.dependence.query("strategy == 's0' and statistic == 'correlation'")[side]
        np.testing.assert_allclose(correlations, np.corrcoef(values.T)[np.triu_indices(11, 1)])
    assert set(result.parameters["table"]) >= {"Margins", "Copula", "Copula correlations"}
    assert "stability" not in result.tables


def test_history_is_tested_for_arbitrage_among_the_strategys_own_assets():
    returns = np.random.default_rng(0).normal(0, 0.02, (100, 3))
    returns[:, 2] = returns[:, 1] + 0.001
    history = {"scenarios": {"kind": "historical"}}
    result = run_scenarios(study(history, history | {"universe": ["A0", "A2"]}), market=market_with(returns))
    assert result.arbitrage["with_arbitrage"].tolist() == [1, 0]
    weights = result.arbitrage_portfolio.set_index("name")["weight"]
    assert weights[["A2", "A1"]].tolist() == pytest.approx([0.5, -0.5], abs=0.02)
    assert result.scenarios.query("strategy == 's1'")["A1"].isna().all()


def test_too_few_outcomes_are_refused_with_their_line_before_any_work(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        "data: {synthetic: true, base: USD}\nstrategies:\n  - name: a\n    model: mean_risk\n"
        "    scenarios:\n      kind: moment_matching\n      branching: [50, 5]\n"
    )
    with pytest.raises(InputError, match=r"(?s)study.yaml.*7.*at least 12 outcomes"):
        run_scenarios(load_experiment(path))


def test_the_shared_experiment_gives_scenarios_and_frontiers(shared):
    experiment = load_experiment(shared / "experiments" / "generators.yaml")
    sizes = run_scenarios(experiment).scenarios.groupby("strategy", sort=False).size()
    assert sizes.tolist() == [1000, 1000, 5000, 5000, 5000, 5000, 240]
    frontier = run_frontier(experiment).frontier
    assert frontier["status"].value_counts()["optimal"] >= 60
    assert frontier.groupby("strategy")["risk"].apply(lambda risk: risk.is_monotonic_increasing).all()


def test_every_generator_runs_a_backtest_through_2008(shared):
    kinds = [kind for kind in DRAWN if kind != "factor_copula"]
    settings = {"window": 120, "size": 200, "refit_every": 12}
    experiment = study(
        *({"name": kind, "scenarios": {"kind": kind, **settings}} for kind in kinds),
        data={"path": shared / "data" / "g8", "base": "SEK"},
        backtest={"start": "2007-12-31", "end": "2008-12-31", "every": 2},
    )
    result = run_backtest(experiment)
    assert result.wealth.groupby("strategy").size().to_dict() == dict.fromkeys(kinds, 13)
    assert result.wealth["wealth"].between(0.8, 1.3).all()
    assert set(result.decisions["status"]) == {"optimal"}


@pytest.fixture(scope="module")
def stable():
    variance = {"kind": "mean_risk", "risk": "variance"}
    experiment = study(
        {"scenarios": {"kind": "normal", "size": 20}, "model": variance},
        {"scenarios": {"kind": "moment_matching", "branching": [30, 30]}, "model": variance},
        {"scenarios": {"kind": "historical"}},
        {"scenarios": {"kind": "normal"}, "model": {"kind": "equal_weight"}},
        stability={"sizes": [8, 100, 1500], "draws": 4, "reference_size": 10_000, "tolerance": "2%"},
        mandate={"hedging": "none"},
    )
    market = synthetic_market(assets=8, currencies=1)
    return run_scenarios(experiment, market=market), run_frontier(experiment, market=market)


def test_small_draws_promise_too_little_risk_and_deliver_too_much(stable):
    result, _ = stable
    rows = result.stability.query("strategy == 's0'")
    needed = result.scenarios_needed.set_index("strategy").loc["s0"]
    assert rows["risk"].nunique() == 16
    assert (rows["risk"] >= needed["reference_risk"] - 1e-9).all()
    by_size = rows.groupby("size")[["in_sample_risk", "risk", "gap"]].mean()
    assert by_size.index.tolist() == [8, 20, 100, 1500]
    assert by_size["in_sample_risk"][8] < 0.9 * by_size["risk"][8]
    assert by_size["gap"][8] > 0.02 > by_size["gap"][1500]
    assert rows[rows["size"] >= needed["needed"]]["gap"].max() <= 0.02
    assert rows[rows["size"] < needed["needed"]]["gap"].max() > 0.02
    assert "too_few_scenarios" in set(result.notes.query("strategy == 's0'")["kind"])


def test_the_reference_risk_is_the_known_least_variance(stable):
    result, frontiers = stable
    # One period of the window's covariance, which moment matching repeats exactly over two stages.
    two_stages = frontiers.frontier.query("strategy == 's1'")["risk"].min()
    risks = result.scenarios_needed.set_index("strategy")["reference_risk"]
    assert risks["s1"] == pytest.approx(two_stages, rel=1e-6)
    assert risks["s0"] == pytest.approx(two_stages / np.sqrt(2), rel=0.03)


def test_what_cannot_be_tested_says_so(stable):
    result, _ = stable
    skipped = result.notes.query("kind == 'stability_skipped'")
    assert skipped["strategy"].tolist() == ["s1", "s2", "s3"]
    assert "Size 9 was left out" in skipped["message"].iloc[0]
    assert pd.unique(result.stability.query("strategy == 's1'")["size"]).tolist() == [100, 900, 1521]


FEW_SIZES = {"sizes": [5, 100], "draws": 2, "reference_size": 2000}


def test_the_chance_model_is_scored_on_its_promise():
    market = promise.factor_market()
    result = run_scenarios(promise.experiment(market, stability=FEW_SIZES), market=market)
    needed, draws = result.scenarios_needed.iloc[0], result.stability
    assert needed["risk_measure"] == "shortfall_probability"
    np.testing.assert_allclose([needed["reference_risk"], *draws["in_sample_risk"]], 0.1, atol=1e-4)
    assert draws["risk"].nunique() == 4 and draws["risk"].between(0.04, 0.2).all()
    assert (draws["gap"] >= (draws["risk"] - 0.1).abs() / 0.1 - 1e-3).all()
    assert result.notes["message"].str.contains("Size 5 was left out. 5 samples cannot tell").any()


def test_stability_knows_no_holidays():
    given = tables(periods=200, periods_per_year=252, assets=4, currencies=2)
    given["prices"].iloc[-1, 1:] = np.nan
    keys = {"stability": FEW_SIZES, "mandate": {"max_weight": 0.4}}
    result = run_scenarios(study({"scenarios": {"kind": "normal"}}, **keys), market=market_of(given))
    assert len(result.stability) == 6


def test_stability_fits_once(market, monkeypatch):
    fits, process = [], KINDS["normal"].process
    monkeypatch.setattr(KINDS["normal"], "process", lambda *given: fits.append(1) or process(*given))
    case = prepare(study({"scenarios": {"kind": "normal"}}), "scenarios", market).cases[0]
    assert len(stability_of(case, Stability(**FEW_SIZES)).tables["stability"]) == 6
    assert len(fits) == 1


@pytest.mark.parametrize(
    ("traded", "tested"), [("parity", "expected"), ("expected", "parity"), ("parity", "parity")]
)
def test_a_tree_tested_at_other_forward_prices_says_so(traded, tested):
    strategy = {
        "scenarios": {"kind": "normal", "branching": [3, 12], "arbitrage": {"later_forwards": tested}},
        "model": {"kind": "multistage", "later_forwards": traded},
    }
    experiment, market = study(strategy, frontier={"points": 2}), synthetic_market(assets=2, currencies=2)
    for run in (run_scenarios, run_frontier):
        assert ("arbitrage_pricing" in set(run(experiment, market=market).notes["kind"])) == (
            traded != tested
        )


def test_stability_does_not_hide_a_target_out_of_reach(market):
    strategy = {"scenarios": {"kind": "normal"}, "model": MAD | {"target_return": 0.5}}
    result = run_scenarios(study(strategy, stability=FEW_SIZES), market=market)
    assert "target_missed" in set(result.notes["kind"])
