import pickle
import re
from pathlib import Path

import cvxpy as cp
import jsonschema
import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core import InputError
from ipo_core.experiment.schema import experiment_schema
from ipo_core.study.preparation import prepare
from tests.support import COSTS, HISTORY, experiment, market_of, tables, weights_by

LATE = {"start": "2023-06-30"}
EXAMPLES = Path(__file__).parents[2] / "experiments/plugins"


def run(model, market=None, **keys):
    return ipo_core.run_backtest(experiment(model, None, **{"backtest": LATE} | keys), market=market)


def plugin(folder, body, head="def mine(past):"):
    file = folder / "mine.py"
    file.write_text(f"import ipo_core\n\n@ipo_core.rule('mine')\n{head}\n    {body}\n")
    return [str(file)]


def test_momentum_holds_what_rose_most_in_the_base():
    frames, model = tables(), {"kind": "momentum", "lookback": 5, "top": 2, "hedge_ratio": 0.5}
    result = run(model, base="EUR", plugins=str(EXAMPLES / "momentum.py"))
    home, dollars = frames["assets"].currency, frames["fx"].assign(USD=1.0)
    in_base = frames["prices"] * dollars[home].div(dollars.EUR, axis=0).to_numpy()
    for date, held in result.positions.query("kind == 'asset'").groupby("date"):
        assert set(held.name) == set((in_base / in_base.shift(5)).loc[date].nlargest(2).index)
    foreign = result.exposures.query("currency != 'EUR'")
    assert foreign.overlay.to_numpy() == pytest.approx(-0.5 * foreign.assets.to_numpy())


def test_a_rule_with_its_own_forwards_equals_the_built_in_one():
    @ipo_core.rule("Mine")
    def mine(past, share=0):
        return pd.Series({"SYN_JP_EQ": 0.7, "USD": 0.3, "USD/JPY": 0.7 * share})

    costs = COSTS | {"margin": 0.9}
    same = {"kind": "fixed_weights", "weights": {"SYN_JP_EQ": 0.7, "USD": 0.3}, "hedge_ratio": 0.8}
    own, built_in = (
        run({"kind": "mine", "share": "50%", "hedge_ratio": 0.3}, costs=costs),
        run(same, costs=costs),
    )
    assert own.wealth.wealth.to_numpy() == pytest.approx(built_in.wealth.wealth.to_numpy(), abs=1e-14)


def test_the_past_ends_on_the_date_and_shares_no_memory_with_the_future():
    frames, seen = tables(periods=30), []
    frames["prices"].iloc[:28, 7] = np.nan
    market = market_of(frames, "GBP")

    @ipo_core.rule("watch")
    def watch(past):
        seen.append(past)
        return {"SYN_US_EQ": 0.5, "SYN_JP_EQ": 0.5}

    run("watch", market, base="GBP", backtest={"start": frames["fx"].index[26]})
    past, then = seen[1], {name: table.iloc[:28] for name, table in frames.items()}
    assert past.prices.equals(then["prices"].iloc[:, :7].set_axis(past.prices.index))
    assert past.rates[then["rates"].columns].to_numpy() == pytest.approx(then["rates"].to_numpy())
    assert past.fx["EUR"].to_numpy() == pytest.approx((then["fx"].EUR / then["fx"].GBP).to_numpy())
    assert past.date == past.returns.index[-1].date() == then["fx"].index[-1].date()
    assert past.assets.loc["SYN_JP_EQ"].tolist() == ["JPY", "equity", "JP"]
    grown = 1 + past.returns.iloc[-1][["SYN_US_EQ", "SYN_JP_EQ"]]
    assert past.weights[grown.index].to_numpy() == pytest.approx((grown / grown.sum()).to_numpy())
    assert "SYN_JP_BOND" in seen[2].prices and seen[0].weights["GBP"] == 1
    assert not np.shares_memory(past.prices.to_numpy(), market.prices)


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("return 1 / 0", 5, "failed on 2023-06-30: ZeroDivisionError"),
        ("raise SystemExit(0)", 5, "failed on 2023-06-30: SystemExit"),
        ("past.prices.iloc[-1, 0] = 1", 5, "`past` cannot be changed"),
        ("return {'SYN_US_EQ': float('nan')}", 3, "on 2023-06-30: the weight of 'SYN_US_EQ' is nan"),
        ("return {'SYN_US_EQX': 1}", 3, "Did you mean 'SYN_US_EQ'"),
        ("return {'SYN_US_EQ': 0.9}", 3, "sum to 0.9"),
        ("return {'SYN_US_EQ': 60, 'USD': 40}", 3, "shares of wealth"),
        ("return {'USD': 1, 'EURUSD': 1, 'USDEUR': 1}", 3, "given twice"),
        ("return {'EUR': 1}", 3, "Cash is held in the base"),
        ("return [1]", 3, "returned list"),
        ("pass", 3, "returned NoneType"),
        ("return (", 5, "cannot be loaded: SyntaxError"),
        ("import helpers_that_are_absent", 5, "put its code into the plugin file"),
    ],
)
def test_a_faulty_rule_is_named_with_its_file_line_and_date(tmp_path, body, line, message):
    with pytest.raises(InputError, match=rf"mine\.py, line {line}: .*{re.escape(message)}"):
        run("mine", plugins=plugin(tmp_path, body))


