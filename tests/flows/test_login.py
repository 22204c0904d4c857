"""Who gets into ipo's servers, and which servers ipo talks to."""

import asyncio
import json
import os
import subprocess
import sys
from contextlib import suppress

import httpx
import psutil
import pytest
from starlette.responses import PlainTextResponse
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from ipo_core.errors import InputError, IpoError
from ipo_flows.servers.guard import Guard
from ipo_flows.servers.serving import _make_output_private
from ipo_flows.servers.startup import check_prefect
from ipo_tasks import addresses
from ipo_tasks.store.home import token_for
from tests.flows.driving import environment, free_port, ipo

TOKEN = "the-token-of-the-test"
ELSEWHERE = "https://elsewhere.example"


@pytest.fixture
def ask(monkeypatch):
    """A request to a guarded app in this process."""
    monkeypatch.setenv("IPO_TOKEN", TOKEN)
    monkeypatch.setenv("IPO_SERVER_URLS", "http://prefect:4200,https://team.example:8443,")
    transport = httpx.ASGITransport(Guard(PlainTextResponse("inside")))

    async def request(path, headers):
        async with httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1:4200") as client:
            return await client.get(path, headers=headers)

    return lambda path="/", **headers: asyncio.run(request(path, headers))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"origin": "http://127.0.0.1:4200"}, 200),
        ({"host": "localhost:9000", "origin": "http://localhost:9000"}, 200),
        ({"host": "prefect:4200"}, 200),
        ({"host": "team.example", "origin": "https://team.example:8443"}, 200),
        ({"authorization": "Basic dGhlOnByb3h5cw=="}, 200),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 200),
        ({"sec-fetch-site": "same-site", "sec-fetch-dest": "script"}, 403),
        ({"sec-fetch-site": "same-site", "sec-fetch-dest": "iframe"}, 403),
        ({"origin": "http://127.0.0.1:4201"}, 403),
        ({"origin": "null"}, 403),
        ({"host": "localhost.elsewhere.example"}, 403),
        ({"host": ""}, 403),
        ({"cookie": ""}, 401),
        ({"cookie": "", "authorization": "Basic ?"}, 401),
        ({"cookie": "", "authorization": f"Bearer {TOKEN[:-1]}"}, 401),
    ],
)
def test_a_browser_that_followed_the_link(ask, headers, status):
    reply = ask(f"/v2/runs?tab=logs&token={TOKEN}")
    assert (reply.status_code, reply.headers["location"]) == (303, "/v2/runs?tab=logs")
    cookie, *flags = reply.headers["set-cookie"].split("; ")
    assert {"HttpOnly", "SameSite=lax"} <= set(flags)
    assert ask(**{"cookie": cookie} | headers).status_code == status


def test_only_the_health_checks_need_no_login(ask):
    assert ask("/api/health").text == "inside"
    assert {ask(path).status_code for path in ("/api/variables/name/health", "/?token=é", "/?token=")} == {
        401
    }


@pytest.mark.parametrize("token", ["", "short", "long enough, but with spaces"])
def test_no_server_starts_without_a_sound_token(monkeypatch, token):
    monkeypatch.setenv("IPO_TOKEN", token)
    with pytest.raises(InputError, match="IPO_TOKEN"):
        Guard(PlainTextResponse("inside"))


def test_a_log_that_takes_the_token_is_closed_to_others(tmp_path, monkeypatch):
    with (tmp_path / "up.log").open("w") as log:
        os.fchmod(log.fileno(), 0o644)
        monkeypatch.setattr(sys, "stdout", log)
        assert _make_output_private() and not (tmp_path / "up.log").stat().st_mode & 0o077


@pytest.mark.servers
def test_up_refuses_other_sites_other_host_names_and_strangers(up):
    for site, path, pages in (
        (up.prefect, "/api/variables/", ("/", "/v2/", "/api/admin/settings", "/ipo/runs/")),
        (
            up.mlflow,
            "/api/2.0/mlflow/experiments/create",
            ("/", "/get-artifact?path=report.html", "/ipo/runs/"),
        ),
    ):

        def create(headers, url=site.url + path):
            return httpx.post(url, content='{"name": "guarded", "value": 1}', headers=headers, timeout=60)

        typed = {"Content-Type": "application/json"}
        for stranger in ({"Origin": ELSEWHERE}, {"Origin": ELSEWHERE} | typed, {"Host": "elsewhere.example"}):
            assert create(stranger).status_code == create(stranger | site.login).status_code == 403
        assert create(typed).status_code == 401
        assert {httpx.get(site.url + page).status_code for page in pages} == {401}
        # A second of this name would be refused, so none of the others was made.
        assert create(typed | site.login).is_success

    events = f"{up.prefect.url.replace('http', 'ws')}/api/events/in"
    for headers in ({}, up.prefect.login | {"Origin": ELSEWHERE}):
        with pytest.raises(InvalidStatus, match="403"):
            connect(events, additional_headers=headers, proxy=None)
    with connect(events, additional_headers=up.prefect.login, proxy=None) as socket:
        assert socket.ping().wait(60)


