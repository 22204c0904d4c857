import json

import pandas as pd
import pytest

import ipo_core
from ipo_core.study.preparation import prepare
from ipo_flows.running.plan import read_experiment
from ipo_tasks.pieces import case_key, draw_key
from tests.flows.driving import assert_holds, ipo
from tests.flows.plugin_study import CODE, STUDY


@pytest.mark.servers
def test_an_edited_plugin_never_meets_a_stale_result_and_the_old_run_reproduces(up, own, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    ipo(up.home, "backtest", own, "--out", first, "--workers", 1, "--quick")
    assert_holds(first, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    (tmp_path / "mine.py").write_text(CODE.replace("1.0", "0.5").replace("tail(40)", "tail(90)"))
    ipo(up.home, "backtest", own, "--out", second, "--workers", 1, "--quick")
    assert_holds(second, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    ends = [pd.read_csv(out / "wealth.csv").groupby("strategy").wealth.last() for out in (first, second)]
    assert len(ends[0]) == 4 and (ends[0] != ends[1]).all()
    assert [each["source"] for each in json.loads((first / "manifest.json").read_text())["plugins"]] == [
        CODE
    ] * 2
    (tmp_path / "chosen.txt").unlink()
    said = " ".join(ipo(up.home, "reproduce", first, "--workers", 1).split())
    assert "The numbers match" in said and "mine.py has changed" in said


def test_no_run_shares_a_piece_that_a_users_function_had_a_part_in(own):
    own.write_text(STUDY + "  - {name: built in, model: equal_weight, scenarios: historical}\n")
    shared = {
        case.variant.strategy.name: [key(case, "one") == key(case, "two") for key in (draw_key, case_key)]
        for case in prepare(ipo_core.load_experiment(own), "backtest").cases
    }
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
