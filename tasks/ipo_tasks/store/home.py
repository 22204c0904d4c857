"""IPO_HOME: the one private folder that holds all state, and safe ways to write there."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

from filelock import FileLock, Timeout
from platformdirs import user_data_path

from ipo_core.errors import InputError
from ipo_tasks.store.privacy import close_folder, make_private_folder, owner_only

LOOPBACK = ("127.0.0.1", "localhost")
_LOG_BYTES = 5_000_000


def home() -> Path:
    given = os.environ.get("IPO_HOME")
    if given and "?" in given:
        raise InputError(
            f"IPO_HOME is {given}, and a database's address cannot hold a '?'. Use another folder."
        )
    return Path(given).expanduser().resolve() if given else user_data_path("ipo", appauthor=False)


def folder(name: str) -> Path:
    """A folder of the home, made if need be. Only its owner may enter: it holds holdings and pickles."""
    path = home() / name
    try:
        make_private_folder(path)
        close_folder(path)
    except OSError as error:
        raise InputError(
            f"{path}: the folder cannot be made ({error.strerror}). Set IPO_HOME to a writable folder."
        ) from None
    return path


def log_file(name: str) -> Path:
    path = folder("logs") / f"{name}.log"
    if path.exists() and path.stat().st_size > _LOG_BYTES:
        os.truncate(path, 0)
    return path


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file for its owner alone, which takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with open(draft, "wb", opener=owner_only) as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content, indent=2, default=str).encode() + b"\n")


def is_held(lock: Path) -> bool:
    """Whether a live process holds the lock. The system frees a lock however its holder ends."""
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True


def up_file() -> Path:
    return home() / "live" / "up.json"


def up_lock() -> Path:
    return folder("live") / "up.lock"


def served() -> dict[str, str]:
    """The `prefect`, `mlflow` and `token` of this home's `ipo up`; empty if it is not running."""
    try:
        addresses = json.loads(up_file().read_bytes())
    except (OSError, ValueError):
        return {}
    return addresses if is_held(up_lock()) else {}


def token_for(url: str) -> str:
    """The token of this home's `ipo up`, if the address is one of its servers. No other gets it."""
    up = served()
    ports = [urlsplit(up[name]).port for name in ("prefect", "mlflow") if name in up]
    own = {f"http://{host}:{port}" for host in LOOPBACK for port in ports}
    return up.get("token", "") if "/".join(url.split("/")[:3]) in own else ""


@contextmanager
def migrating(database: Path) -> Iterator[None]:
    """Lets one process at a time create or upgrade a SQLite database, and discards a half-created one."""
    unfinished = database.with_suffix(".unfinished")
    with FileLock(database.with_suffix(".lock")):
        if unfinished.exists():
            for part in database.parent.glob(f"{database.name}*"):
                part.unlink()
        if not database.exists():
            unfinished.touch()
        yield
        unfinished.unlink(missing_ok=True)
