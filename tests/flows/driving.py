"""Runs `ipo` and its servers as real processes, and reads back what they did."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

import pandas as pd
import psutil
import yaml

from ipo_core.market.spreadsheet import csv_text
from ipo_core.market.synthetic import synthetic_tables
from ipo_flows.environment import keep_private
from ipo_tasks.results import read_result

keep_private()
PATIENCE = 900
"""Seconds: only a hang takes this long, even on a busy machine."""
ODD_NAME = "=[bold]a^b='c' {x} | <i>/../é"
CVAR = {"kind": "mean_risk", "risk": "cvar"}
HISTORY = {"kind": "historical", "window": 60}
DRAWN = {"kind": "copula", "window": 60, "size": 200}


def until(found, what):
    """A costly check is repeated less often, which leaves the processor to the work that is awaited."""
    deadline = time.monotonic() + PATIENCE
    while True:
        asked = time.monotonic()
        if value := found():
            return value
        assert asked < deadline, f"gave up waiting for {what}"
        time.sleep(min(0.1 + 10 * (time.monotonic() - asked), 1.5))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def environment(home, **more):
    """The user's, without any server of their own."""
    theirs = ("PREFECT_", "MLFLOW_", "IPO_")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(theirs)}
    kept["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{kept['PATH']}"
    kept["PREFECT_PROFILES_PATH"] = str(Path(home, "no-profiles.toml"))
    return kept | {"IPO_HOME": str(home), **{name: str(value) for name, value in more.items()}}


def _runs(process):
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    """A command, and every process that it is seen to start."""

    def __init__(self, command, env, cwd=None, **options):
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        weakref.finalize(self, self._log.close)
        # A shell starts background jobs with Ctrl-C ignored, and their children would inherit that.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        self.popen = subprocess.Popen(
            list(map(str, command)), env=env, cwd=cwd, stdout=self._log, stderr=self._log, **options
        )
        self.descendants = frozenset()
        threading.Thread(target=self._watch, args=[psutil.Process(self.popen.pid)], daemon=True).start()

    def _watch(self, process):
        """Each look reads every process of the machine, so a server that has settled gets fewer."""
        began = time.monotonic()
        with suppress(psutil.Error):
            while self.popen.poll() is None:
                self.descendants |= set(process.children(recursive=True))
                time.sleep(0.3 if time.monotonic() < began + 40 else 3)

    @property
    def output(self):
        return os.pread(self._log.fileno(), 10_000_000, 0).decode(errors="replace")

    def until(self, found, what):
        def while_running():
            value = found()
            assert value or self.popen.poll() is None, f"it ended before {what}:\n{self.output}"
            return value

        return until(while_running, what)

    def children(self, module):
        found = []
        for child in psutil.Process(self.popen.pid).children():
            with suppress(psutil.Error):
                found += [child] * (module in child.cmdline())
        return found

    @property
    def workers(self):
        return self.children("loky.backend.popen_loky_posix")

    def finish(self, status=0, patience=PATIENCE):
        """Checks the exit status, and that no process is left behind."""
        assert self.popen.wait(patience) == status, self.output
        assert "Traceback" not in self.output, self.output
        deadline = time.monotonic() + 30
        while left := list(filter(_runs, self.descendants)):
            assert time.monotonic() < deadline, f"left running: {left}"
            time.sleep(0.1)
        return self.output

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(60)
        self.popen.kill()
        for process in filter(_runs, self.descendants):
            with suppress(psutil.Error):
                process.kill()


def start(home, *arguments, **env):
    return Process(
        [sys.executable, "-P", "-m", "ipo_flows", *arguments], environment(home, **env), home.parent
    )


def ipo(home, *arguments, status=0, **env):
    with start(home, *arguments, **env) as command:
        return command.finish(status)


class Site(NamedTuple):
    """A server and its token."""

    url: str
    token: str

    @property
    def login(self):
        return {"Authorization": f"Bearer {self.token}"}


