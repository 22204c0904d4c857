"""MLflow stores the full paths of artifacts. These follow the home when it is moved or copied."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ipo_tasks.store.home import folder

_IN_A_HOME = re.compile(r"(file:.*/mlflow/artifacts)(/.*)")


def artifact_root() -> str:
    return (folder("mlflow") / "artifacts").as_uri()


def _path(uri: str) -> Path:
    return Path(url2pathname(urlsplit(uri).path))


def local_folder(uri: str) -> Path | None:
    """None for artifacts that a server or a cloud store keeps."""
    return _path(uri) if urlsplit(uri).scheme in ("", "file") else None


def is_in_a_lost_home(uri: str) -> bool:
    """Writing there would make the folders again, open to everyone."""
    found = _IN_A_HOME.fullmatch(uri)
    return found is not None and not _path(found[1]).parent.is_dir()


def follow_home(database: Path) -> None:
    """For the home's own database. A run whose files are only at the old path keeps that path."""
    root = artifact_root()
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
            query = f"SELECT rowid, {column} FROM {table} WHERE substr({column}, 1, ?) != ?"
            for row, old in connection.execute(query, (len(root) + 1, f"{root}/")).fetchall():
                if found := _IN_A_HOME.fullmatch(old):
                    new = root + found[2]
                    if table == "experiments" or _path(new).exists() or not _path(old).exists():
                        connection.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (new, row))
