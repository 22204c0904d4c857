import json
import signal
import sqlite3
from contextlib import closing

import httpx
import pytest

import ipo_core
from ipo_tasks.results import read_result
from tests.flows.driving import (
    CVAR,
    DRAWN,
    Site,
    all_task_runs,
    assert_holds,
    flow_state,
    ipo,
    mlflow_runs,
    pieces,
    prefect_client,
    record_of,
    start,
    stored_records,
    until,
    write_study,
)

pytestmark = pytest.mark.servers


def test_a_killed_flow_leaves_no_process_and_resumes(study, inside, tmp_path):
    home, out = tmp_path / "home", tmp_path / "out"
    arguments = ("backtest", study.file, "--out", out, "--workers", 1)
    with start(home, *arguments) as command:
        # The scenarios of forty dates, and one strategy.
        command.until(lambda: len(pieces(home)) > 40, "the flow had a strategy")
        (worker,) = command.workers
        worker.suspend()
        (server,) = command.children("ipo_flows.servers.prefect_server")
        (port,) = {each.laddr.port for each in server.net_connections() if each.status == "LISTEN"}
        assert httpx.post(f"http://127.0.0.1:{port}/api/flows/filter", timeout=60).status_code == 401
        command.popen.kill()
        command.finish(-signal.SIGKILL)
    assert not out.exists()
    assert "killed" in inside(home, "runs")

    assert "from the cache" in ipo(home, *arguments)
    assert_holds(out, study.backtest)
    dead = stored_records(home)[0]
    assert mlflow_runs(Site(f"sqlite:///{home}/mlflow/mlflow.db", ""), dead)[1].info.status == "KILLED"
    with closing(sqlite3.connect(home / "prefect/prefect.db")) as prefect:
        run = [dead["prefect_run"]]
        assert prefect.execute("SELECT state_type FROM flow_run WHERE id = ?", run).fetchall() == [
            ("CRASHED",)
        ]
        assert ("RUNNING",) not in prefect.execute(
            "SELECT state_type FROM task_run WHERE flow_run_id = ?", run
        )


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_up_shows_a_stopped_run_as_dead(up, study, tmp_path, sent, status):
    before = pieces(up.home)
    with start(up.home, "backtest", study.file, "--out", tmp_path, "--fresh") as command:
        command.until(lambda: pieces(up.home) - before, "the work began")
        command.popen.send_signal(sent)
        command.finish(status)
    dead = stored_records(up.home)[-1]
    until(lambda: flow_state(up.prefect, dead["prefect_run"]).is_crashed(), "the crash in Prefect")
    until(lambda: stored_records(up.home)[-1]["logged"], "its record in MLflow")
    assert mlflow_runs(up.mlflow, stored_records(up.home)[-1])[1].info.status == "KILLED"


def test_a_killed_worker_costs_one_retry_and_an_impossible_mandate_none(up, tmp_path):
    sound = {"name": "sound", "model": CVAR, "scenarios": DRAWN}
    impossible = sound | {"name": "impossible", "mandate": {"limits": ["equity >= 0.7", "bond >= 0.7"]}}
    file, out = write_study(tmp_path / "mixed", strategies=[sound, impossible]), tmp_path / "out"
    before = pieces(up.home)
    with start(up.home, "backtest", file, "--out", out, "--fresh", "--workers", 1) as command:
        command.until(lambda: pieces(up.home) - before, "the work began")
        (worker,) = command.workers
        worker.kill()
        told = command.finish(3)
    assert "Strategy 'impossible'" in told and "equity >= 0.7" in told
    alone = ipo_core.run_backtest(ipo_core.load_experiment(write_study(tmp_path / "one", strategies=[sound])))
    assert read_result(out).table("wealth").equals(alone.wealth) and not read_result(out).manifest["complete"]
    record = record_of(up.home, out)
    assert flow_state(up.prefect, record["prefect_run"]).is_failed()
    tasks = all_task_runs(up.prefect, record["prefect_run"], 6)
    assert [task.state_type for task in tasks if task.run_count > 1] == ["COMPLETED"]
    failed = [(task.name, task.run_count) for task in tasks if task.state_type != "COMPLETED"]
    assert failed == [("backtest impossible", 1)] and max(task.run_count for task in tasks) == 2
    statuses = {name: run.info.status for name, run in mlflow_runs(up.mlflow, record)[2].items()}
    assert statuses == {"sound": "FINISHED", "impossible": "FAILED"}


def test_a_pruned_run_leaves_prefect_and_mlflow(up, beside_up, first_runs):
    from prefect.client.schemas.filters import ArtifactFilter
    from prefect.exceptions import ObjectNotFound

    out = first_runs.folder / "ipo-demo/frontier"
    record = record_of(up.home, out)
    assert list(up.home.glob(f"mlflow/artifacts/*/{record['mlflow_run']}/*/*"))
    stored = up.home / "runs" / record["id"] / "run.json"
    stored.write_text(json.dumps(record | {"started": "2001-01-01T00:00:00+00:00"}))
    assert "Removed 1 run" in beside_up("prune", "--older-than", 365, "--yes")
    assert not stored.parent.exists() and not list(
        up.home.glob(f"mlflow/artifacts/*/{record['mlflow_run']}/*/*")
    )
    assert (out / "frontier.csv").exists()
    with prefect_client(up.prefect) as client, pytest.raises(ObjectNotFound):
        assert not client.read_artifacts(
            artifact_filter=ArtifactFilter(flow_run_id={"any_": [record["prefect_run"]]})
        )
        client.read_flow_run(record["prefect_run"])
