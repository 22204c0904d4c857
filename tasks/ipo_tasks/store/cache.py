"""Finished pieces of work, kept under everything that they depend on."""

import os
import pickle
import shlex
import shutil
import zlib
from collections.abc import Callable
from typing import Any

from joblib import Memory

from ipo_core.errors import InputError
from ipo_tasks.store.fingerprint import code_digest, versions
from ipo_tasks.store.home import folder
from ipo_tasks.store.privacy import open_to_others

DEFAULT_LIMIT_MB = 2000


class Cache:
    """Files, and no database, so that Dask's workers can share them on a network drive."""

    def __init__(self, salt: str = "") -> None:
        """With a `salt` that was never used, nothing is found."""
        self.folder = folder("cache")
        if place := open_to_others(self.folder):
            raise InputError(
                f"{place}: another user can write here, and so put code into the cache, which a run would "
                f"execute. Make the folder yours alone, as with `chmod go-w {shlex.quote(str(place))}`, and "
                "run `ipo cache clear`. Or set IPO_HOME to a folder that is."
            )
        self.built_with, self._salt = (code_digest(), versions()), salt
        self._kept = Memory(self.folder, verbose=0).cache(_packed, ignore=["compute"])

    def holds(self, key: object) -> bool:
        return bool(self._kept.check_call_in_cache(repr((self.built_with, self._salt, key)), None))

    def get(self, key: object, compute: Callable[[], Any]) -> Any:
        """A piece that is missing, or that fails its checksum, is computed."""
        text = repr((self.built_with, self._salt, key))
        try:
            return pickle.loads(zlib.decompress(self._kept(text, compute)))
        except zlib.error:
            return pickle.loads(zlib.decompress(self._kept.call(text, compute)[0]))


def _packed(key: str, compute: Callable[[], Any]) -> bytes:
    """Level 0 compresses nothing, and only adds the checksum."""
    return zlib.compress(pickle.dumps(compute(), pickle.HIGHEST_PROTOCOL), level=0)


def limit() -> int:
    """In bytes."""
    given = os.environ.get("IPO_CACHE_MB") or str(DEFAULT_LIMIT_MB)
    if not given.isdecimal():
        raise InputError(f"IPO_CACHE_MB is '{given}'. Give a whole number of megabytes, such as 2000.")
    return int(given) * 1_000_000


def sizes() -> list[int]:
    """Of each piece, in bytes."""
    return [path.stat().st_size for path in folder("cache").rglob("*.pkl")]


def prune() -> None:
    """Removes the longest unused pieces, down to the limit."""
    Memory(folder("cache"), verbose=0).reduce_size(limit())


def clear() -> None:
    """The folder itself stays, since it may be a mounted drive."""
    for path in folder("cache").iterdir():
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)
