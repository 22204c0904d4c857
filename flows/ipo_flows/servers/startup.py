"""Finds or starts the servers that a command needs."""

import os
import secrets
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import AbstractContextManager
from dataclasses import dataclass
from threading import get_ident
from typing import Self

from ipo_core.errors import IpoError
from ipo_flows.environment import use_prefect
from ipo_tasks.addresses import mlflow_database, without_password
from ipo_tasks.execution import children
from ipo_tasks.store.home import log_file, served, token_for
from ipo_tasks.text import one_line

_START_SECONDS = 600
_GIVE_UP_SECONDS = 30


@dataclass
class Server:
    name: str
    url: str
    health: str
    child: "subprocess.Popen[bytes]"

    def failure(self, problem: str) -> IpoError:
        return IpoError(f"The {self.name} server {problem}. See {log_file(self.name.lower())}.")

    def answers(self) -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            direct.open(self.url + self.health, timeout=5).close()
        except OSError:
            return False
        return True

    def wait(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self.child.poll() is None and time.monotonic() < deadline:
            if self.answers():
                return
            time.sleep(0.1)
        raise self.failure("did not start")


def new_token() -> str:
    return secrets.token_hex(24)


def start_prefect(port: int, token: str, *, brief: bool) -> Server:
    """Returns as soon as the port is known."""
    mode = "brief" if brief else "full"
    child = children.start(
        "ipo_flows.servers.prefect_server",
        str(port),
        mode,
        log="prefect",
        env={"IPO_TOKEN": token},
        piped=True,
    )
    assert child.stdout
    told = child.stdout.readline().decode().strip()
    server = Server("Prefect", f"http://127.0.0.1:{told}", "/api/health", child)
    if not told:
        raise server.failure("could not open its port")
    return server


def start_mlflow(port: int, token: str) -> Server:
    from ipo_tasks.tracking import mlflow_runs
    from ipo_tasks.tracking.moving import artifact_root

    # Two processes that create the database at once would crash.
    mlflow_runs.client()
    child = children.start(
        *(
            "mlflow",
            "server",
            "--app-name",
            "ipo",
            "--host",
            "127.0.0.1",
            "--port",
            str(port),
            "--workers",
            "1",
        ),
        *("--backend-store-uri", f"sqlite:///{mlflow_database()}"),
        *("--default-artifact-root", artifact_root(), "--no-serve-artifacts"),
        log="mlflow",
        env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "IPO_TOKEN": token},
    )
    return Server("MLflow", f"http://127.0.0.1:{port}", "/health", child)


def check_prefect() -> None:
    """By a real request, since a server behind a login answers anyone's health check."""
    import httpx
    from prefect import get_client

    with get_client(sync_client=True) as client:
        server = f"The Prefect server at {client.api_url}"
        own = "set PREFECT_API_URL to nothing to use ipo's own"
        try:
            if problem := client.api_healthcheck():
                raise problem
            client.read_flows(limit=1)
        except Exception as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
                raise IpoError(
                    f"{server} refuses the login. Set PREFECT_API_AUTH_STRING to user:password, or "
                    f"PREFECT_API_KEY for Prefect Cloud, in the environment. Or {own}."
                ) from None
            raise IpoError(
                f"{server} does not answer ({one_line(str(error), 200)}). Start it, or {own}."
            ) from None


class PrefectApi:
    """The user's server, or that of `ipo up`, or else one that lasts as long as this command.

    Enter it before Prefect is imported, and call `wait` before the first request.
    """

    def __enter__(self) -> Self:
        self._brief: Server | None = None
        given = os.environ.get("PREFECT_API_URL", "")
        self.users = without_password(given)
        """The user's own server, if that is the one."""
        if url := served().get("prefect"):
            given = given or f"{url}/api"
        self._api, self._token_of_up = given, token_for(given)
        if given:
            use_prefect(given, self._token_of_up)
        else:
            token = new_token()
            self._brief = start_prefect(0, token, brief=True)
            use_prefect(f"{self._brief.url}/api", token)
        return self

    @property
    def is_brief(self) -> bool:
        return self._brief is not None

    def wait(self) -> None:
        if self._brief:
            self._brief.wait()
        elif self.users:
            check_prefect()

    def client_context(self) -> AbstractContextManager[object]:
        """For a flow, whose last requests Prefect would each retry for a minute on a server that has stopped.

        They fail at once if `ipo up` has gone, or after two recent tries that had no answer.
        """
        import httpx
        from prefect import get_client
        from prefect.context import SyncClientContext

        # The times of the tries, by thread, since tasks share this client.
        unanswered: dict[int, list[float]] = {}

        def check(_: httpx.Request) -> None:
            now = time.monotonic()
            recent = [then for then in unanswered.get(get_ident(), ()) if then > now - _GIVE_UP_SECONDS]
            if len(recent) >= 2 or token_for(self._api) != self._token_of_up:
                raise httpx.TransportError("it has stopped")
            unanswered[get_ident()] = [*recent, now]

        hooks = {"request": [check], "response": [lambda _: unanswered.pop(get_ident())]}
        # Given the settings itself, the context would leave each task to make a client of its own.
        context = SyncClientContext()
        context.client = get_client(sync_client=True, httpx_settings={"event_hooks": hooks})
        return context

    def __exit__(self, *_: object) -> None:
        if "prefect.flow_engine" in sys.modules:
            from ipo_flows.running.recovery import flush_prefect

            flush_prefect()
        if self._brief:
            # All is in the database by now, and an orderly end would take seconds.
            children.stop(self._brief.child)
