"""The multistage model against the paper's equations, plain bookkeeping and the single-period model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InfeasibleError, InputError
from ipo_core.ledger.sizing import size_trade
from ipo_core.ledger.weights import Weights
from ipo_core.market.synthetic import synthetic_market
from ipo_core.market.universe import Subset
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.models.mean_risk.model import MeanRisk
from ipo_core.scenarios.tree import Scenarios, Stage
from tests.models.paper_tree import least_cvar
from tests.support import COSTS, experiment, market_of, tables, weights_from_rows
from tests.trees import context, multistage, random_book, random_tree

SHAPE = {"assets": 6, "currencies": 3}
MARKET = synthetic_market(**SHAPE)
UNIVERSE = MARKET.universe
FLOWS = [(1, "EUR", -0.04), (1, "USD", 0.02), (2, "GBP", 0.03)]
TREE = {"kind": "normal", "window": 60, "branching": [12, 10], "arbitrage": {"test": False}}


def tree(branching=(8, 9), seed=0, horizon=1):
    return random_tree(UNIVERSE, np.random.default_rng(seed), branching, horizon)


def book(seed=0):
    return random_book(UNIVERSE, np.random.default_rng(seed))


def paths(scenarios, flows):
    """By node, the root first: parent, chance, growth of assets and currencies since today, and flows."""
    table = scenarios.frame(UNIVERSE)
    parent, chance = np.r_[0, table.parent], np.r_[1, table.probability]
    levels, depth = np.ones((len(parent), len(UNIVERSE.variables))), np.zeros(len(parent))
    for node, returns in zip(table.node, table[list(UNIVERSE.variables)].to_numpy(), strict=True):
        levels[node], depth[node] = levels[parent[node]] * (1 + returns), depth[parent[node]] + 1
    cash = np.zeros((len(parent), 3))
    for stage, currency, share in flows:
        cash[depth == stage, UNIVERSE.currencies.index(currency)] += share
    return parent, chance, levels[:, :6], np.column_stack([np.ones(len(parent)), levels[:, 6:]]), cash


def kinds(decision):
    return [note.kind for note in decision.notes]


@pytest.mark.parametrize(
    ("policy", "target"),
    [("none", None), ("current_value", 0.02), ("expected_value", None), ("unrestricted", 0.025)],
)
def test_three_stages_match_the_papers_equations(policy, target):
    given = tables(**SHAPE)
    given["rates"]["USD"] = 0.0
    market, scenarios = market_of(given), tree((3, 2, 6), seed=1)
    held = Weights(0.9 * book().assets / 1.01, np.array([-0.02, 0.12, 0.0]), np.zeros(3))
    flows = [*FLOWS, (3, "EUR", -0.005)]
    today = context(market, scenarios, {"hedging": policy, "max_forward": 20}, {"asset": 0.002}, held, flows)
    (decision,) = multistage(later_forwards="expected").trace(today, [target])
    # The paper counts flows as a return, and the model does not.
    paid_in = sum(share for _, _, share in flows)

    parent, chance, prices, fx, cash = paths(scenarios, flows)
    cash[0] = held.cash
    # Other units of account and of currency, which must not matter.
    size, spot, price = 250.0, market.spot(), market.prices[-1]
    units = size * held.assets / (price * spot[UNIVERSE.currency_of])
    tree_data = (parent, chance, prices * price, fx * spot, size * cash / spot, units, UNIVERSE.currency_of)
    paper = least_cvar(
        *tree_data, 0.002, spot / (1 + market.curve().rates), 0.9, target and target + paid_in, policy
    )
    assert decision.risk == pytest.approx(paper + paid_in, abs=1e-7)


def traded(today, assets, cash, target):
    wealth = assets.sum() + cash.sum()
    held = Weights(assets / wealth, cash / wealth, 0 * target.forwards)
    return size_trade(today.costs, held, wealth, today.terms, target.rescaled_for, today.today)


@pytest.mark.parametrize(("pricing", "solver"), [("expected", None), ("parity", "reference")])
def test_plain_bookkeeping_along_each_path_gives_the_reported_wealth(pricing, solver):
    scenarios, held, rates = tree((3, 3, 4), horizon=3), book(), MARKET.curve().rates
    mandate = {"pairs": "all", "max_cash": 0.3, "max_weight": 0.4, "limits": ["equity >= 0.2"]}
    today = context(MARKET, scenarios, mandate, COSTS | {"margin": 0.1}, held, FLOWS)
    model = multistage(later_forwards=pricing, solver=solver)
    (decision,) = model.trace(today, [0.02])
    parent, chance, prices, fx, flows = paths(scenarios, FLOWS)
    plan = {
        node: weights_from_rows(UNIVERSE, zip(rows.kind, rows.name, rows.weight, strict=True))
        for node, rows in decision.tables["plan"].groupby("node")
    }
    assert rates[0] > 0 and any(weights.forwards.any() for node, weights in plan.items() if node)

    wealth = {0: traded(today, held.assets, held.cash, plan[0]).wealth}
    for node in range(1, len(parent)):
        above = parent[node]
        weights, moved, siblings = plan[above], fx / fx[above], np.flatnonzero(parent[1:] == above) + 1
        legs, deposit = (1 + rates) ** 3 * moved[node], (1 + rates[0]) ** 3
        if above and pricing == "expected":
            legs = deposit * moved[node] / (chance[siblings] @ moved[siblings])
        assets = weights.assets * prices[node] / prices[above] * moved[node, UNIVERSE.currency_of]
        base = weights.cash[0] * deposit - 0.1 * np.abs(weights.forwards).sum() * (deposit - 1)
        base += weights.forwards @ (legs[UNIVERSE.pairs.bought] - legs[UNIVERSE.pairs.sold])
        assets, cash = assets * wealth[above], flows[node] * fx[node] + [base * wealth[above], 0, 0]
        wealth[node] = assets.sum() + cash.sum()
        if node in plan:
            wealth[node] = traded(today, assets, cash, plan[node]).wealth
            assert plan[node].assets.max() <= 0.4 + 1e-7 and plan[node].assets[:3].sum() >= 0.2 - 1e-7
            assert plan[node].exposure(UNIVERSE).min() >= -1e-7
    nodes = decision.tables["plan_nodes"]
    assert nodes.wealth.to_numpy() == pytest.approx([wealth[node] for node in nodes.node], abs=1e-12)
    leaves = nodes[nodes.stage == 3]
    returns, probability = (
        leaves.wealth.to_numpy() - 1 - sum(share for _, _, share in FLOWS),
        leaves.probability.to_numpy(),
    )
    assert (
        decision.expected_return == pytest.approx(probability @ returns)
        and decision.expected_return > 0.02 - 1e-8
    )
    cvar = min(-edge + probability @ np.maximum(edge - returns, 0) / 0.1 for edge in returns)
    assert decision.risk == pytest.approx(cvar, abs=1e-12)

    problem = model.formulate(today)
    objective = replace(model.least_risk(today), target=0.02)
    assert decision.risk == pytest.approx(
        objective.value(problem.program, problem.solver.solve(problem.program, objective).x), abs=1e-8
    )


@pytest.mark.parametrize(
    ("mandate", "costs"),
    [
        ({"hedging": "expected_value", "max_weight": 0.3}, {}),
        ({"pairs": "all", "max_overlay": 0.2, "max_turnover": 0.25}, {}),
        ({"max_cash": 0.1}, {"margin": 0.2}),
        ({"max_assets": 3, "min_holding": 0.2, "max_forwards": 1}, {}),
    ],
)
def test_one_stage_without_costs_is_mean_risk(mandate, costs):
    today, targets = context(MARKET, tree((80,)), mandate, costs, book()), [None, 0.007, 0.5]
    flat = MeanRisk(kind="mean_risk", alpha=0.9).trace(replace(today, warm_start=WarmStart()), targets)
    for ours, theirs in zip(multistage().trace(today, targets), flat, strict=True):
        assert (ours.status, ours.risk) == (theirs.status, pytest.approx(theirs.risk, abs=1e-8, nan_ok=True))


@pytest.mark.parametrize("seed", range(3))
def test_least_risk_never_rises_with_freedom_to_hedge(seed):
    risks = [
        multistage().decide(context(MARKET, tree(seed=seed), {"hedging": policy}, COSTS)).risk
        for policy in ("none", "no_short", "unrestricted")
    ]
    assert np.diff(risks).max() <= 1e-8 and risks[0] > risks[2] + 1e-4


def test_least_risk_still_invests_well_outside_the_tail():
    today = context(MARKET, tree((20, 8)), costs=COSTS)
    (safest,) = multistage().trace(today, [None])
    same, more = multistage().trace(today, [safest.expected_return - 1e-6, safest.expected_return + 1e-4])
    assert same.risk == pytest.approx(safest.risk, abs=1e-9) and more.risk > safest.risk + 1e-9


def test_the_roots_weights_meet_discrete_rules_exactly():
    mandate = {"min_holding": 0.25, "min_assets": 4, "max_forwards": 1}
    decision = multistage().decide(context(MARKET, tree((5, 5)), mandate, {"asset": 0.01}, book()))
    assert sorted(decision.weights.assets) == pytest.approx([0, 0, 0.25, 0.25, 0.25, 0.25], abs=1e-8)
    assert np.count_nonzero(decision.weights.forwards) <= 1 and "root_only" in kinds(decision)


def test_the_roots_fixed_costs_are_the_ledgers():
    today, model = context(MARKET, tree(), costs={"asset": 0.02, "forward_fixed": 1e-4}), multistage()
    decision, problem, objective = model.decide(today), model.formulate(today), model.least_risk(today)
    assert decision.weights.forwards.any() and "root_only" in kinds(decision)
    paid = traded(today, today.held.assets, today.held.cash, decision.weights)
    assert decision.tables["plan_nodes"].wealth[0] == pytest.approx(paid.wealth, abs=1e-14)
    optimum = objective.value(problem.program, problem.solver.solve(problem.program, objective).x)
    assert decision.risk == pytest.approx(optimum, abs=1e-8)


@pytest.mark.parametrize(
    ("mandate", "fee"), [({"min_holding": 0.3}, 0), ({"max_assets": 2, "pairs": "all"}, 4e-4)]
)
def test_the_search_at_the_root_finds_the_references_optimum(mandate, fee):
    today = context(MARKET, tree((6, 6)), mandate, COSTS | {"forward_fixed": fee}, book())
    ours, reference = (
        multistage(solver=solver).decide(replace(today, warm_start=WarmStart()))
        for solver in ("exact", "reference")
    )
    assert (ours.status, ours.risk) == ("optimal", pytest.approx(reference.risk, abs=1e-7))


def test_free_forwards_do_not_go_round_in_circles_today():
    weights = multistage().decide(context(MARKET, tree(), {"pairs": "all"})).weights
    net = weights.exposure(UNIVERSE) - weights.physical(UNIVERSE)
    assert np.abs(weights.forwards).sum() == pytest.approx(np.abs(net).sum() / 2) and net.any()


def test_the_roots_turnover_is_the_ledgers():
    decision = multistage().decide(context(MARKET, tree(), {"max_turnover": 0.1}, {"asset": 0.002}, book()))
    assert decision.weights.turnover(book()) == pytest.approx(0.1, abs=1e-7)


@pytest.mark.parametrize(("most", "noted"), [(0.044, False), (0.041, True)])
def test_a_later_node_that_exceeds_the_turnover_is_recorded(most, noted):
    """A tenth of the book gains half, so restoring the weights trades 0.045 of a wealth of 1.05."""
    market = synthetic_market(assets=2, currencies=2)
    first, second = market.universe.assets
    stage = Stage.flat(np.array([[0.5, 0.0, 0.0]]))
    mandate = {"limits": [f"{first} >= 0.1", f"{second} >= 0.9"], "max_turnover": most}
    scenarios = Scenarios((stage, stage), 1, Subset(np.ones(2, dtype=bool), (0,)))
    today = context(market, scenarios, mandate | {"hedging": "none"}, {"spot": 0.01})
    assert ("later_turnover" in kinds(multistage().decide(today))) == noted


def closed_today(mandate):
    given = tables(**SHAPE, periods_per_year=252, periods=30)
    given["prices"].iloc[-1, 0] = np.nan
    return context(market_of(given), tree(), mandate, {"asset": 0.002}, book())


def test_a_closed_market_keeps_its_value_today_and_trades_later():
    decision = multistage().decide(closed_today({}))
    wealth, spread = decision.tables["plan_nodes"].wealth[0], decision.tables["plan_spread"]
    assert decision.weights.assets[0] * wealth == pytest.approx(book().assets[0], abs=1e-9)
    later = spread[(spread.stage == 1) & (spread.name == UNIVERSE.assets[0])]
    assert later.empty or later.lowest.item() < 1e-6


@pytest.mark.parametrize("excess", [0.0002, 0.2])
def test_wealth_is_not_thrown_away_to_meet_a_limit_around_a_closed_market(excess):
    least = (1 + 10 * excess) * book().assets[0]
    with pytest.raises(InfeasibleError):
        multistage().decide(
            closed_today({"limits": [f"{UNIVERSE.assets[0]} >= {least}"], "max_turnover": 0.02})
        )


@pytest.mark.parametrize("held", [None, book()])
def test_an_impossible_mandate_is_explained(held):
    mandate = {"limits": ["equity >= 0.6", "bond >= 0.5"], "max_weight": 0.5}
    with pytest.raises(InfeasibleError, match=r"(?s)equity >= 0\.6.*bond >= 0\.5"):
        multistage().decide(context(MARKET, tree((3, 3)), mandate, COSTS, held))


def test_a_payment_that_the_fund_cannot_make_is_infeasible():
    with pytest.raises(InfeasibleError, match="cannot pay"):
        multistage().decide(context(MARKET, tree((4, 4)), costs=COSTS, flows=[(1, "USD", -3)]))


def test_holding_is_mean_risk_on_the_compounded_paths():
    today, targets = context(MARKET, tree(), costs=COSTS), [None, 0.015, 0.02, 0.5]
    held = MeanRisk(kind="mean_risk", alpha=0.9).trace(replace(today, warm_start=WarmStart()), targets)
    planned = multistage(compare_holding=True).trace(today, targets)
    for ours, flat in zip(planned[:-1], held, strict=False):
        assert ours.diagnostics["holding_status"] == flat.status
        assert ours.diagnostics["recourse_value"] == pytest.approx(
            flat.risk - ours.risk, abs=1e-8, nan_ok=True
        )
    assert planned[0].diagnostics["recourse_value"] > 0 and "holding_risk" not in planned[-1].diagnostics


def test_holding_pays_the_cash_flows_with_interest():
    plain, paying = (
        multistage(compare_holding=True).decide(context(MARKET, tree(), costs=COSTS, flows=flows)).diagnostics
        for flows in ([], [(1, "USD", -0.1)])
    )
    assert paying["holding_risk"] - plain["holding_risk"] == pytest.approx(0.1 * MARKET.curve().rates[0])
    assert paying["expected_cash_flow"] == pytest.approx(-0.1)


def test_a_foreign_payment_is_hedged_by_buying_its_currency():
    plain, paying = (
        multistage()
        .decide(context(MARKET, tree((30, 8)), mandate={"hedging": "no_short"}, flows=flows))
        .weights.exposure(UNIVERSE)[1]
        for flows in ([], [(1, "EUR", -0.4)])
    )
    assert paying - plain > 0.25


def test_a_backtest_keeps_no_leaves_and_forecasts_its_own_period():
    keys = {"costs": COSTS, "backtest": {"start": "2023-06-30", "every": 2}}
    result = ipo_core.run_backtest(experiment({"kind": "multistage", "target_return": 0.5}, TREE, **keys))
    decisions = result.decisions
    assert (decisions.horizon.tolist(), decisions.holding_periods.tolist()) == ([4] * 3, [2] * 3)
    assert (decisions.period_volatility < decisions.volatility).all()
    assert len(result.plan_nodes) == 3 * 13
    assert result.notes.query("kind == 'target_missed'")["count"].sum() == 3
    root = result.plan[result.plan.node == 0].drop(columns="node").reset_index(drop=True)
    pd.testing.assert_frame_equal(root, result.positions)
    assert result.plan_terminal.groupby("date").probability.sum().tolist() == pytest.approx([1] * 3)
    brief = ipo_core.run_backtest(experiment({"kind": "multistage", "keep": "summary"}, TREE, **keys))
    assert "plan" not in brief.tables and len(brief.plan_spread)


def test_evenly_spaced_points_are_all_reached():
    frontier = ipo_core.run_frontier(
        experiment("multistage", TREE, costs=COSTS, frontier={"points": 4})
    ).frontier
    assert (frontier.status == "optimal").all() and frontier.risk.is_monotonic_increasing
    assert frontier.expected_return.to_numpy() == pytest.approx(frontier.target.to_numpy(), abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "branching", "message"),
    [
        ({"cash_flows": [{"stage": 1, "amount": 0.1}]}, [5, 5], r"model.cash_flows: .*`backtest.flows`"),
        ({}, [2] * 19, r"524,287 deciding nodes and 524,288 leaves needs about \d+ GB"),
        ({}, [1000] * 3, "1,000,000,000 scenarios"),
    ],
)
def test_bad_settings_are_refused_before_any_work(keys, branching, message):
    with pytest.raises(InputError, match=message):
        ipo_core.run_frontier(experiment({"kind": "multistage", **keys}, TREE | {"branching": branching}))


def test_a_sweep_of_cash_flows_gets_the_same_remedy():
    with pytest.raises(InputError, match=r"`backtest\.flows`"):
        ipo_core.run_frontier(experiment("multistage", TREE, sweep={"model.cash_flows": [[]]}))


def test_by_default_a_hedge_pays_its_carry_in_every_stage():
    """A riskless foreign deposit, fully hedged, earns the base's rate and not its own."""
    given = tables(assets=2, currencies=2)
    foreign = given["fx"].columns[0]
    given["rates"][:] = 0.0
    given["rates"][foreign], given["fx"][:], given["assets"]["currency"] = 12.0, 1.0, foreign
    given["prices"][:] = 1.01 ** np.arange(len(given["prices"]))[:, None]
    market, scenarios = market_of(given), {"kind": "bootstrap", "window": 24, "branching": [2, 2]}
    for keys, earned in (({}, 0.0), ({"later_forwards": "expected"}, 0.01)):
        study = experiment(
            {"kind": "multistage", **keys},
            scenarios,
            mandate={"hedging": "full"},
            frontier={"targets": [None]},
        )
        result = ipo_core.run_frontier(study, market=market)
        assert result.frontier.expected_return.item() == pytest.approx(earned, abs=1e-6)
        assert "arbitrage_pricing" not in set(result.notes.kind)
