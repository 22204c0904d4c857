"""A Prefect server of the user's own, behind a login."""

import os
import socket
import sys

import httpx
import pytest

from ipo_core.errors import InputError
from ipo_flows.environment import users_prefect
from ipo_tasks.addresses import without_password
from tests.flows.driving import Process, answers, environment, free_port, ipo, record_of, until, write_study

LOGIN = ("ipo", "p@ss/word")
EQUAL = [{"name": "equal", "model": "equal_weight"}]


def profiles(folder, api, login=""):
    text = (
        f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "{api}"\nPREFECT_API_AUTH_STRING = "{login}"\n'
    )
    (folder / "profiles.toml").write_text(text + "[profiles.alone]\n")
    return folder / "profiles.toml"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    port, home = free_port(), tmp_path_factory.mktemp("server")
    env = environment(home, PREFECT_SERVER_API_AUTH_STRING=":".join(LOGIN))
    with Process([sys.executable, "-m", "ipo_flows.servers.prefect_server", port, "brief"], env) as server:
        server.until(lambda: answers(f"http://127.0.0.1:{port}/api/health"), "it was healthy")
        yield f"http://127.0.0.1:{port}/api"


@pytest.mark.servers
def test_a_wrong_password_is_explained_and_never_printed(api, tmp_path):
    address = api.replace("//", "//ipo:se/cret@")
    said = ipo(
        tmp_path / "home",
        "up",
        "--mlflow-port",
        0,
        status=1,
        PREFECT_API_URL=address,
        MLFLOW_TRACKING_URI=api,
    )
    assert "refuses the login. Set PREFECT_API_AUTH_STRING" in said and "cret" not in said


@pytest.mark.servers
def test_with_the_password_in_the_profiles_address_every_task_is_recorded(api, tmp_path):
    file = profiles(tmp_path, api.replace("//", "//ipo:p%40ss%2Fword@"))
    study, home = write_study(tmp_path / "study", strategies=EQUAL), tmp_path / "home"
    # A store that is down spares the making of one.
    down = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{free_port()}", "MLFLOW_HTTP_REQUEST_MAX_RETRIES": 0}
    said = ipo(home, "backtest", study, "--out", "out", PREFECT_PROFILES_PATH=file, **down)
    assert f"recorded at {api}" in said and "ipo:" not in said
    its_own = {"flow_runs": {"id": {"any_": [record_of(home, tmp_path / "out")["prefect_run"]]}}}
    until(lambda: httpx.post(f"{api}/task_runs/count", json=its_own, auth=LOGIN).json() == 9, "nine tasks")


def test_the_variable_wins_over_the_profile_and_a_dead_local_one_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"PREFECT_HOME": str(tmp_path)})
    assert users_prefect() == ""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        profiles(tmp_path, local := f"http://127.0.0.1:{listener.getsockname()[1]}/api")
        assert users_prefect() == local
    assert users_prefect() == ""
    profiles(tmp_path, "https://prefect.example/api")
    assert users_prefect() == "https://prefect.example/api"
    os.environ["PREFECT_PROFILE"] = "alone"
    assert users_prefect() == ""
    os.environ |= {"PREFECT_PROFILE": "team", "PREFECT_API_URL": ""}
    assert users_prefect() == ""
    del os.environ["PREFECT_API_URL"]
    (tmp_path / "profiles.toml").write_text("active = ")
    with pytest.raises(InputError, match=r"profiles\.toml"):
        users_prefect()


def test_no_password_is_shown():
    assert without_password("https://me:a/b#c@d@host:1/api") == "https://host:1/api"
    assert without_password("sqlite:////home/a@b/mlflow.db") == "sqlite:////home/a@b/mlflow.db"
