import pytest

import ipo_core
from ipo_core.report import multistage, render
from ipo_core.report.blocks import charts
from tests.support import COSTS, experiment

TREE = {"kind": "normal", "window": 60, "branching": [12, 10], "arbitrage": {"test": False}}


def test_a_frontier_shows_the_root_the_spread_and_the_tail():
    study = experiment("multistage", TREE, costs=COSTS, frontier={"targets": [None, 0.9]})
    result = ipo_core.run_frontier(study)
    today, later, terminal = charts(multistage.sections(result))
    point = result.frontier.iloc[0]
    assert sorted(today.series[0].x) == pytest.approx(sorted(result.positions.weight))
    assert (later.series[0].low <= later.series[0].high).all()
    assert [mark.x[0] for mark in terminal.series[1:]] == [-point.value_at_risk, -point.risk]
    assert f"worth {1e4 * point.recourse_value:.1f} basis points" in multistage.findings(result)[0]


def test_a_backtest_shows_its_last_plan_even_if_only_the_summary_is_kept():
    model = {"kind": "multistage", "keep": "summary", "compare_holding": False}
    result = ipo_core.run_backtest(experiment(model, TREE, backtest={"start": "2023-09-30"}))
    assert "Return at the horizon, 2023-11-30" in render(result)
    assert multistage.findings(result) == []


def test_other_models_get_no_section():
    result = ipo_core.run_frontier(experiment("mean_risk", frontier={"points": 2}))
    assert multistage.sections(result) == multistage.findings(result) == []
