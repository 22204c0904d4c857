"""Child processes that cannot outlive this one, even if it is killed outright.

Every child joins the process group of a small watchdog, which waits on a pipe from this process. When
the pipe closes, for whatever reason, the watchdog kills its group, grandchildren included. Windows has no
such groups, so there the watchdog is told of each child through the pipe.
"""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import psutil

from ipo_tasks.store.home import log_file

_WATCHDOG = "import os; os.read(0, 1); os.killpg(0, 9)"
_HAS_GROUPS = os.name == "posix"
_starting = threading.Lock()
# This keeps the user's own files, such as a random.py, from shadowing libraries in any child.
os.environ["PYTHONSAFEPATH"] = "1"


@cache
def _watchdog() -> "subprocess.Popen[bytes]":
    options: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
    }
    if _HAS_GROUPS:
        watchdog = subprocess.Popen([sys.executable, "-I", "-S", "-c", _WATCHDOG], process_group=0, **options)
    else:
        # Without a console, neither Ctrl-C nor closing the window reaches it.
        options["creationflags"] = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        watchdog = subprocess.Popen([sys.executable, "-m", __name__], **options)
    atexit.register(watchdog.communicate)
    return watchdog


def process_group() -> int | None:
    """The one for a child to join, where there are groups."""
    with _starting:
        return _watchdog().pid if _HAS_GROUPS else None


def watch(pid: int) -> None:
    """Tells the watchdog of a child, where there are no groups."""
    if not _HAS_GROUPS and (pipe := _watchdog().stdin):
        with suppress(psutil.Error):
            os.write(pipe.fileno(), f"{pid} {psutil.Process(pid).create_time()}\n".encode())


def start(
    module: str, *arguments: str, log: str, env: Mapping[str, str] | None = None, piped: bool = False
) -> "subprocess.Popen[bytes]":
    """Runs `python -m module`, with its messages in the named log. `piped` opens its output."""
    with log_file(log).open("ab") as messages:
        child = subprocess.Popen(
            [sys.executable, "-m", module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE if piped else messages,
            stderr=messages,
            env={**os.environ, **(env or {})},
            process_group=process_group(),
        )
    watch(child.pid)
    return child


def stop(child: "subprocess.Popen[bytes]", patience: float = 0) -> None:
    """Ends a child and its own children, after giving it `patience` seconds to end itself."""
    descendants: list[psutil.Process] = []
    if child.poll() is None:
        with suppress(psutil.Error):
            descendants = psutil.Process(child.pid).children(recursive=True)
        if patience:
            child.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.wait(patience)
    child.kill()
    child.wait()
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()


def _kill_when_input_ends() -> None:
    """Each line is a child's id and its start, which tells it from a later process with that id."""
    for pid, started in map(str.split, sys.stdin.readlines()):
        with suppress(psutil.Error):
            child = psutil.Process(int(pid))
            if abs(child.create_time() - float(started)) < 1:
                for each in (child, *child.children(recursive=True)):
                    with suppress(psutil.Error):
                        each.kill()


if __name__ == "__main__":
    _kill_when_input_ends()
