"""How large an input may be. Each limit is far above real use and is tested before the work it bounds."""

from pathlib import Path

from ipo_core.errors import InputError, nearest

MEGABYTE = 2**20
FILE_BYTES = 1024 * MEGABYTE
UNPACKED_BYTES = 1024 * MEGABYTE
PACKING_RATIO = 200
"""Largest unpacked size over packed size, for contents above `SMALL_BYTES`. Real tables stay under 50."""
SMALL_BYTES = 16 * MEGABYTE
LINE_BYTES = 4 * MEGABYTE
ROWS = 20_000_000
COLUMNS = 50_000
CELLS = 200_000_000
SHEET_CELLS = 30_000_000
DATES = 200_000
PARTS = 200
"""Sheets of a workbook or files of an archive that are searched for the table."""
NOTE_ROWS = 5_000
"""Rows of titles and notes in and above a table."""


def file_bytes(path: Path, limit: int = FILE_BYTES) -> bytes:
    """A file's contents. The message of an error leaves out the path, which the caller adds."""
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file.")
        if not path.exists():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"there is no such file. {nearest(path.name, beside) if beside else ''}".strip())
        if path.stat().st_size <= limit:
            if path.is_file():
                return path.read_bytes()
            # A pipe has no size.
            with path.open("rb") as stream:
                if len(data := stream.read(limit + 1)) <= limit:
                    return data
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}). Check its permissions.") from None
    raise InputError(f"the file is above the limit of {limit // MEGABYTE:,} MB. Split it or trim it.")


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > unpacked_limit(packed):
        raise InputError(
            f"the file unpacks to more than {unpacked_limit(packed) // MEGABYTE:,} MB, the limit for its "
            "size. If it is a real table, save it as plain CSV."
        )


def unpacked_limit(packed: int) -> int:
    return min(UNPACKED_BYTES, max(SMALL_BYTES, PACKING_RATIO * packed))


def check_shape(rows: int, columns: int) -> None:
    check_count(rows, ROWS, "rows")
    check_count(columns, COLUMNS, "columns")
    check_count(rows * columns, CELLS, "cells")


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"there are more than {limit:,} {what}, which is the limit. Trim or split the file.")
