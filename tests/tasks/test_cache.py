import math
import os
import stat

import pytest

import ipo_core
from ipo_core.market.spreadsheet import csv_text
from ipo_core.study.preparation import prepare
from ipo_tasks import pieces
from ipo_tasks.store import cache, records
from ipo_tasks.store.fingerprint import code_digest
from ipo_tasks.store.home import migrating
from tests.flows.driving import CVAR, HISTORY, write_market, write_study


def file_of(study):
    case = prepare(ipo_core.load_experiment(study), "backtest").cases[0]
    return cache.Cache().file("backtest", pieces.case_key(case, "a run"))


def test_every_change_of_settings_or_data_changes_the_key(tmp_path):
    own = {"name": "a", "model": CVAR, "scenarios": HISTORY}
    changes = [
        {},
        {"seed": 1},
        {"costs": {"asset": 0.001}},
        {"mandate": {"max_weight": 0.5}},
        {"backtest": {"every": 2}},
        {"backtest": {"end": "2011-12-31"}},
        {"data": {"path": "market", "base": "USD"}},
        {"sweep": {"model.alpha": [0.8]}},
        {"strategies": [own | {"model": CVAR | {"alpha": 0.9}}]},
        {"strategies": [own | {"costs": {"asset": 0}}]},
        {"strategies": [own | {"universe": ["bond"]}]},
        # Another strategy's window moves the default start.
        {"strategies": [own, own | {"name": "b", "scenarios": HISTORY | {"window": 70}}]},
    ]
    files = [file_of(write_study(tmp_path / "study", **{"strategies": [own]} | keys)) for keys in changes]
    study = write_study(tmp_path / "study", strategies=[own], name="renamed")
    assert file_of(study) == files[0]
    write_market(study.parent / "market", seed=1)
    assert len({*files, file_of(study)}) == len(changes) + 1


def test_a_changed_scenario_file_changes_the_key(tmp_path):
    study = write_study(tmp_path / "study", strategies=[{"name": "a", "model": CVAR, "scenarios": HISTORY}])
    table = ipo_core.run_scenarios(ipo_core.load_experiment(study)).scenarios
    from_file = {"name": "a", "model": CVAR, "scenarios": {"kind": "file", "path": "tree.csv"}}
    write_study(study.parent, strategies=[from_file])
    files = set()
    for shift in (0, 0.001):
        (study.parent / "tree.csv").write_text(csv_text(table.assign(USD=table["USD"] + shift)))
        files.add(file_of(study))
    assert len(files) == 2


def test_changed_code_changes_the_digest(tmp_path, monkeypatch):
    (tmp_path / "deep").mkdir()
    monkeypatch.setattr(ipo_core, "__file__", str(tmp_path / "__init__.py"))
    digests = set()
    for source in ("x = 1", "x = 2"):
        (tmp_path / "deep/model.py").write_text(source)
        digests.add(code_digest.__wrapped__())
    assert len(digests) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:20] + b"!" + b[21:]])
def test_a_damaged_piece_is_not_used(home, damage):
    file = cache.Cache().file("piece", 1)
    cache.store(file, list(range(100)))
    assert cache.holds(file) and cache.load(file) == list(range(100))
    file.write_bytes(damage(file.read_bytes()))
    assert not cache.holds(file)
    assert stat.S_IMODE(file.parent.stat().st_mode) == 0o700


def test_pruning_takes_the_longest_unused_and_spares_running_flows():
    files = [cache.Cache().file("piece", number) for number in range(4)]
    for age, file in enumerate(files):
        cache.store(file, bytes(1000))
        os.utime(file, (1000 - age, 1000 - age))
    cache.prune(2500, math.inf)
    assert [file.exists() for file in files] == [True, True, False, False]
    with records.recording(job="backtest", name="a", synthetic=True):
        assert cache.holds(files[1])
        cache.prune(0, records.busy_since())
        assert [file.exists() for file in files[:2]] == [False, True]
    cache.prune(0, records.busy_since())
    assert not cache.contents()


def test_a_half_created_database_is_discarded_but_never_a_finished_one(tmp_path):
    database = tmp_path / "store.db"
    with pytest.raises(KeyboardInterrupt), migrating(database):
        database.write_text("half")
        raise KeyboardInterrupt
    with migrating(database):
        assert not database.exists()
        database.write_text("whole")
    with pytest.raises(KeyboardInterrupt), migrating(database):
        raise KeyboardInterrupt
    with migrating(database):
        assert database.read_text() == "whole"
