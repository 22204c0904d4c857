import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ipo_core
from ipo_core.study.preparation import prepare
from tests.support import HISTORY, experiment

FILE = """\
data: {synthetic: true, base: USD}
costs: {asset: 0.001, spot: 0.002}
mandate:
  max_weight: 0.5
  limits:
    - equity >= 0.1
    - bond >= 0.1
frontier: {as_of: 2015-06-30, points: 2}
strategies:
  - name: first
    scenarios: {kind: historical, window: 60}
    model: {kind: mean_risk, risk: cvar}
    costs: {spot: 0}
    mandate: {hedging: full}
"""


def load(tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    return ipo_core.load_experiment(tmp_path / "study.yaml")


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("max_weight", "max_wieght", r"line 4, mandate.max_wieght: unknown key. Did you mean 'max_weight'"),
        ("window", "windw", r"line 11, strategies\[0\].scenarios.windw: .*'window'"),
        ("mean_risk", "mean_rsik", r"line 12, strategies\[0\].model.kind: .*'mean_risk'"),
        ("risk: cvar", "risk: cvr", r"line 12, .*risk: 'cvr' is not a choice. Did you mean 'cvar'"),
        ("risk: cvar", "hedge_ratio: 1", r"line 12, .*hedge_ratio: unknown key"),
        ("risk: cvar", "alpha: 95", r"alpha: found '95'.*less than 1.*30%"),
        ("risk: cvar", "max_risk: 0.1, target_return: 0", "Keep one"),
        ("0.5", "true", "line 4, mandate.max_weight"),
        ("0.5", ".nan", "line 4, mandate.max_weight"),
        ("asset: 0.001", "asset: 5", r"line 2, costs.asset: 5 means 500%"),
        ("asset: 0.001", "asset: {bond: -1}", r"line 2, costs.asset.bond: found '-1'"),
        ("asset: 0.001", "asset: {bnd: 0.01}", r"line 2, costs.asset: .*'bond'"),
        ("spot: 0}", "spot: {EUX: 0}}", r"line 13, strategies\[0\].costs.spot: .*'EUR'"),
        ("spot: 0}", "margin: 0.1}", "max_cash is 0"),
        ("bond >=", "bnod >=", r"line 7, mandate.limits\[1\]: .*'bond'"),
        ("bond >=", "bond >", r"line 7, mandate.limits\[1\]: cannot read"),
        ("window: 60", "window: 600", r"line 11, .*600 returns.*the most, 138"),
        ("2015-06-30", "2035-06-30", r"line 8, frontier.as_of: .*outside"),
        ("2015-06-30", "30/06/2015", r"line 8, frontier.as_of: .*2019-12-31"),
        ("points: 2", "points: 2, targets: [0]", "not both"),
        ("USD", "USF", r"line 1, .*USF"),
        ("synthetic: true", "path: nowhere", "nowhere"),
        ("  - name: first\n    scen", "  - scen", r"strategies\[0\].name: this is missing"),
        ("    scenarios: {kind: historical, window: 60}\n", "", "needs `scenarios`"),
        ("strategies:", "sweep: {cost.asset: [0]}\nstrategies:", r"line 9, .*'costs'"),
        ("strategies:", "sweep: {costs.aset: [0]}\nstrategies:", r"line 9, .*'asset'"),
        ("strategies:", "sweep: {model.alpah: [0.9]}\nstrategies:", r"line 9, .*'alpha'"),
        ("strategies:", "sweep: {model.alpha: [0.9, 2]}\nstrategies:", r"line 9, .*first\[model.alpha=2\]"),
        ("strategies:", "sweep: {scenarios.window: [9, 900]}\nstrategies:", "900 returns"),
        (
            "strategies:",
            f"sweep: {{seed: {[*range(200)]}, frontier.points: {[*range(1, 99)]}}}\nstrategies:",
            "19,600",
        ),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_remedy(tmp_path, old, new, says):
    assert old in FILE
    with pytest.raises(ipo_core.InputError, match=says) as caught:
        prepare(load(tmp_path, FILE.replace(old, new)), "frontier")
    assert "study.yaml" in str(caught.value) or "nowhere" in new


def test_a_strategy_overrides_key_by_key_and_letter_case_is_free(tmp_path):
    shouted = FILE.replace("max_weight", "Max_Weight").replace(
        "kind: mean_risk, risk: cvar", "Kind: Mean_Risk, RISK: CVaR"
    )
    loaded = load(tmp_path, shouted.replace("USD", "usd").replace("full", "FULL"))
    for each in (loaded, ipo_core.load_experiment(loaded.to_dict())):
        (case,) = prepare(each, "frontier").cases
        assert (each.name, case.costs.asset.max(), case.costs.spot.max()) == ("study", 0.001, 0)
        assert (case.mandate.settings.hedging, case.mandate.settings.max_weight) == ("full", 0.5)


def test_paths_are_relative_to_the_file_unless_replaced(tmp_path):
    assert load(tmp_path, FILE.replace("synthetic: true", "path: ../m")).data.path == tmp_path.parent / "m"
    assert (
        ipo_core.load_experiment(tmp_path / "study.yaml", data=tmp_path / "other").data.path
        == tmp_path / "other"
    )


def test_a_sweep_wins_and_equals_the_same_strategy_written_out():
    strategies = [
        {"name": "a", "scenarios": HISTORY, "model": "mean_risk", "costs": {"asset": 0.02}},
        {"name": "b", "model": "equal_weight"},
    ]
    common = {"backtest": {"start": "2023-06-30"}}
    sweep = {"costs.asset": [0, 0.001], "model.alpha": [0.8], "data.base": ["JPY"], "scenarios.window": [40]}
    swept = ipo_core.run_backtest(experiment(None, strategies=strategies, sweep=sweep, **common)).wealth
    suffix = "model.alpha=0.8,data.base=JPY,scenarios.window=40]"
    assert swept.strategy.unique().tolist() == [
        f"{s}[costs.asset={c},{suffix}" for s in "ab" for c in (0, 0.001)
    ]
    plain = experiment(
        {"kind": "mean_risk", "alpha": 0.8}, HISTORY | {"window": 40}, "JPY", costs={"asset": 0.001}, **common
    )
    own = swept[swept.strategy == f"a[costs.asset=0.001,{suffix}"].wealth.reset_index(drop=True)
    pd.testing.assert_series_equal(own, ipo_core.run_backtest(plain).wealth.wealth, check_exact=True)


def test_checking_an_experiment_loads_no_heavy_library(tmp_path):
    load(tmp_path, FILE)
    code = (
        "import sys, ipo_core; from ipo_core.study.preparation import prepare;"
        "prepare(ipo_core.load_experiment(sys.argv[1]), 'frontier');"
        "print(*{'prefect', 'mlflow', 'cvxpy', 'arch', 'matplotlib', 'plotly'} & set(sys.modules))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "study.yaml"], capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == ""


def test_an_empty_block_is_the_same_as_none(tmp_path):
    text = FILE.replace("costs: {spot: 0}", "costs:") + "backtest:\nsweep:\nevaluation:\n"
    (case,) = prepare(load(tmp_path, text), "frontier").cases
    assert (case.name, case.costs.spot.max()) == ("first", 0.002)
    swept = experiment(
        "mean_risk", costs=None, mandate=None, sweep={"costs": [None], "costs.spot.EUR": [0.01]}
    )
    assert prepare(swept, "frontier").cases[0].costs.spot.sum() == 0.01


def test_a_mapping_may_hold_numpy_and_pandas_values():
    model = {"kind": "fixed_weights", "weights": pd.Series({"SYN_US_EQ": 1.0})}
    sweep = {"scenarios.window": np.arange(30, 31), "frontier.as_of": pd.DatetimeIndex(["2020-01-31 12:00"])}
    (case,) = prepare(experiment(model, sweep=sweep), "frontier").cases
    assert case.name == "s[scenarios.window=30,frontier.as_of=2020-01-31]"


def test_a_key_cannot_be_swept_under_two_spellings():
    with pytest.raises(ipo_core.InputError, match="given twice"):
        experiment("mean_risk", sweep={"costs.asset": [0], "Costs.Asset": [0.01]})


@pytest.mark.parametrize("name", ["cash", "EUR"])
def test_fixed_weights_say_how_to_name_cash(name):
    with pytest.raises(ipo_core.InputError, match="write USD"):
        prepare(experiment({"kind": "fixed_weights", "weights": {name: 1}}), "frontier")


def test_a_frontier_out_of_reach_keeps_the_types_of_its_positions():
    none, some = (
        ipo_core.run_frontier(experiment("mean_risk", frontier={"targets": [target]})).positions
        for target in (1, None)
    )
    assert none.empty
    assert none.dtypes.equals(some.dtypes)


def test_a_swept_market_cannot_override_the_one_given(tmp_path):
    given = {"data": {"base": "USD"}, "strategies": [{"name": "s", "model": "equal_weight"}]}
    with pytest.raises(ipo_core.InputError, match=r"sweep\.data\.path: .*--data"):
        ipo_core.load_experiment(given | {"sweep": {"data.path": ["a", "b"]}}, data=tmp_path)


@pytest.mark.parametrize(
    ("base", "risk", "says"),
    [
        ("EUR.", "cvar", "line 1, data.base: 'EUR.' is not a currency"),
        ("EUR", "var", "Choose from"),
    ],
)
def test_a_slip_is_placed_and_not_corrected_to_another_thing(tmp_path, base, risk, says):
    text = f"data: {{synthetic: true, base: {base}}}\n"
    text += f"strategies: [{{name: s, model: {{kind: mean_risk, risk: {risk}}}}}]"
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(ipo_core.InputError, match=says):
        ipo_core.load_experiment(tmp_path / "study.yaml")
