"""A process that loads every library and starts its workers, then runs one command's job and ends.

`ipo up` keeps one waiting. It ends with `ipo up` until it takes a job, and with that job's command after.
One job leaves nothing behind for the next, so edited plugins and data are always read again.
"""

import gc
import json
import os
import signal
import socket
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ipo_flows import cli, handover
from ipo_flows.commands.workers import EARLY_WORKERS, WARM
from ipo_flows.servers.startup import PrefectApi
from ipo_tasks.execution import worker
from ipo_tasks.execution.pool import Pool, default_workers
from ipo_tasks.tracking.tracker import Tracker

# Python and the libraries read such variables once, as they load.
_READ_ON_LOADING = (
    *("PREFECT_", "MLFLOW_", "DASK_", "AWS_", "PYTHON", "LD_", "DYLD_", "LANG", "LC_", "TZ", "HOME", "TMP"),
    *("MPL", "MATPLOTLIB", "XDG_", "SSL_", "OMP_", "OPENBLAS_", "MKL_", "NPY_"),
)
_FOR_WORKERS = (
    *("ipo_core.runs.scenarios", "ipo_core.runs.rebalance", "ipo_core.solvers.continuous", "arch.bootstrap"),
    *(f"ipo_core.report.{name}" for name in ("frontier", "backtest", "static_charts", "page")),
)
_FLOWS = (
    *(f"ipo_flows.{job}" for job in ("frontier", "backtest", "scenarios", "rebalance", "check")),
    *("ipo_flows.commands.launch", "pyarrow.parquet"),
)


def _installation() -> list[tuple[str, int]]:
    """It changes when a package is installed or removed, or when ipo's source is edited."""
    specs = (find_spec(name) for name in ("ipo_core", "ipo_tasks", "ipo_flows"))
    files = [
        file for spec in specs if spec and spec.origin for file in Path(spec.origin).parent.rglob("*.py")
    ]
    return sorted(
        (str(path), path.stat().st_mtime_ns) for path in (*files, Path(sysconfig.get_path("purelib")))
    )


def _changes(own: Mapping[str, str], theirs: Mapping[str, str]) -> dict[str, str | None]:
    return {name: theirs.get(name) for name in {*own, *theirs} if own.get(name) != theirs.get(name)}


def _suits(job: dict[str, Any], env: Mapping[str, str], identity: list[Any]) -> bool:
    changes = _changes(env, job["env"])
    fixed = any(name.startswith(_READ_ON_LOADING) or name.upper().endswith("_PROXY") for name in changes)
    return not fixed and job["identity"] == identity


def _end_with_up(lifeline: int, idle: threading.Lock) -> None:
    """`idle` is held once there is a job."""
    os.read(lifeline, 1)
    if idle.acquire(blocking=False):
        os._exit(0)


def _await_job(
    address: str, suits: Callable[[dict[str, Any]], bool]
) -> tuple[socket.socket, list[int], dict[str, Any]]:
    """A command's line, its terminal and its job. A command that is turned away runs the job itself."""
    Path(address).unlink(missing_ok=True)
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        while True:
            line, terminal = listener.accept()[0], list[int]()
            with suppress(OSError, ValueError), line.makefile("rb") as text:
                terminal = socket.recv_fds(line, 1, 3)[1]
                job = json.loads(text.readline())
                if suits(job):
                    Path(address).unlink()
                    return line, terminal, job
            for descriptor in (*terminal, line.detach()):
                os.close(descriptor)


def _take_over(terminal: list[int]) -> None:
    for number, descriptor in enumerate(terminal):
        os.dup2(descriptor, number)
        os.close(descriptor)
    # The old streams take their log file for granted, and would seek in a pipe or a terminal.
    sys.stdout, sys.stderr = (
        open(number, "w", buffering=1, encoding=sys.stdout.encoding, closefd=False)  # noqa: SIM115
        for number in (1, 2)
    )


def _follow(line: socket.socket) -> None:
    """Passes on the command's Ctrl-C, and dies as the command does."""
    with suppress(OSError):
        while line.recv(1) == handover.INTERRUPT:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    os.kill(os.getpid(), signal.SIGKILL)


def _exit_status(arguments: list[str]) -> int:
    try:
        cli.run_here(arguments)
    except SystemExit as end:
        return end.code if isinstance(end.code, int) else int(end.code is not None)
    except KeyboardInterrupt:
        return 130
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def main(address: str) -> None:
    env, installed, idle = dict(os.environ), _installation(), threading.Lock()
    threading.Thread(target=_end_with_up, args=[os.dup(0), idle], daemon=True).start()
    suits = partial(_suits, env=env, identity=handover.identity())
    gc.disable()
    with PrefectApi() as api, Tracker() as tracker, Pool(min(default_workers(), EARLY_WORKERS)) as pool:
        pool.warm(pool.size)
        worker.load(*_FLOWS, *_FOR_WORKERS)
        pool.on_each(partial(worker.load, *_FOR_WORKERS))
        tracker.pool.on_each(worker.load)
        gc.freeze()
        gc.enable()
        line, terminal, job = _await_job(address, suits)
        if _installation() != installed or not idle.acquire(blocking=False):
            return
        adopt = partial(worker.adopt, job["folder"], _changes(env, job["env"]), job["umask"])
        adopt()
        if not api.users:
            os.environ["PREFECT_API_URL"] = ""
        for each in (pool, tracker.pool):
            each.on_each(adopt)
        _take_over(terminal)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        line.send(handover.ACCEPTED)
        threading.Thread(target=_follow, args=[line], daemon=True).start()
        WARM.set((pool, tracker))
        status = _exit_status(job["arguments"])
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout.flush()
    line.send(bytes([status]))
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
