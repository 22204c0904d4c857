"""Commands that hand their job to the standby of `ipo up`, and quick runs."""

import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from ipo_flows.handover import hand_over
from tests.flows.driving import (
    assert_holds,
    environment,
    flow_state,
    ipo,
    mlflow_runs,
    record_of,
    start,
    stored_records,
    task_runs,
    until,
)

servers = pytest.mark.servers


def standby(up):
    """The process, once it listens."""

    def listening():
        for child in up.process.children("ipo_flows.servers.standby"):
            if Path(child.cmdline()[-1]).exists():
                return child

    return until(listening, "the standby")


def ends(processes):
    return until(lambda: not psutil.wait_procs(processes, 0)[1], "the end of the standby and its workers")


@servers
def test_a_handed_job_has_the_commands_folder_output_and_numbers(up, study):
    waiting = standby(up)
    # Libraries have read this variable already, so the standby turns the command away.
    told = ipo(up.home, "backtest", "absent.yaml", status=2, IPO_STANDBY=1, MLFLOW_LOGGING_LEVEL="INFO")
    assert "absent.yaml" in told and standby(up) == waiting
    # Into a pipe. The other tests write to a file.
    words = [sys.executable, "-m", "ipo_flows", "backtest", study.file, "--out", "home/handed", "--fresh"]
    done = subprocess.run(words, env=environment(up.home), cwd=up.home.parent, capture_output=True, text=True)
    told, out = done.stdout, up.home / "handed"
    assert (done.returncode, done.stderr) == (0, "") and ends([waiting])
    assert "Backtest: " in told and "unhedged" in told and f"Results  {out}\n" in told
    assert_holds(out, study.backtest)
    record = record_of(up.home, out)
    assert flow_state(up.prefect, record["prefect_run"]).is_completed()
    until(lambda: "write the result" in [t.name for t in task_runs(up.prefect, record["prefect_run"])], "it")
    assert len(mlflow_runs(up.mlflow, record)[2]) == 3


@servers
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_a_handed_job_stops_with_its_command(up, study, tmp_path, sent, status):
    waiting, before = standby(up), set(up.home.glob("cache/scenarios-*"))
    family = [waiting, *waiting.children()]
    with start(up.home, "backtest", study.file, "--out", tmp_path, "--fresh", IPO_STANDBY=1) as command:
        command.until(lambda: set(up.home.glob("cache/scenarios-*")) - before, "the work began")
        command.popen.send_signal(sent)
        command.finish(status)
    assert not command.descendants and ends(family) and not list(tmp_path.iterdir())
    dead = stored_records(up.home)[-1]
    until(lambda: flow_state(up.prefect, dead["prefect_run"]).is_crashed(), "the crash in Prefect")


def test_without_up_no_job_is_handed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("IPO_HOME", str(tmp_path))
    assert hand_over(["frontier", "study.yaml"]) is None


def test_a_quick_run_has_the_same_result_and_touches_neither_prefect_nor_mlflow(study, tmp_path):
    home, out = tmp_path / "home", tmp_path / "out"
    told = ipo(home, "backtest", study.file, "--out", out, "--quick")
    assert_holds(out, study.backtest)
    assert "MLflow" not in told and (out / "report.html").exists()
    assert not (home / "prefect").exists() and not (home / "mlflow").exists()
    assert record_of(home, out)["status"] == "completed"
    assert "nothing to log" in ipo(home, "sync")
