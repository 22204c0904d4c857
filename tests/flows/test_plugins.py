import json

import pandas as pd
import pytest

import ipo_core
from ipo_core.runs.steps import Step
from ipo_core.study.preparation import prepare
from ipo_flows.running.run import read_experiment
from ipo_tasks.pieces import Pieces
from tests.flows.driving import assert_holds
from tests.flows.plugin_study import CODE, STUDY


@pytest.mark.servers
def test_an_edited_plugin_never_meets_a_stale_result_and_the_old_run_reproduces(beside_up, own, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    beside_up("backtest", own, "--out", first, "--workers", 1, "--quick")
    assert_holds(first, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    (tmp_path / "mine.py").write_text(CODE.replace("1.0", "0.5").replace("tail(40)", "tail(90)"))
    beside_up("backtest", own, "--out", second, "--workers", 1, "--quick")
    assert_holds(second, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    ends = [pd.read_csv(out / "wealth.csv").groupby("strategy").wealth.last() for out in (first, second)]
    assert len(ends[0]) == 4 and (ends[0] != ends[1]).all()
    assert [each["source"] for each in json.loads((first / "manifest.json").read_text())["plugins"]] == [
        CODE
    ] * 2
    (tmp_path / "chosen.txt").unlink()
    said = " ".join(beside_up("reproduce", first, "--workers", 1).split())
    assert "The numbers match" in said and "mine.py has changed" in said


def test_no_run_shares_a_piece_that_a_users_function_had_a_part_in(own, tmp_path, monkeypatch):
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))
    drawn = "scenarios: {kind: copula, window: 60, size: 20}"
    own.write_text(
        STUDY.replace("chosen.txt}", f"chosen.txt}}, {drawn}")
        + f"  - {{name: built in, model: equal_weight, {drawn}}}\n"
    )
    shared = {}
    for case in prepare(ipo_core.load_experiment(own), "backtest").cases:
        first, second, step = Pieces(fresh=False), Pieces(fresh=False), Step("backtest", [case], id)
        for each in (*first.draws_for([step]), step):
            first.value(each)
        assert first.holds(step) and not first.draws_for([step])
        shared[case.variant.strategy.name] = [not second.draws_for([step]), second.holds(step)]
    assert shared == {"tilt": [True, False], "least risk": [False, False], "built in": [True, True]}


def test_an_edit_to_a_file_that_a_rule_opens_itself_is_seen(tmp_path, quick):
    code = CODE.replace("chosen: Path,", "chosen: Path = Path(__file__).with_name('chosen.txt'),")
    (tmp_path / "mine.py").write_text(code)
    (tmp_path / "own.yaml").write_text(STUDY.partition("sweep")[0] + "strategies: [{name: a, model: tilt}]")
    for name in ("SYN_EU_EQ", "SYN_US_EQ"):
        (tmp_path / "chosen.txt").write_text(name)
        assert quick("backtest", tmp_path / "own.yaml").exit_code == 0
        assert set(pd.read_csv(tmp_path / "out/positions.csv").name) == {name, "USD"}


@pytest.mark.parametrize("key", ["plugins", "Plugins", "' plugins'"])
def test_pasted_yaml_cannot_name_plugins(tmp_path, key):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(ipo_core.InputError, match="pasted YAML cannot name"):
        read_experiment(STUDY.replace("plugins: [mine.py]", f"{key}: ['{tmp_path / 'mine.py'}']"))
    assert not (tmp_path / "ran").exists()