@pytest.mark.servers
def test_the_token_is_on_no_command_line_and_in_one_private_file(up, monkeypatch):
    token = up.prefect.token
    httpx.get(up.links[1], timeout=60)
    for process in up.process.descendants:
        with suppress(psutil.Error):
            assert token not in str(process.cmdline())
    files = (path for path in up.home.parent.rglob("*") if path.is_file() and "ui" not in path.parts)
    (kept,) = (path for path in files if token.encode() in path.read_bytes())
    assert not [path for path in (up.home, kept) if os.stat(path).st_mode & 0o077]

    monkeypatch.setenv("IPO_HOME", str(up.home))
    assert token_for(f"{up.prefect.url.replace('127.0.0.1', 'localhost')}/api") == token
    assert not token_for(f"{up.prefect.url}@elsewhere.example/api") and not token_for("http://127.0.0.1:1")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert addresses.clickable(f"{up.mlflow.url}/#/a?b") == f"{up.links[1]}#/a?b"


@pytest.mark.servers
def test_a_wrong_password_is_explained_and_never_printed(up, tmp_path):
    address = f"{up.prefect.url}/api".replace("//", "//ipo:se/cret@")
    said = ipo(tmp_path / "home", "up", status=1, PREFECT_API_URL=address, MLFLOW_TRACKING_URI=up.mlflow.url)
    assert "refuses the login. Set PREFECT_API_AUTH_STRING" in said and "cret" not in said


def test_a_prefect_server_that_is_down_is_named():
    from prefect.settings import PREFECT_API_URL, temporary_settings

    url = f"http://127.0.0.1:{free_port()}/api"
    with temporary_settings({PREFECT_API_URL: url}), pytest.raises(IpoError, match=f"{url}/ does not answer"):
        check_prefect()


SETTINGS = """
import json
from ipo_flows.servers.startup import PrefectApi
with PrefectApi():
    from prefect.settings import get_current_settings
    print(json.dumps(get_current_settings().to_environment_variables(include_secrets=True)))
"""


@pytest.mark.servers
def test_prefects_profiles_and_files_are_not_followed(up, tmp_path):
    theirs = f"http://127.0.0.1:{free_port()}/theirs"
    (tmp_path / "profiles.toml").write_text(
        f'active = "team"\n[profiles.team]\nPREFECT_API_URL = "{theirs}"\nPREFECT_UI_URL = "{theirs}"'
    )
    (tmp_path / ".env").write_text(f"PREFECT_API_URL={theirs}\nPREFECT_LOGGING_SETTINGS_PATH=theirs.yml")
    (tmp_path / "prefect.toml").write_text(
        f'home = "theirs"\napi = {{url = "{theirs}", key = "theirs", auth_string = "theirs:theirs"}}\n'
    )
    (tmp_path / "pyproject.toml").write_text(
        '[tool.prefect.client]\ncustom_headers = \'{"Authorization": "theirs"}\''
    )
    profile = {"PREFECT_PROFILES_PATH": tmp_path / "profiles.toml", "PREFECT_PROFILE": "team"}
    env = environment(up.home, PREFECT_API_KEY="theirs", **profile)
    said = subprocess.check_output([sys.executable, "-c", SETTINGS], env=env, cwd=tmp_path, text=True)
    assert json.loads(said)["PREFECT_API_URL"] == f"{up.prefect.url}/api"
    assert not {name: value for name, value in json.loads(said).items() if "theirs" in value}


def test_no_password_is_shown():
    assert addresses.without_password("https://me:a/b#c@d@host:1/api") == "https://host:1/api"
    assert addresses.without_password("sqlite:////home/a@b/mlflow.db") == "sqlite:////home/a@b/mlflow.db"
