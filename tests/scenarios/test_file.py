"""Scenarios from a file."""

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.errors import InputError
from ipo_core.scenarios.generators import file as generator
from ipo_core.study.preparation import prepare
from tests.support import experiment, market_of, tables
from tests.trees import random_tree

POINTS = {"frontier": {"targets": [None, 0.012]}}


@pytest.fixture
def table(market):
    """Nodes 1 to 5 are the root's children."""
    table = random_tree(market.universe, np.random.default_rng(0), (5, 4)).frame(market.universe)
    assert (table.parent == 0).sum() == 5
    return table


def reading(table, path, model="mean_risk", file=None, **keys):
    table.to_csv(path, index=False)
    return experiment(model, {"kind": "file", "path": str(path), **(file or {})}, **keys)


def written(study, market=None):
    case = prepare(study, "frontier", market).cases[0]
    return case.scenarios(case.last_row).frame(case.market.universe)


@pytest.mark.parametrize("shape", [{"size": 50}, {"branching": [4, 3, 2]}])
def test_written_scenarios_read_back_exactly(tmp_path, shape):
    drawn = experiment("mean_risk", {"kind": "normal", "window": 60, "arbitrage": {"test": False}, **shape})
    table = ipo_core.run_scenarios(drawn).scenarios
    again = ipo_core.run_scenarios(reading(table, tmp_path / "scenarios.csv")).scenarios
    pd.testing.assert_frame_equal(again, table, check_exact=True)


def test_an_asset_that_was_too_new_stays_out(tmp_path):
    given = tables()
    given["prices"].iloc[:-20, 4] = np.nan
    market = market_of(given)
    table = written(experiment("mean_risk"), market)
    assert table.iloc[:, 7].isna().all()
    pd.testing.assert_frame_equal(written(reading(table, tmp_path / "a.csv"), market), table)


def test_order_and_numbering_do_not_matter(tmp_path, table):
    rng = np.random.default_rng(1)
    number = np.r_[0, 7 * rng.permutation(len(table)) + 100]
    mixed = table.assign(node=number[table.node], parent=number[table.parent])
    mixed = mixed.sample(frac=1, random_state=0)[rng.permutation(table.columns)].rename(columns=str.lower)
    results = [
        ipo_core.run_frontier(reading(each, tmp_path / "a.csv", "multistage", **POINTS))
        for each in (table, mixed)
    ]
    assert results[1].frontier.risk.tolist() == pytest.approx(results[0].frontier.risk.tolist(), abs=1e-8)
    nodes = results[1].plan_nodes.query("point == 0").set_index("node")
    assert nodes.parent[number[table.node]].tolist() == number[table.parent].tolist()


def changed(column, node, value):
    return lambda table: table.assign(**{column: table[column].mask(table.node == node, value)})


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (changed("parent", 9, 99), "line 10: node 9 is an orphan: its parent, 99"),
        (changed("parent", 1, 6), r"node 1 is in a cycle of parents \(1 -> 6 -> 1\)"),
        (changed("parent", 9, 9), r"node 9 is in a cycle of parents \(9 -> 9\)"),
        (changed("probability", 6, 0.9), "children of node 1 sum to 1.[5-9]"),
        (changed("probability", 6, -0.1), "node 6 has a probability of -0.1"),
        (changed("probability", 6, np.nan), "node 6 has no probability"),
        (lambda table: table[table.parent != 2], "node 2 is a leaf at depth 1, but node 6 is at depth 2"),
        (changed("node", 9, 8), "node 8 is also on line 9"),
        (changed("node", 9, 0), "node 0 is the root"),
        (changed("parent", 9, np.nan), "line 10: parent is empty"),
        (changed("EUR", 9, np.nan), "node 9 has no return for EUR"),
        (changed("SYN_US_EQ", 9, -2.5), "node 9 gives SYN_US_EQ a return of -2.5"),
        (changed("EUR", 9, -1), "node 9 gives EUR a return of -1"),
        (lambda table: table.drop(columns="EUR"), "no column 'EUR'"),
        (lambda table: table.drop(columns="SYN_US_EQ"), "no returns for 'SYN_US_EQ'"),
        (lambda table: table.drop(columns="probability"), "no column 'probability'"),
        (lambda table: table.rename(columns={"SYN_US_EQ": "SYN_US_EQY"}), "Did you mean 'SYN_US_EQ'"),
        (lambda table: table.rename(columns={"EUR": "USD"}), "'USD' is the base"),
        (lambda table: table.assign(strategy=np.where(table.node > 3, "a", "b")), "Choose one"),
    ],
)
def test_a_malformed_file_is_refused_before_any_work(tmp_path, table, spoil, message):
    with pytest.raises(InputError, match=rf"bad\.csv.*{message}"):
        prepare(reading(spoil(table), tmp_path / "bad.csv"), "frontier")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"scenarios\.path.*none\.csv: there is no such file"):
        prepare(experiment("mean_risk", {"kind": "file", "path": str(tmp_path / "none.csv")}), "frontier")


def test_one_strategy_is_chosen_among_several(tmp_path, table):
    both = pd.concat([table.assign(strategy="a", EUR=0.0), table.assign(strategy="b")])
    pd.testing.assert_frame_equal(written(reading(both, tmp_path / "a.csv", file={"strategy": "b"})), table)


def test_rounded_probabilities_are_rescaled_with_a_note(tmp_path, table):
    flat = table[:3].assign(probability=0.333333)
    result = ipo_core.run_frontier(reading(flat, tmp_path / "a.csv", **POINTS))
    assert "probabilities_rescaled" in set(result.notes.kind)
    assert written(result.study.experiment).probability.sum() == pytest.approx(1, abs=1e-15)


def test_a_backtest_parses_once_and_warns_of_looking_ahead(tmp_path, table, monkeypatch):
    reads, read_tree = [], generator.read_tree
    monkeypatch.setattr(generator, "read_tree", lambda *given: reads.append(1) or read_tree(*given))
    result = ipo_core.run_backtest(reading(table, tmp_path / "a.csv", backtest={"start": "2023-06-30"}))
    assert len(reads) == 1 and "may_look_ahead" in set(result.notes.kind)


def test_a_changed_file_changes_the_key_and_the_scenarios(tmp_path, table):
    keys = set()
    for move in (0.01, 0.02):
        study = reading(table.assign(EUR=move), tmp_path / "a.csv")
        keys.add(prepare(study, "frontier").cases[0].source.key)
        assert (move == written(study).EUR).all()
    assert len(keys) == 2


def test_a_longer_backtest_reads_the_file_no_more_often(tmp_path, table, monkeypatch):
    reads, file_bytes, counts = [], generator.file_bytes, set()
    monkeypatch.setattr(generator, "file_bytes", lambda path: reads.append(1) or file_bytes(path))
    for start in ("2023-10-31", "2023-04-30"):
        reads.clear()
        ipo_core.run_backtest(reading(table, tmp_path / "a.csv", backtest={"start": start}))
        counts.add(len(reads))
    assert len(counts) == 1
