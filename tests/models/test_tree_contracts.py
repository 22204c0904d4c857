"""Tenors, measures and caps in the multistage model, against the ledger and the one-period model."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.simulator import Simulator
from ipo_core.ledger.weights import Weights
from ipo_core.risk import risk_measure
from ipo_core.study.preparation import prepare
from tests.support import COSTS, HISTORY, experiment, market_of, tables, weights_from_rows

FRAMES = tables(periods=70, assets=6, currencies=3)
FRAMES["benchmark"] = FRAMES["prices"].iloc[:, :2].prod(axis=1).pow(0.5).to_frame("WORLD")
POLICY = {"weights": {"equity": 0.6, "bond": 0.4}}
FOREIGN = {"limits": ["currency:EUR >= 0.3", "currency:GBP >= 0.2"]}
TENORS = [
    {"tenor": "3M"},
    {"tenor": "2M"},
    {"tenor": "2M", "roll": "ladder"},
    {"tenor": "6M", "roll": "ladder"},
]


def tree(*branching):
    return {"kind": "normal", "window": 60, "branching": list(branching), "arbitrage": {"test": False}}


def frontier(model, scenarios, target=None, frames=FRAMES, **keys):
    study = experiment(model, scenarios, frontier={"targets": [target]}, **keys)
    return ipo_core.run_frontier(study, market=market_of(frames))


def continued(universe, returns):
    """The market, and then these months of returns at its last interest rates."""
    dates = pd.date_range(FRAMES["prices"].index[-1], periods=len(returns) + 1, freq="ME", name="date")[1:]
    growth = pd.DataFrame(np.cumprod(1 + returns, axis=0), dates, list(universe.variables))
    growth = {"prices": growth[list(FRAMES["prices"])], "fx": growth[list(FRAMES["fx"])]}
    growth["rates"] = pd.DataFrame(1.0, dates, FRAMES["rates"].columns)
    longer = {name: pd.concat([FRAMES[name], by * FRAMES[name].iloc[-1]]) for name, by in growth.items()}
    return market_of(longer | {"assets": FRAMES["assets"]})


@pytest.mark.parametrize("forwards", TENORS)
def test_the_ledger_along_a_branch_ends_with_the_leafs_wealth(forwards):
    keys = {"costs": COSTS | {"margin": 0.05}, "forwards": forwards}
    result = frontier("multistage", tree(4, 3, 3), mandate=FOREIGN | {"max_cash": 0.2}, **keys)
    case, nodes = result.study.cases[0], result.plan_nodes.set_index("node")
    universe, today = case.market.universe, case.last_row
    returns = case.scenarios(today).frame(universe).set_index("node")[list(universe.variables)]
    plan = {
        node: weights_from_rows(universe, zip(rows.kind, rows.name, rows.weight, strict=True))
        for node, rows in result.plan.groupby("node")
    }
    assert (
        plan[0].forwards.any()
        and min(weights.assets.sum() + weights.cash.sum() for weights in plan.values()) < 1
    )
    for leaf in nodes.query("stage == 3").index[::7]:
        branch = [leaf]
        while branch[0]:
            branch.insert(0, nodes.parent[branch[0]])
        market = continued(universe, returns.loc[branch[1:]].to_numpy())
        given = experiment("equal_weight", None, backtest={"start": market.date_at(today)}, **keys)
        own = prepare(given, "backtest", market).cases[0]
        ledger = Simulator(market, own.costs, own.schedule, own.mandate.allowed)
        for row, node in enumerate(branch[:-1], today):
            weights = Weights(plan[node].assets, plan[node].cash, plan[node].forwards).cleaned()
            ledger.decide(row, lambda _, weights=weights: Decision("feasible", weights))
        assert ledger.finish().wealth[-1] == pytest.approx(nodes.wealth[leaf], abs=1e-9)


@pytest.mark.parametrize("forwards", TENORS[::2])
def test_the_solvers_optimum_is_the_ledgers_risk(forwards):
    given = experiment({"kind": "multistage"}, tree(6, 5, 4), costs=COSTS, forwards=forwards, mandate=FOREIGN)
    case = prepare(given, "frontier", market_of(FRAMES)).cases[0]
    context = case.context(case.last_row, case.scenarios(case.last_row))
    problem, objective = case.model.formulate(context), case.model.least_risk(context)
    optimum = objective.value(problem.program, problem.solver.solve(problem.program, objective).x)
    assert case.model.decide(context).risk == pytest.approx(optimum, abs=1e-7)


def test_a_longer_hedge_pays_its_spread_less_often():
    mandate = {"limits": ["currency:EUR >= 0.5", "hedge_ratio(EUR) >= 0.9"]}
    keys = {"costs": {"forward_spread": 0.002}, "mandate": mandate}
    monthly, quarterly = (
        frontier("multistage", tree(9, 9, 9), forwards={"tenor": tenor}, **keys).plan_nodes.query(
            "stage == 1"
        )
        for tenor in ("1M", "3M")
    )
    assert quarterly.costs.mean() < 0.7 * monthly.costs.mean()


@pytest.mark.parametrize("risk", ["cvar", "variance", "semivariance", "mad", "evar", "worst_loss"])
def test_one_stage_is_mean_risk_under_any_measure_and_tenor(risk):
    keys = {
        "forwards": TENORS[3],
        "mandate": FOREIGN,
        "frames": tables(periods=70, assets=6, currencies=3, quoted=True),
    }
    flat, planned = (
        frontier({"kind": kind, "risk": risk}, HISTORY, **keys).frontier.risk.item()
        for kind in ("mean_risk", "multistage")
    )
    assert planned == pytest.approx(flat, abs=2e-7)


@pytest.mark.parametrize("risk", ["variance", "mad", "evar", "worst_loss"])
def test_each_measure_has_its_own_best_plan(risk):
    def at_leaves(model):
        leaves = frontier({"kind": "multistage"} | model, tree(8, 8), 0.01).plan_nodes.query("stage == 2")
        return risk_measure(risk, 0.95).of(leaves.wealth.to_numpy() - 1, leaves.probability.to_numpy())

    assert (
        at_leaves({"risk": risk})
        < at_leaves({"risk": "cvar" if risk in ("variance", "mad") else "mad"}) - 1e-6
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"mandate": {"risk_limits": [{"risk": "variance", "max_risk": 0.012}]}},
        {"mandate": {"max_tracking_error": 0.02}, "benchmark": POLICY},
        {"mandate": {"max_tracking_error": 0.05}, "benchmark": {"index": "WORLD"}},
    ],
)
def test_a_cap_binds_as_in_mean_risk_and_holds_on_a_deeper_tree(keys):
    def richest(kind, scenarios, **keys):
        return frontier({"kind": kind, "risk_aversion": 0.001}, scenarios, **keys)

    flat, planned = (richest(kind, HISTORY, **keys).frontier for kind in ("mean_risk", "multistage"))
    assert planned.expected_return.item() == pytest.approx(flat.expected_return.item(), abs=1e-7)
    capped, free = (richest("multistage", tree(30, 10), **keys | own) for own in ({}, {"mandate": {}}))
    assert capped.frontier.expected_return.item() < free.frontier.expected_return.item() - 1e-4
    assert "root_only" in set(capped.notes.kind)
    if most := keys["mandate"].get("max_tracking_error"):
        assert capped.frontier.tracking_error.item() == pytest.approx(most, abs=1e-5)
    else:
        assert capped.frontier.period_volatility.item() == pytest.approx(0.012, abs=1e-6)


def test_a_backtest_of_a_tree_keeps_its_forwards_open():
    keys = {"costs": COSTS, "forwards": {"tenor": "3M"}, "mandate": FOREIGN}
    result = ipo_core.run_backtest(experiment("multistage", tree(12, 10), **keys), market=market_of(FRAMES))
    assert "kept" not in set(result.decisions.status) and (result.positions.kind == "unrealised").any()
