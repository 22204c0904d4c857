"""References, shorts and flows in the multistage and the chance model."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from tests.models.chance import support as chance
from tests.models.test_fund_problems import FRAMES, POLICY, REFERENCES, frontier
from tests.support import COSTS
from tests.trees import context

TREE = {"kind": "normal", "window": 60, "branching": [12, 10], "arbitrage": {"test": False}}


def test_a_tree_of_one_stage_is_mean_risk_with_shorts_and_a_reference():
    keys = {"costs": {"borrow": 0.01, "funding_spread": 0.01, "holding": 0.003}, **REFERENCES}
    keys["mandate"] = {"min_weight": -0.2, "max_borrowing": 0.2, "limits": ["active(equity) >= -0.5"]}
    flat, tree = (
        frontier({"kind": kind, "relative_to": "liabilities"}, targets=[0.008], **keys)
        for kind in ("mean_risk", "multistage")
    )
    assert tree.frontier.risk.item() == pytest.approx(flat.frontier.risk.item(), abs=1e-8)
    assert tree.positions.query("kind == 'asset'").weight.min() < -0.01


def test_the_tree_solver_equals_the_reference_with_shorts_borrowing_and_impact():
    costs = COSTS | {"borrow": 0.01, "funding_spread": 0.01, "impact": 0.2, "asset_buy": 0.002}
    keys = {
        "costs": costs,
        "mandate": {"min_weight": -0.2, "max_borrowing": 0.2},
        "backtest": {"capital": 1e7},
    }
    fast, slow = (
        frontier(
            {"kind": "multistage", "solver": solver, "relative_to": "benchmark"},
            TREE,
            [0.004],
            benchmark=POLICY,
            **keys,
        )
        for solver in (None, "reference")
    )
    assert (
        fast.frontier.solver.item() == "tree"
        and fast.plan.query("node > 0 and kind == 'asset'").weight.min() < -0.01
    )
    assert fast.frontier.risk.item() == pytest.approx(slow.frontier.risk.item(), abs=1e-6)
    assert fast.frontier.expected_return.item() >= 0.004 - 1e-7


def test_a_tree_that_holds_its_benchmark_has_no_active_risk():
    result = frontier(
        {"kind": "multistage", "relative_to": "benchmark"},
        TREE | {"branching": [40, 40]},
        [0.0],
        benchmark=POLICY,
    )
    assert result.frontier.risk.item() < 1e-6


def test_a_tree_plans_for_the_flows_that_the_ledger_pays():
    spot, model = FRAMES["fx"]["EUR"].iloc[-1], {"kind": "multistage", "compare_holding": False}
    paid = {"capital": 200, "recurring_flows": [{"amount": -20, "currency": "EUR"}]}
    real = frontier(model, TREE, costs=COSTS, backtest=paid)
    case = real.study.cases[0]
    shares = [(stage, "EUR", -0.1 * spot) for stage in (1, 2)]
    planned = case.model.decide(
        context(case.market, case.scenarios(case.last_row), costs=COSTS, flows=shares)
    )
    assert real.frontier.risk.item() == pytest.approx(planned.risk, abs=1e-7)
    assert real.frontier.expected_cash_flow.item() == pytest.approx(-0.2 * spot, rel=0.02)


def test_chance_follows_a_set_of_weights():
    market, mix = chance.factor_market(), {"USD0": 0.3, "USD3": 0.3, "EUR1": 0.4}
    strategy = chance.experiment(market).to_dict()["strategies"][0]
    strategy["model"] = {"kind": "chance", "fraction": 0.999, "check_size": 40000}
    strategy["scenarios"] |= {"size": 1500}
    keys = {
        "data": {"base": "USD"},
        "benchmark": {"weights": mix},
        "frontier": {"targets": [0.9]},
        "strategies": [strategy],
    }
    result = ipo_core.run_frontier(ipo_core.load_experiment(keys), market=market)
    point = result.frontier.squeeze()
    # The benchmark's residuals are the portfolio's own, so the promise needs a book close to it.
    held = result.positions.query("kind == 'asset'").set_index("name").weight
    assert (held.reindex(list(mix)) - pd.Series(mix)).abs().max() < 0.1
    assert point.sample_probability >= 0.9 - 1e-9 and point.fresh_probability > 0.88
    assert point.sample_probability < 0.901
    assert point.tracking_error / 261**0.5 == pytest.approx(0.001 / 1.28, rel=0.25)
    wider = ipo_core.load_experiment(keys | {"mandate": {"min_weight": -0.1}})
    with_shorts = ipo_core.run_frontier(wider, market=market).frontier.squeeze()
    assert with_shorts.expected_return >= point.expected_return - 1e-7
    assert with_shorts.sample_probability >= 0.9 - 1e-9 and with_shorts.fresh_probability > 0.88


def test_chance_takes_its_index_from_the_benchmark_block():
    market = chance.factor_market()
    plain = chance.experiment(market).to_dict() | {"backtest": {"start": str(market.dates[-5])}}
    wealth = []
    for own, block in (
        ({"benchmark": "NIKKEI", "benchmark_currency": "JPY"}, {}),
        ({}, {"index": "NIKKEI", "currency": "JPY"}),
    ):
        plain["strategies"][0]["model"] = {"kind": "chance", "fraction": 0.995, **own}
        result = ipo_core.run_backtest(ipo_core.load_experiment(plain | {"benchmark": block}), market=market)
        wealth.append(np.r_[result.wealth.wealth, result.promise.required_return])
    assert wealth[0] == pytest.approx(wealth[1], abs=1e-12)
