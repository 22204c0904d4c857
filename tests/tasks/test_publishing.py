import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ipo_core.errors import InputError
from ipo_tasks.store.publishing import check_destination, publish
from ipo_tasks.store.result_folder import read_result, write_result
from tests.tasks.support import contents, holding_open


@pytest.fixture
def made(tmp_path):
    def make(value, tables=("wealth", "positions"), complete=True):
        folder = tmp_path / f"made-{value}"
        frames = {name: pd.DataFrame({"strategy": ["=1+1"], "value": [value]}) for name in tables}
        write_result(folder, frames, f"<p>{value}</p>", {"complete": complete})
        return folder

    return make


def test_tables_come_back_exactly_and_text_stays_text(tmp_path):
    table = pd.DataFrame({"strategy": ["=SUM(A1)", "007"], "x": [1 / 3, np.nan], "gap": [0.5, "unknown"]})
    write_result(tmp_path, {"t": table}, None, {})
    assert (
        tmp_path / "t.csv"
    ).read_text() == "strategy,x,gap\n'=SUM(A1),0.3333333333333333,0.5\n007,,unknown\n"
    pd.testing.assert_frame_equal(read_result(tmp_path).table("t"), table.assign(gap=["0.5", "unknown"]))


def test_a_changed_file_and_a_newer_format_are_refused(made):
    folder = made(1)
    shutil.copy(made(2) / "wealth.parquet", folder)
    with pytest.raises(InputError, match="changed after the run"):
        read_result(folder).table("wealth")
    (folder / "manifest.json").write_text(json.dumps({"format": "ipo-result", "format_version": 2}))
    with pytest.raises(InputError, match="Upgrade ipo"):
        check_destination(folder)


def test_a_new_result_replaces_all_of_the_old_and_nothing_of_the_users(made, tmp_path):
    out = tmp_path / "out"
    publish(made(1, ["frontier", "positions", "rules"]), out)
    mine = {"todo.txt": b"a", "wealth.csv": b"mine", "rules.csv": b"edited", "positions.csv": b"edited too"}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    _, moved = publish(new := made(2), out)
    assert {path.name for path in moved} == {"wealth.kept-1.csv", "positions.kept-1.csv"}
    kept = {"todo.txt": b"a", "rules.csv": b"edited", "wealth.kept-1.csv": b"mine"}
    assert contents(out) == contents(new) | kept | {"positions.kept-1.csv": b"edited too"}


def test_a_partial_result_never_replaces_a_complete_one(made, tmp_path):
    out = tmp_path / "out"
    publish(made(1), out)
    assert publish(made(2, complete=False), out)[0] == out / "partial"
    assert [read_result(folder).table("wealth")["value"][0] for folder in (out, out / "partial")] == [1, 2]
    publish(new := made(3), out)
    assert contents(out) == contents(new)


def test_a_full_disk_leaves_the_earlier_result(made, tmp_path, monkeypatch):
    out, old, new = tmp_path / "out", made(1), made(2)
    publish(old, out)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        publish(new, out)
    assert contents(out) == contents(old)


@pytest.mark.parametrize("renames", range(11))
def test_a_swap_that_is_cut_short_is_finished_by_the_next(made, tmp_path, monkeypatch, renames):
    out, second, third = tmp_path / "out", made(2), made(3, complete=False)
    publish(made(1), out)
    left, replace = iter(range(renames)), Path.replace
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(Path, "replace", lambda path, target: (next(left), replace(path, target)))
        publish(second, out)
    assert publish(third, out) == (out / "partial", [])
    assert {name: data for name, data in contents(out).items() if "/" not in name} == contents(second)


@pytest.mark.parametrize("held", ["orders.csv", "positions.parquet", "report.html", "manifest.json"])
def test_a_file_that_another_program_holds_leaves_the_earlier_result_whole(made, tmp_path, monkeypatch, held):
    out, old, new = (
        tmp_path / "out",
        made(1, ["positions", "orders"]),
        made(2, ["positions", "orders", "more"]),
    )
    publish(old, out)
    (out / "more.csv").write_bytes(b"mine")
    with holding_open(out / held, monkeypatch), pytest.raises(PermissionError):
        publish(new, out)
    assert contents(out) == contents(old) | {"more.csv": b"mine"}
    publish(new, out)
    assert contents(out) == contents(new) | {"more.kept-1.csv": b"mine"}


def test_writers_at_once_leave_one_whole_result(made, tmp_path):
    sources = [made(value) for value in range(6)]
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(lambda source: publish(source, tmp_path / "out"), sources))
    assert contents(tmp_path / "out") in map(contents, sources)


def test_a_manifest_cannot_name_files_outside_its_folder(made, tmp_path):
    out, outside = tmp_path / "out", made(9) / "wealth.csv"
    publish(made(1), out)
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["files"]["../made-9/wealth.csv"] = read_result(outside.parent).manifest["files"]["wealth.csv"]
    (out / "manifest.json").write_text(json.dumps(manifest))
    publish(made(2), out)
    assert outside.exists()


def test_a_destination_that_cannot_serve_is_refused(tmp_path):
    (tmp_path / "scenarios.csv").touch()
    with pytest.raises(InputError, match="this is a file"):
        check_destination(tmp_path / "scenarios.csv" / "inside")
    with pytest.raises(InputError, match="the run reads this file"):
        check_destination(tmp_path, [tmp_path / "scenarios.csv"])
