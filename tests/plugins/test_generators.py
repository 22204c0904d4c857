import pandas as pd
import pytest

import ipo_core
from ipo_core import InputError
from tests.support import COSTS, HISTORY, experiment


def moves(past):
    return pd.concat([past.prices, past.fx], axis=1).pct_change().iloc[1:]


def test_history_as_a_generator_equals_the_built_in_one():
    ipo_core.generator("mine")(lambda past, horizon, rng, window=12: moves(past).tail(window))
    keys = {"costs": COSTS, "base": "JPY", "backtest": {"end": "2009-06-30"}}
    own, built_in = (
        ipo_core.run_backtest(experiment("mean_risk", scenarios, **keys)).wealth
        for scenarios in ({"kind": "mine", "window": 60}, HISTORY)
    )
    pd.testing.assert_frame_equal(own, built_in, atol=1e-10)


def test_draws_follow_the_seed_the_date_and_the_keys_and_take_stated_means():
    @ipo_core.generator("mine")
    def mine(past, horizon, rng, size: int = 30):
        return moves(past).sample(size, random_state=rng) * horizon

    def drawn(scenarios="mine", **keys):
        return ipo_core.run_scenarios(experiment("mean_risk", scenarios, **keys)).scenarios.SYN_US_EQ

    assert drawn().equals(drawn()) and not drawn().equals(drawn(seed=1))
    stated = drawn({"kind": "mine", "size": 7, "expected_returns": {"SYN_US_EQ": 0.06}})
    assert (len(stated), stated.mean()) == (7, pytest.approx(1.06 ** (1 / 12) - 1))


def test_a_tree_equals_the_same_tree_from_a_file(tmp_path):
    tree = {"kind": "bootstrap", "window": 60, "branching": [14, 12], "arbitrage": {"test": False}}
    table = ipo_core.run_scenarios(experiment("multistage", tree)).scenarios.drop(columns="strategy")
    table.to_csv(tmp_path / "tree.csv", index=False)
    ipo_core.generator("mine")(lambda past, horizon, rng: table[::-1])
    model = {"kind": "multistage", "later_forwards": "parity"}
    own, filed = (
        ipo_core.run_frontier(experiment(model, scenarios, frontier={"targets": [None]})).frontier
        for scenarios in ("mine", {"kind": "file", "path": str(tmp_path / "tree.csv")})
    )
    pd.testing.assert_frame_equal(own, filed, atol=1e-9)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda past: moves(past).drop(columns="EUR"), "no values for 'EUR'"),
        (lambda past: moves(past).assign(GOLD=0.0), "column 'GOLD' is not an asset"),
        (lambda past: moves(past).assign(probability=0.5), "sum to 120"),
        (lambda past: moves(past) * 100, r"row \d+: .*Write simple returns as decimals"),
        (lambda past: moves(past).shift().drop(columns="USD"), "row 1: node 1 has no return"),
        (lambda past: moves(past).to_numpy(), "returned ndarray"),
        (lambda past: past.weights, "cannot see the book"),
    ],
)
def test_a_faulty_generator_is_named_with_its_file_line_and_date(answer, message):
    ipo_core.generator("mine")(lambda past, horizon, rng: answer(past))
    with pytest.raises(InputError, match=rf"test_generators\.py, line \d+: .*2023-12-31: .*{message}"):
        ipo_core.run_frontier(experiment("mean_risk", "mine"))


def test_views_forecasts_and_the_chance_model_work_on_it(tmp_path):
    @ipo_core.generator("mine")
    def mine(past, horizon, rng, size: int = 50):
        names = moves(past).columns.drop("USD")
        return pd.DataFrame(rng.normal(0.005, 0.02, (size, len(names))), columns=names)

    (tmp_path / "f.csv").write_text("date,JPY\n2000-01-31,0\n2001-01-31,0\n")
    keys = {"kind": "mine", "size": 200}
    believed = keys | {"forecasts": str(tmp_path / "f.csv"), "views": ["mean(EUR) == 0", "mean(JPY) == 0"]}
    plain, moved = (
        ipo_core.run_scenarios(experiment("mean_risk", each)).scenarios for each in (keys, believed)
    )
    assert (
        len(moved) == 200 and plain.EUR.equals(moved.EUR) and moved.JPY.mean() == pytest.approx(0, abs=1e-15)
    )
    assert moved.probability @ moved.EUR == pytest.approx(0, abs=1e-12)
    chance = experiment({"kind": "chance", "benchmark": -0.01}, believed, frontier={"targets": [0.9]})
    assert ipo_core.run_frontier(chance).frontier.sample_probability[0] >= 0.9 - 1e-9
