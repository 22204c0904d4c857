"""How large an input may be. Each limit is far above real use and is tested before the work it bounds."""

from ipo_core.errors import InputError
from ipo_core.files import MEGABYTE

UNPACKED_BYTES = 1024 * MEGABYTE
PACKING_RATIO = 200
"""Largest unpacked size over packed size, for contents above `SMALL_BYTES`. Real tables stay under 50."""
SMALL_BYTES = 16 * MEGABYTE
LINE_LETTERS = 4_000_000
ROWS = 20_000_000
COLUMNS = 50_000
CELLS = 200_000_000
SHEET_CELLS = 30_000_000
DATES = 200_000
PARTS = 200
"""Sheets of a workbook or files of an archive that are searched for the table."""
NOTE_ROWS = 5_000
"""Rows of titles and notes in and above a table."""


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
