"""What benchmarks share: the data folder, a stopwatch and a memory gauge. `peers` runs other libraries."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import psutil

ROOT = Path(__file__).resolve().parents[2]

_Result = TypeVar("_Result")


class Unavailable(Exception):
    """Something that a benchmark needs is missing, so it is skipped and its section is kept."""


def shared_folder() -> Path:
    """The folder of third-party test data, with data/, cases/ and experiments/ inside."""
    folder = os.environ.get("IPO_TEST_DATA")
    if not folder or not Path(folder, "data").is_dir():
        raise Unavailable("set IPO_TEST_DATA to the folder of third-party test data.")
    return Path(folder).resolve()


def timed(work: Callable[[], _Result], repeats: int = 1) -> tuple[float, _Result]:
    """The least CPU seconds of so many runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def peak_megabytes() -> float:
    """The largest resident size of this process so far; on macOS, the present one."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 1e6
