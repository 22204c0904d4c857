"""Recognises a full disk, however the fault shows."""

import errno
import shutil
from contextlib import suppress

from ipo_core.errors import InputError, IpoError
from ipo_tasks.store.home import home

_NO_ROOM = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))
_LEAST_BYTES = 1_000_000


class DiskFull(IpoError):
    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or f"There is no room left on the disk of {home()}. Free some space, as `ipo cache clear` and "
            "`ipo prune` do, or set IPO_HOME to another disk. Then run the command again."
        )


def full_disk(fault: BaseException) -> DiskFull | None:
    """Databases and servers have their own errors for it, so any fault counts while the home has no room."""
    if isinstance(fault, OSError) and fault.errno in _NO_ROOM:
        if fault.filename and not str(fault.filename).startswith(str(home())):
            return DiskFull(f"{fault.filename}: there is no room left on its disk. Free some space.")
        return DiskFull()
    with suppress(OSError):
        if not isinstance(fault, InputError) and shutil.disk_usage(home()).free < _LEAST_BYTES:
            return DiskFull()
    return None
