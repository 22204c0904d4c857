"""Homes that move, stores that refuse, disks that fill, and runs that are pruned."""

import datetime as dt
import errno
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import ipo_core
from ipo_core.errors import InputError
from ipo_flows.cli import app
from ipo_tasks.store import pruning, records
from ipo_tasks.store.inputs import keep_copy
from ipo_tasks.store.manifest import about
from ipo_tasks.store.records import Record
from ipo_tasks.store.result_folder import write_result
from ipo_tasks.store.space import full_disk
from ipo_tasks.tracking import mlflow_runs, view
from tests.flows.driving import ipo, write_study
from tests.support import experiment


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A result, and a home whose MLflow database is ready."""
    home = tmp_path_factory.mktemp("made") / "home"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPO_HOME", str(home))
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        mlflow_runs.client()
    result = ipo_core.run_frontier(experiment("equal_weight"))
    return SimpleNamespace(home=home, result=result)


@pytest.fixture
def home(made, tmp_path, monkeypatch):
    monkeypatch.setenv("IPO_HOME", str(shutil.copytree(made.home, tmp_path / "home")))
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    return tmp_path / "home"


@pytest.fixture
def run(made, home):
    def finish(name="study", *, days_ago=0, reads=None, failed=False):
        with records.recording(Record(job="frontier", name=name, synthetic=True)) as record:
            record.started = (dt.datetime.now(dt.UTC) - dt.timedelta(days_ago)).isoformat()
            record.status, record.inputs = (
                "failed" if failed else "completed",
                {"file": keep_copy(reads)} if reads else {},
            )
            facts = about(made.result.study, record.id, record.started, {}, {})
            if not failed:
                write_result(record.result, {"frontier": made.result.frontier}, "<p>", facts)
        return record

    return finish


def logged(record):
    mlflow_runs.log_run(record)
    return record


def artifacts(record):
    return {each.path for each in mlflow_runs.client().list_artifacts(record.mlflow_run)}


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_mlflow_follows_a_home_that_is_moved_or_copied(run, home, tmp_path, monkeypatch, carry):
    first = logged(run())
    monkeypatch.setenv("IPO_HOME", str(carry(home, tmp_path / "new home")))
    before = sorted(home.rglob("*"))
    second = logged(run())
    assert sorted(home.rglob("*")) == before and home.exists() == (carry is shutil.copytree)
    shutil.rmtree(home, ignore_errors=True)
    assert second.mlflow_experiment == first.mlflow_experiment
    assert "frontier.csv" in artifacts(first) & artifacts(second)


def test_another_store_never_writes_into_a_home_that_has_gone(run, home, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{shutil.copy(home / 'mlflow/mlflow.db', tmp_path)}")
    logged(run())
    monkeypatch.setenv("IPO_HOME", str(shutil.move(home, tmp_path / "new home")))
    assert "frontier.csv" in artifacts(logged(run())) and not home.exists()


def test_a_store_that_lacks_its_package_ends_the_run_and_names_the_package(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "boto3", None)
    monkeypatch.setitem(sys.modules, "botocore", None)
    mlflow_runs.client().create_experiment("study", "s3://bucket/ipo")
    record = run()
    assert "needs the Python module boto3. Install" in mlflow_runs.attempt(mlflow_runs.log_run, record)
    assert mlflow_runs.parent_run(record).info.status == "FINISHED" and not record.logged


def test_each_run_has_a_view_and_the_experiment_links_to_the_latest_unless_a_user_described_it(run):
    older, newer = run(days_ago=1), run()
    experiment_id = logged(newer).mlflow_experiment
    logged(older)
    tags = mlflow_runs.client().get_experiment(experiment_id).tags
    assert all(record.mlflow_run in tags[view.tag(record)] for record in (older, newer))
    assert newer.id in tags["mlflow.note.content"]
    mlflow_runs.client().set_experiment_tag(experiment_id, "mlflow.note.content", "Mine")
    newest = logged(run())
    tags = mlflow_runs.client().get_experiment(experiment_id).tags
    assert newest.mlflow_run in tags[view.tag(newest)] and tags["mlflow.note.content"] == "Mine"


def test_old_runs_are_chosen_by_experiment_and_age(run):
    old, middle, failed = run(days_ago=40), run(days_ago=20), run(days_ago=1, failed=True)
    other = run("other", days_ago=50)
    with records.recording(Record(job="frontier", name="study", synthetic=True)):
        for keep, days, chosen in (
            (1, 0, [old]),
            (0, 30, [old, other]),
            (2, 30, []),
            (0, 0, [failed, middle, old, other]),
        ):
            assert pruning.old_runs(keep, days) == chosen


def test_pruning_removes_a_runs_files_artifacts_and_inputs_and_no_others(run, home, tmp_path):
    def prune(*flags):
        return CliRunner().invoke(app, ["prune", *flags], catch_exceptions=False).output

    for name in ("a", "b"):
        (tmp_path / name).write_text(name)
    old, new = logged(run(days_ago=9, reads=tmp_path / "a")), logged(run(reads=tmp_path / "b"))
    with pytest.raises(InputError, match="--keep"):
        prune("--yes")
    assert old.id in prune("--keep", "1") and records.history() == [new, old]
    assert "Removed 1 run" in prune("--keep", "1", "--yes")
    assert records.history() == [new] and [path.name for path in home.glob("inputs/*/*")] == ["b"]
    assert mlflow_runs.parent_run(old) is None and "frontier.csv" in artifacts(new)
    assert len(list(home.glob("mlflow/**/frontier.csv"))) == 1
    prune("--older-than", "0", "--yes")
    assert view.tag(new) not in mlflow_runs.client().get_experiment(new.mlflow_experiment).tags


def test_only_a_lack_of_room_is_called_a_full_disk(home):
    assert str(home) in str(full_disk(OSError(errno.ENOSPC, "No space left on device")))
    assert str(full_disk(OSError(errno.ENOSPC, "No space", "/out/a.csv"))).startswith("/out/a.csv: ")
    assert full_disk(OSError(errno.EACCES, "Permission denied")) is None


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=200k", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user cannot mount a small disk")
    yield disk
    subprocess.run(["umount", "-l", disk], check=True)


@pytest.mark.servers
@pytest.mark.parametrize("flags", [["--quick"], []])
def test_a_full_disk_gives_a_short_message(small_disk, tmp_path, flags):
    study = write_study(tmp_path / "study", strategies=[{"name": "equal", "model": "equal_weight"}])
    said = ipo(small_disk / "home", "backtest", study, "--out", tmp_path / "out", *flags, status=1)
    assert "no room left" in said and len(said.splitlines()) < 12 and not (tmp_path / "out").exists()
