"""Changes several files of a user's folder as one."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Locks the folder itself, which leaves no file behind. Some file systems have no such lock."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)


def rename_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """All of the renames or none. Only the last may replace a file, since that cannot be undone.

    Windows refuses to rename a file that a program such as Excel has open.
    """
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