@pytest.mark.parametrize(
    ("head", "keys", "message"),
    [
        ("def mine(past, top: int = 1):", {"tops": 2}, r"model\.tops: unknown key. Did you mean 'top'"),
        ("def mine(past, top: int = 1):", {"top": 2.5}, r"model\.top: found '2.5'"),
        ("def mine(past, top: int):", {}, r"model\.top: this is missing"),
        ("def mine(past):", {"hedge_ratio": 50}, r"model\.hedge_ratio: found '50'"),
        ("def mine(past, alpha=0.1):", {}, "Rename the parameter"),
        ("def mine(past, **more):", {}, "cannot be a key"),
        ("def mine():", {}, "must take past first"),
    ],
)
def test_keywords_are_checked_keys(tmp_path, head, keys, message):
    with pytest.raises(InputError, match=message):
        experiment({"kind": "mine", **keys}, None, plugins=plugin(tmp_path, "return {'USD': 1}", head))


def test_keywords_survive_a_sweep_a_round_trip_and_a_worker(tmp_path):
    files = plugin(tmp_path, "return {name: share, 'USD': 1 - share}", "def mine(past, name, share=1.0):")
    strategies = [
        {"name": "own", "model": {"kind": "mine", "name": "SYN_EU_EQ"}},
        {"name": "equal", "model": "equal_weight"},
    ]
    given = experiment(
        "equal_weight", strategies=strategies, plugins=files, sweep={"model.share": [0.2, 0.6]}
    )
    cases = pickle.dumps(prepare(ipo_core.load_experiment(given.to_dict()), "backtest").cases[:2])
    (tmp_path / "mine.py").unlink()
    held = [case.model.decide(case.context(50, None)).weights.assets[1] for case in pickle.loads(cases)]
    assert held == [0.2, 0.6]


def test_a_function_of_this_process_goes_to_a_worker_with_its_variables():
    chosen = "SYN_UK_EQ"
    ipo_core.rule("mine")(lambda past: {chosen: 1})
    (case,) = pickle.loads(pickle.dumps(prepare(experiment("mine", None), "backtest").cases))
    assert case.model.decide(case.context(50, None)).weights.assets[2] == 1


def test_a_second_function_for_a_kind_is_refused(tmp_path):
    with pytest.raises(InputError, match="built-in kind"):
        ipo_core.rule("equal_weight")(lambda past: {})
    ipo_core.rule("mine")(lambda past: {})
    with pytest.raises(InputError, match="already defined at"):
        ipo_core.rule("mine")(lambda past: {"USD": 1})
    with pytest.raises(InputError, match=r"mine\.py, line 3: the rule 'mine' is already defined at"):
        experiment("mine", None, plugins=plugin(tmp_path, "pass"))


