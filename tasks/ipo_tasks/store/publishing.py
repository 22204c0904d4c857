"""Copies a result into the user's folder without harm to an earlier result or to the user's own files."""

import itertools
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ipo_core.errors import InputError
from ipo_tasks.store.files import alone_in, rename_all
from ipo_tasks.store.fingerprint import file_digest
from ipo_tasks.store.privacy import is_confidential, make_private_folder, owner_only
from ipo_tasks.store.result_folder import MANIFEST, read_manifest, read_result

PARTIAL = "partial"
_DRAFT, _READY, _OLD = ".ipo-draft", ".ipo-ready", ".old"


def check_destination(out: Path, inputs: Iterable[Path] = ()) -> None:
    """Raises InputError, before any work, if a result could not go there. The run reads `inputs`."""
    existing = next(path for path in (out, *out.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"{existing}: this is a file. Give --out a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: the folder cannot be written. Check its permissions, or change --out.")
    earlier = read_manifest(out)
    names = {"scenarios.csv", "positions.csv", "orders.csv", *(earlier["files"] if earlier else ())}
    for path in inputs:
        if path.parent == out and path.name in names:
            raise InputError(
                f"{path}: the run reads this file, and its result could replace it. Change --out."
            )


def publish(source: Path, out: Path) -> tuple[Path, list[Path]]:
    """Where the result went, and the new names of any of the user's files that were in its way.

    A result that lacks some strategies never replaces a complete one: it goes into a folder inside.
    One that shows a real book is for its owner alone, as are the folders made for it.
    """
    manifest = read_result(source).manifest
    complete, confidential = manifest["complete"], is_confidential(manifest)
    if confidential:
        make_private_folder(out)
    else:
        out.mkdir(parents=True, exist_ok=True)
    with alone_in(out):
        moved = _install(out)
        earlier = read_manifest(out)
        if not complete and earlier and earlier.get("complete"):
            return publish(source, out / PARTIAL)
        shutil.rmtree(out / _DRAFT, ignore_errors=True)
        try:
            (out / _DRAFT).mkdir(mode=0o700 if confidential else 0o777)
            for file in source.iterdir():
                _copy(file, out / _DRAFT / file.name, confidential=confidential)
            (out / _DRAFT).rename(out / _READY)
        finally:
            shutil.rmtree(out / _DRAFT, ignore_errors=True)
        try:
            moved += _install(out)
        except OSError:
            shutil.rmtree(out / _READY, ignore_errors=True)
            raise
        if (partial := read_manifest(out / PARTIAL)) and not partial.get("complete"):
            for path in (*_untouched(out / PARTIAL), out / PARTIAL / MANIFEST):
                path.unlink()
            with suppress(OSError):
                (out / PARTIAL).rmdir()
    return out, moved


def _copy(source: Path, target: Path, *, confidential: bool) -> None:
    opener = owner_only if confidential else None
    with open(source, "rb") as original, open(target, "wb", opener=opener) as copy:
        shutil.copyfileobj(original, copy)
        copy.flush()
        os.fsync(copy.fileno())


def _untouched(out: Path) -> set[Path]:
    """The files that the folder's manifest lists and that nobody has changed since."""
    listed = (read_manifest(out) or {}).get("files", {})
    return {
        out / name for name in listed if (out / name).is_file() and file_digest(out / name) == listed[name]
    }


def _install(out: Path) -> list[Path]:
    """Moves a waiting result into place by renames alone. If the process dies, the next call ends it.

    All old files leave before a new one comes, so the folder never mixes two results.
    """
    ready, kept = out / _READY, {}
    if manifest := read_manifest(ready):
        ours = _untouched(out)
        waiting = [name for name in (*manifest["files"], MANIFEST) if (ready / name).exists()]
        replaceable = ours | ({out / MANIFEST} if read_manifest(out) else set())
        for path in (out / name for name in waiting):
            if os.path.lexists(path) and path not in replaceable:
                names = (path.with_stem(f"{path.stem}.kept-{number}") for number in itertools.count(1))
                kept[path] = next(name for name in names if not os.path.lexists(name))
        old = [path for path in ours if path.name in waiting or path.name not in manifest["files"]]
        (ready / _OLD).mkdir(exist_ok=True)
        rename_all(
            [
                *kept.items(),
                *((path, ready / _OLD / path.name) for path in old),
                *((ready / name, out / name) for name in waiting),
            ]
        )
    shutil.rmtree(ready, ignore_errors=True)
    return list(kept.values())
