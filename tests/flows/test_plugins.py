import json
from itertools import pairwise

import pandas as pd
import pytest

import ipo_core
from ipo_core.study.preparation import prepare
from ipo_flows.running.plan import read_experiment
from ipo_tasks import pieces
from tests.flows.driving import assert_holds, ipo
from tests.flows.plugin_study import CODE, STUDY


@pytest.mark.servers
def test_an_edited_plugin_never_meets_a_stale_result_and_the_old_run_reproduces(up, own, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    ipo(up.home, "backtest", own, "--out", first, "--workers", 1)
    assert_holds(first, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    (tmp_path / "mine.py").write_text(CODE.replace("1.0", "0.5").replace("tail(40)", "tail(90)"))
    ipo(up.home, "backtest", own, "--out", second, "--workers", 1)
    assert_holds(second, ipo_core.run_backtest(ipo_core.load_experiment(own)))
    ends = [pd.read_csv(out / "wealth.csv").groupby("strategy").wealth.last() for out in (first, second)]
    assert len(ends[0]) == 4 and (ends[0] != ends[1]).all()
    assert [each["source"] for each in json.loads((first / "manifest.json").read_text())["plugins"]] == [
        CODE
    ] * 2
    (tmp_path / "chosen.txt").unlink()
    said = " ".join(ipo(up.home, "reproduce", first, "--workers", 1).split())
    assert "The numbers match" in said and "mine.py has changed" in said


def test_cache_keys_follow_named_files_and_imported_modules(own, tmp_path, monkeypatch):
    def keys():
        return [
            repr(pieces.case_key(case)) for case in prepare(ipo_core.load_experiment(own), "backtest").cases
        ]

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "mine.py").write_text(f"import my_first_helper\n{CODE}")
    (tmp_path / "my_first_helper.py").write_text("import my_second_helper")
    (tmp_path / "my_second_helper.py").write_text("A = 1")
    seen = [keys(), keys()]
    for name, text in (("chosen.txt", "SYN_US_EQ"), ("my_second_helper.py", "A = 22")):
        (tmp_path / name).write_text(text)
        seen.append(keys())
    changed = [[a != b for a, b in zip(old, new, strict=True)] for old, new in pairwise(seen)]
    assert changed == [[False] * 4, [True, True, False, False], [True] * 4]


@pytest.mark.parametrize("key", ["plugins", "Plugins", "' plugins'"])
def test_pasted_yaml_cannot_name_plugins(tmp_path, key):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(ipo_core.InputError, match="pasted YAML cannot name"):
        read_experiment(STUDY.replace("plugins: [mine.py]", f"{key}: ['{tmp_path / 'mine.py'}']"))
    assert not (tmp_path / "ran").exists()