def test_a_notebook_cell_may_be_edited_and_run_again():
    for name in ("SYN_US_EQ", "SYN_EU_EQ"):
        exec(f"@rule('mine')\ndef mine(past): return {{'{name}': 1}}", {"rule": ipo_core.rule})
        assert set(run("mine").positions.name) == {name}


def test_a_plugins_kinds_belong_to_its_own_experiment(tmp_path):
    experiment("mine", None, plugins=plugin(tmp_path, "pass"))
    with pytest.raises(InputError, match=r"'mine' is unknown.*`plugins`"):
        experiment("mine", None)


def test_the_schema_allows_other_kinds_only_beside_plugins():
    validator = jsonschema.Draft202012Validator(experiment_schema())
    keys = {"data": {"base": "USD"}, "strategies": [{"name": "s", "model": {"kind": "mine", "top": 2}}]}
    assert validator.is_valid(keys | {"plugins": ["mine.py"]}) and not validator.is_valid(keys)


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_portfolio_within_the_mandate(seed, market):
    wanted, universe = np.random.default_rng(seed).dirichlet(np.full(8, 0.5)), market.universe
    ipo_core.rule("mine", within_mandate=True)(lambda past: dict(zip(universe.assets, wanted, strict=True)))
    mandate = {"max_weight": 0.2, "limits": ["bond >= 0.6", "exposure(foreign) <= 0.1"]}
    result = run({"kind": "mine", "hedge_ratio": 0.5}, mandate=mandate, costs=COSTS)
    assets, forwards = cp.Variable(8, nonneg=True), cp.Variable(3)
    foreign = universe.membership[1:] @ assets
    rows = [cp.sum(assets) == 1, assets <= 0.2, cp.sum(assets[4:]) >= 0.6]
    rows += [foreign + forwards >= 0, cp.sum(foreign + forwards) <= 0.1]
    distance = cp.sum_squares(assets - wanted) + cp.sum_squares(forwards + 0.5 * foreign)
    cp.Problem(cp.Minimize(distance), rows).solve("CLARABEL")
    for weights in weights_by(result, "date").values():
        assert np.r_[weights.assets, weights.forwards[:3]] == pytest.approx(
            np.r_[assets.value, forwards.value], abs=1e-5
        )
    assert set(result.notes.kind) == {"moved_to_mandate"}
    free = run({"kind": "mine", "within_mandate": False}, mandate=mandate)
    assert next(iter(weights_by(free, "date").values())).assets == pytest.approx(wanted)


def test_a_rule_within_the_mandate_meets_counts_and_turnover_or_explains():
    model = {"kind": "equal_weight", "within_mandate": True}
    assert run(model, mandate={"max_weight": 0.2}).notes.empty
    few = run(model, mandate={"max_assets": 4, "max_turnover": 0.002})
    assert (few.positions.groupby("date").size() == 4).all() and few.decisions.turnover.max() <= 0.002 + 1e-7
    with pytest.raises(ipo_core.InfeasibleError, match=r"max_weight: 0\.1"):
        run(model, mandate={"max_weight": 0.1})
    with pytest.raises(InputError, match="needs expected returns"):
        run(model, mandate={"hedging": "expected_value"})


def test_a_rule_is_scored_on_a_frontier_and_gives_orders(tmp_path):
    ipo_core.rule("mine")(lambda past: dict.fromkeys(past.assets.index, 1 / 8))
    own, equal = (ipo_core.run_frontier(experiment(kind, HISTORY)) for kind in ("mine", "equal_weight"))
    assert own.frontier.equals(equal.frontier) and "mine" in own.to_html()
    (tmp_path / "book.csv").write_text("kind,name,amount\ncash,USD,800000\n")
    orders = ipo_core.run_rebalance(experiment("mine", None), tmp_path / "book.csv").orders
    assert orders.query("kind == 'asset'").base_value.tolist() == pytest.approx([1e5] * 8, abs=0.1)
