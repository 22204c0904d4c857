"""`ipo up`: keeps the two UIs and the deployments running, and follows the schedules file."""

import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from ipo_core.errors import InputError, IpoError
from ipo_flows.environment import given_token, use_prefect
from ipo_flows.servers.schedules import EXAMPLE, ScheduledRun, read_schedules
from ipo_flows.servers.startup import check_prefect, new_token, start_mlflow, start_prefect
from ipo_flows.terminal import say
from ipo_tasks import addresses
from ipo_tasks.execution import children
from ipo_tasks.store.home import home, log_file, served, up_file, up_lock, write_json

_MOST_RESTARTS, _WITHIN_SECONDS = 5, 600


class _Service:
    """A child process that is started again if it dies."""

    def __init__(
        self, log: str, start: Callable[[], "subprocess.Popen[bytes]"], child: "subprocess.Popen[bytes]"
    ):
        self._log, self._start, self._child = log, start, child
        self._deaths: list[float] = []

    def revive(self) -> None:
        if self._child.poll() is None:
            return
        now = time.monotonic()
        self._deaths = [*(then for then in self._deaths if then > now - _WITHIN_SECONDS), now]
        if len(self._deaths) > _MOST_RESTARTS:
            raise IpoError(f"The {self._log} process keeps stopping. See {log_file(self._log)}.")
        say(f"The {self._log} process stopped, and is being started again.", error=True)
        self._child = self._start()

    def stop(self) -> None:
        children.stop(self._child, patience=10)


def _port(asked: int | None, usual: int, flag: str) -> int:
    """The port asked for; or the usual one, or any if that is taken."""
    for port in (usual, 0) if asked is None else (asked,):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"Port {asked} is in use or not allowed. Give {flag} another.")


def _make_output_private() -> bool:
    """Whether the token may be printed. A file that takes the output is first closed to other users."""
    status = os.fstat(sys.stdout.fileno())
    if os.name == "posix" and stat.S_ISREG(status.st_mode) and status.st_mode & 0o077:
        try:
            os.fchmod(sys.stdout.fileno(), 0o600)
        except OSError:
            return False
    return True


def _say_links(token: str) -> None:
    """A link has the token if its server takes it: one that is started here, or one of Docker Compose."""
    api, store = os.environ["PREFECT_API_URL"], os.environ.get("MLFLOW_TRACKING_URI", "")
    prefect = os.environ.get("IPO_PREFECT_UI_URL") or api.removesuffix("/").removesuffix("/api")
    mlflow = addresses.mlflow_ui() or addresses.without_password(store)
    is_private = _make_output_private()
    for title, site, takes_token in (
        ("Prefect", prefect, token in os.environ.get("PREFECT_CLIENT_CUSTOM_HEADERS", "")),
        ("MLflow", mlflow, not store or token == os.environ.get("MLFLOW_TRACKING_TOKEN")),
    ):
        say(f"{title:<10} {addresses.with_token(site, token) if takes_token and is_private else site}")
    if not is_private:
        say(f"Others can read this output, so the token for the login is only in {up_file()}.")


class _Up:
    def __init__(self, stack: ExitStack, file: Path, limit: int) -> None:
        self._stack, self._file, self._limit = stack, file, limit
        self._services: list[_Service] = []
        self._schedules: list[ScheduledRun] = []
        self._active: list[str] = []
        self._read: bytes | None = None

    def _keep(
        self, log: str, start: Callable[[], "subprocess.Popen[bytes]"], child: "subprocess.Popen[bytes]"
    ) -> None:
        self._services.append(_Service(log, start, child))
        self._stack.callback(self._services[-1].stop)

    def start(self, prefect_port: int | None, mlflow_port: int | None) -> None:
        api, store = os.environ.get("PREFECT_API_URL"), os.environ.get("MLFLOW_TRACKING_URI")
        # A new one at each start, so that an old link or cookie is worth nothing to whoever finds it.
        token = given_token() or new_token()
        if not api:
            prefect_port = _port(prefect_port, addresses.PREFECT_PORT, "--prefect-port")
        if not store:
            mlflow_port = _port(mlflow_port, addresses.MLFLOW_PORT, "--mlflow-port")
        use_prefect(api or f"http://127.0.0.1:{prefect_port}/api", "" if api else token)
        self._read_schedules()
        say("Starting...")
        servers = {}
        if not api:
            start = partial(start_prefect, prefect_port or 0, token, brief=False)
            servers["prefect"] = start()
            self._keep("prefect", lambda: start().child, servers["prefect"].child)
        if not store:
            servers["mlflow"] = start_mlflow(mlflow_port or 0, token)
            self._keep("mlflow", lambda: start_mlflow(mlflow_port or 0, token).child, servers["mlflow"].child)
        from ipo_flows.running.recovery import mark_dead_runs

        for server in servers.values():
            server.wait()
        check_prefect()
        urls = {name: server.url for name, server in servers.items()}
        self._deploy()
        write_json(up_file(), {"pid": str(os.getpid()), "token": token, **urls})
        self._stack.callback(up_file().unlink, missing_ok=True)
        # On the way out this comes after the runs are stopped, and before the servers are.
        self._stack.callback(mark_dead_runs)
        self._keep("deployments", self._start_runner, self._start_runner())
        _say_links(token)
        self._say_schedules()
        say("Ready. Press Ctrl-C to stop.")

    def _start_runner(self) -> "subprocess.Popen[bytes]":
        loud = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "INFO"}
        return children.start("ipo_flows.servers.deployments", str(self._limit), log="deployments", env=loud)

    def _text(self) -> bytes | None:
        with suppress(OSError):
            return self._file.read_bytes()
        return None

    def _read_schedules(self) -> None:
        self._read = self._text()
        self._schedules = read_schedules(self._file)

    def _deploy(self) -> None:
        from ipo_flows.servers.deployments import deploy

        self._active, remarks = deploy(self._schedules)
        for remark in remarks:
            say(remark)

    def _say_schedules(self) -> None:
        say(f"Schedules  {self._file} (active: {', '.join(self._active) or 'none'})")

    def tend(self) -> None:
        import httpx

        from ipo_flows.running.recovery import mark_dead_runs

        for service in self._services:
            service.revive()
        mark_dead_runs()
        if self._text() != self._read:
            try:
                self._read_schedules()
                self._deploy()
                self._say_schedules()
            except InputError as error:
                say(f"Error: {error}\nThe earlier schedules stay in force.", error=True)
            except httpx.HTTPError:
                self._read = None


def serve(prefect_port: int | None, mlflow_port: int | None, schedules: Path | None, limit: int) -> None:
    """Until it is interrupted."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(up_lock(), timeout=2))
        except Timeout:
            where = served().get("prefect", "the addresses that it printed")
            raise InputError(
                f"`ipo up` is already running for {home()}, at {addresses.clickable(where)}. Use that one."
            ) from None
        up_file().unlink(missing_ok=True)
        file = (schedules or home() / "schedules.yaml").expanduser().resolve()
        # If this fails, reading the file says why.
        with suppress(OSError):
            if not file.exists():
                shutil.copyfile(EXAMPLE, file)
        up = _Up(stack, file, limit)
        # A shell ignores this signal in the jobs that it starts in the background.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            up.start(prefect_port, mlflow_port)
            while True:
                time.sleep(2)
                up.tend()
        say("Stopping...")
