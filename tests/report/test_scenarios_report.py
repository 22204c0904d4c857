import numpy as np
import pytest

from ipo_core import load_experiment, report, run_scenarios
from ipo_core.market.synthetic import synthetic_market
from tests.scenarios.support import market_with


def run(market, scenarios, **more):
    model = {"kind": "mean_risk", "risk": "variance"}
    strategies = [{"name": name, "scenarios": each, "model": model} for name, each in scenarios.items()]
    return run_scenarios(
        load_experiment({"data": {"base": "USD"}, "strategies": strategies} | more), market=market
    )


def test_the_page_shows_fits_tests_arbitrage_and_stability_and_keeps_names_as_text():
    scenarios = {
        "<b>few</b>": {"kind": "copula", "size": 4},
        "tree": {"kind": "moment_matching", "branching": [30, 20]},
    }
    stability = {"sizes": [900], "draws": 2, "reference_size": 2000}
    result = run(synthetic_market(assets=4, currencies=2), scenarios, stability=stability)
    headline = report.headline(result).set_index("Strategy")
    assert headline["Scenarios"].tolist() == ["4", "600"]
    assert headline["Arbitrage"].tolist() == ["100%", "0%"]
    assert headline.loc["tree", ["Risk / history's", "Correlation gap"]].tolist() == ["1.00", "0.000"]
    assert "Too few scenarios for a stable answer: <b>few</b>. See Stability." in report.opening(result)
    page = report.render(result)
    for part in ("Jarque-Bera", "Fitted: Copula", "the portfolio at node 0", "Means by size", "Joint falls"):
        assert part in page
    assert "<b>few</b>" not in page


@pytest.mark.parametrize("deviation", [0.0, 0.02])
def test_one_series_has_no_pairs_and_still_a_page(deviation):
    market = market_with(np.random.default_rng(0).normal(0, deviation, (60, 1)))
    result = run(market, {"alone": {"kind": "normal", "arbitrage": {"test": False}}})
    page = report.render(result)
    assert "Fitted: Margins" in page
    assert "Joint falls" not in page


def test_a_tree_from_a_file_has_moments_and_no_history(shared):
    result = run_scenarios(load_experiment(shared / "experiments" / "tree-frontier.yaml"))
    assert set(report.headline(result)["Scenarios"]) == {"1,200"}
    assert result.arbitrage["nodes"].tolist()[:2] == [1, 40]
    assert "Scenarios beside history" not in report.render(result)