class Up:
    """An `ipo up`, which a test may stop and start again."""

    def __init__(self, home, **env):
        self.home, self._env, self._stack = home, env, ExitStack()

    def start(self):
        ports = ("--prefect-port", 0, "--mlflow-port", 0)
        self.process = self._stack.enter_context(start(self.home, "up", *ports, **self._env))
        self.process.until(lambda: "Ready" in self.process.output, "ipo up was ready")
        self.links = re.findall(r"(?:Prefect|MLflow) +(http://\S+)", self.process.output)
        self.prefect, self.mlflow = (Site(*link.split("/?token=")) for link in self.links)

    def stop(self):
        with self._stack:
            self.process.popen.terminate()
            self.process.finish()


def prefect_client(site):
    from prefect.client.orchestration import SyncPrefectClient

    return SyncPrefectClient(f"{site.url}/api", api_key=site.token)


def task_runs(site, flow_run):
    from prefect.client.schemas.filters import FlowRunFilter

    with prefect_client(site) as client:
        return client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [UUID(str(flow_run))]}))


def all_task_runs(site, flow_run, count):
    """Once so many have reached Prefect and ended."""

    def ended():
        tasks = task_runs(site, flow_run)
        return len(tasks) >= count and all(task.state.is_final() for task in tasks) and tasks

    return until(ended, "the tasks")


def flow_state(site, flow_run):
    with prefect_client(site) as client:
        return client.read_flow_run(UUID(str(flow_run))).state


def mlflow_runs(site, record):
    """The client, the parent run, and the children by strategy."""
    from mlflow import MlflowClient

    # The client reads this at each request, also once it has been returned.
    os.environ["MLFLOW_TRACKING_TOKEN"] = site.token
    client = MlflowClient(site.url)
    parent = client.get_run(record["mlflow_run"])
    children = client.search_runs(
        [parent.info.experiment_id], f"tags.mlflow.parentRunId = '{parent.info.run_id}'"
    )
    by_name = {child.data.tags["ipo.strategy"]: child for child in children}
    assert len(by_name) == len(children)
    return client, parent, by_name


def pieces(home):
    return set(home.glob("cache/**/*.pkl"))


def stored_records(home):
    found = [json.loads(path.read_text()) for path in home.glob("runs/*/run.json")]
    return sorted(found, key=lambda record: record["started"])


def record_of(home, out):
    return json.loads((home / "runs" / read_result(out).manifest["run"] / "run.json").read_text())


def write_market(folder, seed=0):
    """A synthetic market as a user's files."""
    folder.mkdir(exist_ok=True)
    for name, table in synthetic_tables(seed, periods=100).items():
        (folder / f"{name}.csv").write_text(csv_text(table))
    return folder


def write_study(folder, **keys):
    """A small experiment on a synthetic market: two strategies share drawn scenarios."""
    folder.mkdir(exist_ok=True)
    write_market(folder / "market")
    study = {
        "name": folder.name,
        "data": {"path": "market", "base": "EUR"},
        "costs": {"asset": 0.0005, "forward_spread": 0.0001},
        "strategies": [
            {"name": "unhedged", "model": CVAR, "scenarios": DRAWN, "mandate": {"hedging": "none"}},
            {"name": ODD_NAME, "model": CVAR, "scenarios": DRAWN},
            {"name": "equal", "model": {"kind": "equal_weight"}, "scenarios": HISTORY},
        ],
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study | keys))
    return folder / "study.yaml"


def assert_holds(out, expected):
    """The folder has the library's result to the last bit, as CSV and as Parquet."""
    stored = read_result(out)
    assert list(stored.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        assert (out / f"{name}.csv").read_bytes().decode() == csv_text(table), name
        numbers = table.select_dtypes("number").reset_index(drop=True)
        pd.testing.assert_frame_equal(stored.table(name)[numbers.columns], numbers, check_exact=True)


def read_csv(path):
    return pd.read_csv(path)
