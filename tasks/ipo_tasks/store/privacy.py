"""Files and folders that are for their owner alone, whatever the umask."""

import os
import stat
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_STUDIES = ("frontier", "backtest", "scenarios")


def is_confidential(manifest: Mapping[str, Any]) -> bool:
    """Whether a result shows a real book. All do but the studies that start from cash."""
    settings = manifest.get("settings", {})
    keys = [*settings.get("backtest", ()), *settings.get("sweep", ())]
    has_book = any(key.lower().endswith(("holdings", "values", "backtest")) for key in keys)
    return manifest.get("job") not in _STUDIES or has_book


def owner_only(path: str, flags: int) -> int:
    """An `opener` for `open`."""
    return os.open(path, flags, 0o600)


def make_private_folder(path: Path) -> None:
    """With any parents that are missing. Folders that exist stay as they are."""
    if not path.is_dir():
        if path.parent != path:
            make_private_folder(path.parent)
        path.mkdir(mode=0o700, exist_ok=True)


def close_folder(path: Path) -> None:
    """Stops others from entering or listing it. A right to write stays, for `open_to_others` to find."""
    if (mode := path.stat().st_mode) & 0o055:
        # Only the owner can change it, and some file systems have no modes.
        with suppress(PermissionError):
            path.chmod(stat.S_IMODE(mode) & ~0o055)


def open_to_others(folder: Path) -> Path | None:
    """The folder, if another user can write to it, or a folder above through which they could replace it."""
    if sys.platform == "win32":
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid() or status.st_mode & 0o022:
        return folder
    above = (*folder.parent.resolve().parents, folder.parent.resolve(), *folder.resolve().parents)
    return next(filter(_lets_others_rename, above), None)


def _lets_others_rename(folder: Path) -> bool:
    status = folder.stat()
    if status.st_uid not in (0, os.geteuid()):
        return True
    # In a sticky folder, such as /tmp, only an entry's owner can rename it.
    if status.st_mode & stat.S_ISVTX:
        return False
    return bool(status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and _is_shared(folder)))


def _is_shared(folder: Path) -> bool:
    """Whether its group's rights reach anyone else. Many systems give each user a group of their own."""
    import grp
    import pwd

    if sys.platform == "linux":
        with suppress(OSError):
            # With an access list, the group's rights are the most that anyone on the list has.
            if "system.posix_acl_access" in os.listxattr(folder):
                return True
    try:
        user, group = pwd.getpwuid(os.geteuid()).pw_name, grp.getgrgid(folder.stat().st_gid)
    except KeyError:
        return True
    return {group.gr_name, *group.gr_mem} != {user}
