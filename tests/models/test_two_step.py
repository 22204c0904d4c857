"""Two steps under a mandate that compels forwards."""

import numpy as np
import pytest

from ipo_core import run_backtest, run_frontier
from tests.support import COSTS, experiment


def model(**keys):
    return {"kind": "mean_risk", "approach": "two_step"} | keys


@pytest.mark.parametrize("mandate", [{"hedging": "full"}, {"limits": ["exposure(foreign) <= 0.1"]}])
def test_a_hedge_that_costs_return_leaves_no_hole_in_the_frontier(mandate):
    keys = {"mandate": mandate, "costs": COSTS}
    result = run_frontier(experiment(model(), frontier={"points": 5}, **keys))
    points = result.frontier
    assert set(points.status) == {"optimal"} and "first_step_moved" in set(result.notes.kind)
    np.testing.assert_allclose(points.expected_return, points.target, atol=1e-7)
    unified = run_frontier(experiment("mean_risk", frontier={"targets": points.target.tolist()}, **keys))
    assert (unified.frontier.risk <= points.risk + 1e-8).all()


def test_a_backtest_does_not_jump_to_the_highest_return():
    keys = {"mandate": {"hedging": "full"}, "costs": COSTS}
    start = "2023-11-30"
    low, high = run_frontier(
        experiment(model(), frontier={"points": 2, "as_of": start}, **keys)
    ).frontier.target
    target = (low + high) / 2
    result = run_backtest(experiment(model(target_return=target), backtest={"start": start}, **keys))
    assert result.decisions.expected_return.iloc[0] == pytest.approx(target, abs=1e-7)


def test_an_exposure_that_adds_risk_still_meets_a_cap():
    keys = {"mandate": {"hedging": "foreign_only"}}
    low, high = run_frontier(experiment(model(risk="variance"), frontier={"points": 2}, **keys)).frontier.risk
    cap = 0.98 * low + 0.02 * high
    result = run_frontier(experiment(model(risk="variance", max_risk=cap), **keys))
    assert result.frontier.risk.tolist() == pytest.approx([cap], abs=1e-6)
    assert "first_step_moved" in set(result.notes.kind)
