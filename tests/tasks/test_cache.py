import os
import stat

import pytest

import ipo_core
from ipo_core.market.spreadsheet import csv_text
from ipo_core.runs.steps import Step
from ipo_core.study.preparation import prepare
from ipo_tasks.pieces import Pieces
from ipo_tasks.store import cache
from ipo_tasks.store.fingerprint import code_digest
from ipo_tasks.store.home import migrating
from tests.flows.driving import CVAR, HISTORY, write_market, write_study


def is_new(study):
    """Whether a backtest of its first strategy was computed, and not found."""
    case, computed = prepare(ipo_core.load_experiment(study), "backtest").cases[0], []
    Pieces(fresh=False).value(Step("backtest", [case], lambda: computed.append(1), dates=0))
    return bool(computed)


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
    for keys in changes:
        assert is_new(write_study(tmp_path / "study", **{"strategies": [own]} | keys)), keys
    study = write_study(tmp_path / "study", strategies=[own], name="renamed")
    assert not is_new(study)
    write_market(study.parent / "market", seed=1)
    assert is_new(study)


def test_a_changed_scenario_file_changes_the_key(tmp_path):
    study = write_study(tmp_path / "study", strategies=[{"name": "a", "model": CVAR, "scenarios": HISTORY}])
    table = ipo_core.run_scenarios(ipo_core.load_experiment(study)).scenarios
    from_file = {"name": "a", "model": CVAR, "scenarios": {"kind": "file", "path": "tree.csv"}}
    write_study(study.parent, strategies=[from_file])
    for shift in (0, 0.001):
        (study.parent / "tree.csv").write_text(csv_text(table.assign(USD=table["USD"] + shift)))
        assert is_new(study)


def test_changed_code_changes_the_digest(tmp_path, monkeypatch):
    (tmp_path / "deep").mkdir()
    monkeypatch.setattr(ipo_core, "__file__", str(tmp_path / "__init__.py"))
    digests = set()
    for source in ("x = 1", "x = 2"):
        (tmp_path / "deep/model.py").write_text(source)
        digests.add(code_digest.__wrapped__())
    assert len(digests) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b"!" + b[100:]])
def test_a_damaged_piece_is_computed_again(home, damage):
    pieces = cache.Cache()
    assert pieces.get(1, lambda: bytes(200)) == pieces.get(1, lambda: "not asked") == bytes(200)
    (file,) = home.glob("cache/**/*.pkl")
    file.write_bytes(damage(file.read_bytes()))
    assert pieces.get(1, lambda: "again") == pieces.get(1, lambda: "not asked") == "again"
    assert stat.S_IMODE((home / "cache").stat().st_mode) == 0o700


def test_pruning_takes_the_longest_unused_and_a_run_outlasts_a_cleared_cache(home, monkeypatch):
    pieces, aged = cache.Cache(), set()
    for age in range(4):
        pieces.get(age, lambda: bytes(400_000))
        (file,) = set(home.glob("cache/**/*.pkl")) - aged
        os.utime(file, (1000 - age, 1000 - age))
        aged.add(file)
    monkeypatch.setenv("IPO_CACHE_MB", "1")
    cache.prune()
    assert [pieces.holds(age) for age in range(4)] == [True, True, False, False]
    cache.clear()
    assert not cache.sizes()
    assert pieces.get(0, lambda: "again") == "again" and pieces.holds(0)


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
