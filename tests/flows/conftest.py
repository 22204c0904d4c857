import os
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from typer.testing import CliRunner

import ipo_core
from ipo_flows.cli import app
from tests.flows.driving import Up, environment, free_port, start, write_study
from tests.flows.plugin_study import CODE, STUDY
from tests.tasks.services import serving_data


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """An experiment file that no test changes, and the library's backtest of it."""
    file = write_study(tmp_path_factory.mktemp("study"))
    return SimpleNamespace(file=file, backtest=ipo_core.run_backtest(ipo_core.load_experiment(file)))


@pytest.fixture(scope="session")
def first_runs(tmp_path_factory, study):
    """Two commands started at once in an empty home, behind a proxy that is down."""
    folder = tmp_path_factory.mktemp("first runs")
    home, proxy = folder / "home", f"http://127.0.0.1:{free_port()}"
    env = {"http_proxy": proxy, "HTTP_PROXY": proxy, "no_proxy": "", "NO_PROXY": ""}
    with (
        start(home, "demo", **env) as demo,
        start(home, "backtest", study.file, "--out", "mine", "--workers", 2, **env) as backtest,
    ):
        return SimpleNamespace(folder=folder, home=home, demo=demo.finish(), backtest=backtest.finish())


@pytest.fixture(scope="session")
def services():
    with serving_data() as served:
        yield served


@pytest.fixture(scope="session")
def up(first_runs, services):
    running = Up(first_runs.home, IPO_FETCH_MIRROR=services.url)
    try:
        running.start()
        yield running
    finally:
        running.stop()


@pytest.fixture
def inside(monkeypatch):
    """Runs a command that starts no flow in this process, which has its libraries loaded."""

    def run(home, *words):
        monkeypatch.setenv("IPO_HOME", str(home))
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).output

    return run


@pytest.fixture
def quick(tmp_path, monkeypatch, no_workers):
    """Runs a job's command into `out`, in this process."""
    monkeypatch.setenv("IPO_HOME", str(tmp_path / "home"))
    flags = ["--quick", "--workers", "1", "--out", str(tmp_path / "out")]
    return lambda job, file: CliRunner().invoke(app, [job, str(file), *flags])


@pytest.fixture
def beside_up(up, no_workers):
    """Runs a command and its flow in this process, with the servers of `up`. Returns what it printed."""
    from prefect import settings

    def run(*words, status=0):
        # Prefect has read its settings already, so they are given again here.
        api = {
            settings.PREFECT_API_URL: f"{up.prefect.url}/api",
            settings.PREFECT_CLIENT_CUSTOM_HEADERS: up.prefect.login,
            settings.PREFECT_HOME: up.home / "prefect",
        }
        with patch.dict(os.environ, environment(up.home), clear=True), settings.temporary_settings(api):
            done = CliRunner().invoke(app, list(map(str, words)))
        assert getattr(done.exception, "exit_status", done.exit_code) == status, (done.output, done.exception)
        return f"{done.output}{done.exception or ''}"

    return run


@pytest.fixture
def own(tmp_path):
    for name, text in (("mine.py", CODE), ("own.yaml", STUDY), ("chosen.txt", "SYN_EU_EQ")):
        (tmp_path / name).write_text(text)
    return tmp_path / "own.yaml"
