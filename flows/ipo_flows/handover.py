"""A command hands its job to the standby of `ipo up`, which has loaded every library already.

The standby gets the command's arguments, folder and environment, and writes to the command's own terminal.
This module loads nothing heavy.
"""

import json
import os
import signal
import socket
import sys
from contextlib import suppress
from typing import Any

from ipo_core.errors import IpoError
from ipo_tasks.store.home import served

ACCEPTED, INTERRUPT = b"+", b"!"
_JOBS = ("demo", "frontier", "backtest", "scenarios", "rebalance", "check")


def is_on() -> bool:
    return os.name == "posix" and os.environ.get("IPO_STANDBY") != "0"


def identity() -> list[Any]:
    """Who runs which installation. A standby serves only a command with its own."""
    return [os.geteuid(), os.getegid(), sys.prefix, __file__]


def hand_over(arguments: list[str]) -> int | None:
    """The job's exit status, or None if no standby took it."""
    # A path such as /dev/fd/63 means something else in another process.
    if not (is_on() and arguments and arguments[0] in _JOBS) or any("/dev/" in each for each in arguments):
        return None
    with socket.socket(socket.AF_UNIX) as line:
        try:
            line.connect(served()["standby"])
            os.umask(umask := os.umask(0o077))
            job = {"arguments": arguments, "folder": os.getcwd(), "env": dict(os.environ), "umask": umask}
            socket.send_fds(line, [b" "], [0, 1, 2])
            line.sendall(json.dumps(job | {"identity": identity()}).encode() + b"\n")
            if line.recv(1) != ACCEPTED:
                return None
        except (KeyError, OSError, IpoError):
            return None
        return _status(line)


def _status(line: socket.socket) -> int:
    def interrupt(*_: object) -> None:
        with suppress(OSError):
            line.send(INTERRUPT)

    for sent in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(sent) != signal.SIG_IGN:
            signal.signal(sent, interrupt)
    with suppress(OSError):
        if status := line.recv(1):
            return status[0]
    raise IpoError("The process that ran the job died. The same command resumes from the finished pieces.")
