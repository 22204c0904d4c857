from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from ipo_core.importer.folder import load_market
from ipo_core.scenarios.checks.arbitrage import Instruments, exploit, find_arbitrage, has_arbitrage
from ipo_core.scenarios.tree import Stage
from tests.scenarios.support import december_rows, drawn, market_with, note_kinds

# A dollar asset, a euro asset and the euro.
INSTRUMENTS = Instruments(("HOME", "AWAY", "EUR"), "USD", np.array([0, 1]), np.array([1.004, 1.001]))


def priced_by_states(rng, children):
    """Returns under which known positive state prices value every instrument at its cost."""
    prices = rng.dirichlet(np.ones(children))
    home, away, euro = np.exp(rng.normal(0, 0.04, (3, children)))
    euro *= 1.004 / 1.001 / (prices @ euro)
    home *= 1.004 / (prices @ home)
    away *= 1.004 / (prices @ (away * euro))
    return np.column_stack([home, away, euro]) - 1


def least_state_price(payoffs):
    """The dual of the test: the largest floor on state prices that price every instrument."""
    children = len(payoffs)
    rows = np.vstack([payoffs.T, np.ones(children)])
    matrix, totals = np.column_stack([rows, rows.sum(axis=1)]), np.r_[np.zeros(payoffs.shape[1]), 1]
    answer = linprog(np.r_[np.zeros(children), -1], A_eq=matrix, b_eq=totals)
    return -answer.fun if answer.status == 0 else 0.0


@pytest.mark.parametrize("children", [2, 4, 30, 3000])
def test_sets_built_from_state_prices_are_cleared(children):
    for seed in range(10):
        stage = Stage.flat(priced_by_states(np.random.default_rng(seed), children))
        notes, tables = find_arbitrage([stage], INSTRUMENTS).report()
        assert not notes
        assert tables["arbitrage_portfolio"].empty
    assert exploit(INSTRUMENTS.payoffs(stage.returns[None], stage.probability[None], "parity")[0]) is None


@pytest.mark.parametrize("gains_in", [slice(None), slice(700, 701)], ids=["every child", "one child"])
def test_a_planted_arbitrage_is_found_and_its_portfolio_never_loses(gains_in):
    returns = priced_by_states(np.random.default_rng(0), 1000)
    returns[:, 1] = 0.001
    returns[gains_in, 1] += 0.002
    notes, tables = find_arbitrage([Stage.flat(returns)], INSTRUMENTS).report()
    weight = tables["arbitrage_portfolio"].set_index("name")["weight"]
    home, away, euro = 1 + returns.T
    gain = weight.get("HOME", 0) * home + weight["AWAY"] * away * euro + weight["USD"] * 1.004
    gain += weight["EURUSD"] * (1.001 * euro - 1.004)
    assert weight.drop("EURUSD").sum() == pytest.approx(0, abs=1e-12)
    assert weight["AWAY"] > 0.4 > -0.4 > weight["EURUSD"]
    assert gain.min() > -1e-10
    assert gain.mean() == pytest.approx(tables["arbitrage_portfolio"]["expected_gain"][0])
    assert gain.max() > 9e-4
    assert "1 of 1 nodes" in notes[0].message


def test_the_screen_agrees_with_an_lp_for_state_prices():
    payoffs = np.random.default_rng(0).normal(0.01, 0.03, (150, 14, 6)) * np.geomspace(1, 0.01, 6)
    expected = [least_state_price(node * 100) < 1e-9 for node in payoffs]
    assert 30 < sum(expected) < 120
    assert has_arbitrage(payoffs).tolist() == expected


def test_the_right_node_of_an_uneven_tree_is_named_and_impossible_children_do_not_count():
    rng = np.random.default_rng(0)
    families = [priced_by_states(rng, count) for count in (8, 12, 8)]
    families[2][:, 0] = [-0.5, *[0.01] * 7]
    chances = np.r_[[1 / 8] * 8, [1 / 12] * 12, 0, [1 / 7] * 7]
    stages = [
        Stage.flat(priced_by_states(rng, 3)),
        Stage(np.repeat([0, 1, 2], [8, 12, 8]), chances, np.vstack(families)),
    ]
    findings = find_arbitrage(stages, INSTRUMENTS, "parity")
    assert findings.summary()["with_arbitrage"].tolist() == [0, 1]
    assert set(findings.portfolio()["node"]) == {3}


def test_fewer_scenarios_than_assets_always_hold_an_arbitrage():
    scenarios = drawn(market_with(np.random.default_rng(0).normal(0, 0.02, (200, 90))), "normal", size=50)
    weights = scenarios.tables["arbitrage_portfolio"].set_index("name")["weight"][
        [f"A{i}" for i in range(90)]
    ]
    assert weights.abs().sum() == pytest.approx(1)
    assert (scenarios.stages[0].returns @ weights.to_numpy()).min() > 0


def test_redrawing_frees_unlucky_nodes():
    market = market_with(np.random.default_rng(0).normal(0, 0.02, (200, 4)))
    once, redrawn = (drawn(market, "normal", branching=[60, 9], arbitrage={"redraws": n}) for n in (0, 20))
    assert once.tables["arbitrage"]["with_arbitrage"].sum() > 10
    assert note_kinds(redrawn) == {"arbitrage_redrawn"}
    assert min(least_state_price(node) for node in redrawn.stages[1].returns.reshape(60, 9, 4)) > 0


def test_arbitrage_created_by_the_users_expected_returns_is_found():
    market = market_with(np.random.default_rng(0).normal(0, [0.02, 0.0002], (200, 2)))
    assert not drawn(market, "normal").notes
    assert "arbitrage" in note_kinds(drawn(market, "normal", expected_returns={"A1": 0.2}))


def test_history_itself_holds_arbitrage_when_forwards_are_priced_at_the_expected_spot(shared):
    market = load_market(shared / "data" / "g4", "USD")
    row = next(row for row in december_rows(market) if market.date_at(row).year == 2020)
    stage = drawn(market, "historical", window=120, first_row=row).stages[0]
    root = replace(stage, parent=stage.parent[:1], probability=np.ones(1), returns=stage.returns[:1])
    instruments = Instruments.of(market.until(row), 1)
    found = {p: find_arbitrage([root, stage], instruments, p).affected[1][0] for p in ("expected", "parity")}
    assert found == {"expected": True, "parity": False}
