"""Child processes that cannot outlive this one, even if it is killed outright.

Every child joins the process group of a small watchdog, which waits on a pipe from this process. When
the pipe closes, for whatever reason, the watchdog kills its group, grandchildren included.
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
_starting = threading.Lock()


@cache
def _watchdog() -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    quiet = subprocess.DEVNULL
    watchdog = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0)
    atexit.register(watchdog.communicate)
    return watchdog


def start(
    module: str, *arguments: str, log: str, env: Mapping[str, str] | None = None, piped: bool = False
) -> "subprocess.Popen[bytes]":
    """Runs `python -m module`, with its messages in the named log. `piped` opens its input and output."""
    options: dict[str, Any] = {}
    if os.name == "posix":
        with _starting:
            options["process_group"] = _watchdog().pid
    with log_file(log).open("ab") as messages:
        return subprocess.Popen(
            # -P keeps the user's own files, such as a random.py, from shadowing libraries.
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
            stdout=subprocess.PIPE if piped else messages,
            stderr=messages,
            env={**os.environ, **(env or {})},
            **options,
        )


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
