"""Finished pieces of work, as files named by a digest of everything that they depend on."""

import hashlib
import os
import pickle
import shlex
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from ipo_core.errors import InputError
from ipo_tasks.store.fingerprint import code_digest, versions
from ipo_tasks.store.home import folder, replacing
from ipo_tasks.store.privacy import open_to_others

DEFAULT_LIMIT_MB = 2000


class Cache:
    def __init__(self, salt: str = "") -> None:
        """With a `salt` that was never used, nothing is found."""
        self._folder = folder("cache")
        if place := open_to_others(self._folder):
            raise InputError(
                f"{place}: another user can write here, and so put code into the cache, which a run would "
                f"execute. Make the folder yours alone, as with `chmod go-w {shlex.quote(str(place))}`, and "
                "run `ipo cache clear`. Or set IPO_HOME to a folder that is."
            )
        self._common = (code_digest(), versions(), salt)

    def file(self, kind: str, *depends_on: object) -> Path:
        digest = hashlib.sha256(repr((self._common, depends_on)).encode()).hexdigest()
        return self._folder / f"{kind}-{digest[:40]}"


def store(file: Path, piece: Any) -> None:
    content = pickle.dumps(piece, pickle.HIGHEST_PROTOCOL)
    with replacing(file) as out:
        out.write(zlib.crc32(content).to_bytes(4))
        out.write(content)


def _intact(file: IO[bytes]) -> bool:
    expected, found, size = file.read(4), 0, 0
    while chunk := file.read(1 << 20):
        found, size = zlib.crc32(chunk, found), size + len(chunk)
    return size > 0 and expected == found.to_bytes(4)


def holds(file: Path) -> bool:
    """Whether the piece is there and undamaged. Asking marks it as in use."""
    try:
        os.utime(file)
        with file.open("rb") as content:
            return _intact(content)
    except FileNotFoundError:
        return False


def load(file: Path) -> Any:
    with file.open("rb") as content:
        content.seek(4)
        return pickle.load(content)


def limit() -> int:
    """In bytes."""
    given = os.environ.get("IPO_CACHE_MB") or str(DEFAULT_LIMIT_MB)
    if not given.isdecimal():
        raise InputError(f"IPO_CACHE_MB is '{given}'. Give a whole number of megabytes, such as 2000.")
    return int(given) * 1_000_000


def contents() -> list[tuple[float, int, Path]]:
    """Each piece's time of last use, size in bytes and file, the longest unused first."""
    found = []
    for path in folder("cache").iterdir():
        with suppress(FileNotFoundError):
            status = path.stat()
            found.append((status.st_mtime, status.st_size, path))
    return sorted(found)


def prune(most_bytes: int, in_use_since: float) -> None:
    """Removes the longest unused pieces, but none that was used since that time."""
    pieces = contents()
    excess = sum(size for _, size, _ in pieces) - most_bytes
    for _, size, path in pieces:
        with suppress(FileNotFoundError):
            if (excess > 0 or not most_bytes) and path.stat().st_mtime < in_use_since:
                path.unlink()
                excess -= size
