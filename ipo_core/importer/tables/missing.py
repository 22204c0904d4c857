"""Numbers and letters that providers write in place of a missing value."""

import re

import numpy as np

from ipo_core.errors import Note, some
from ipo_core.importer.tables.containers import INFERRED
from ipo_core.importer.tables.grid import quote
from ipo_core.importer.tables.numbers import Numbers
from ipo_core.market.frames import MISSING_CODES

_CRSP_CODES = (-55.0, -66.0, -77.0, -88.0)
"""They count only among returns in decimals."""
HIGHEST_CODE = max(*MISSING_CODES, *_CRSP_CODES)


def blank_missing_codes(above: list[list[str]], columns: list[Numbers], notes: list[Note]) -> None:
    """Codes such as -99.99 are missing where the text `above` names them, or no real value comes near."""
    text = " ".join(" ".join(row[:20]) for row in above)
    declared = sorted({float(code) for code in re.findall(r"(?<![\w.])-99+(?:\.9+)?(?!\d|\.\d)", text)})
    if declared:
        shown = " and ".join(f"{code:g}" for code in declared)
        notes.append(Note(INFERRED, f"{shown} mean missing, as the title says"))
    found = []
    for column in columns:
        codes = []
        if np.fmin.reduce(column.values, initial=0.0) <= HIGHEST_CODE:
            column.values = np.where(np.isin(column.values, declared), np.nan, column.values)
            codes = _undeclared(column.values)
            column.values[np.isin(column.values, codes)] = np.nan
        if every := [*(f"{code:g}" for code in codes), *column.codes]:
            found.append(f"{' and '.join(every)} in {quote(column.name)}")
    if found:
        notes.append(Note("missing_codes", f"codes are taken for missing values: {some(found)}"))


def _undeclared(values: np.ndarray) -> list[float]:
    rest = values[~np.isin(values, (*MISSING_CODES, *_CRSP_CODES))]
    lowest, highest = np.fmin.reduce(rest, initial=0.0), np.fmax.reduce(rest, initial=0.0)
    known = (*MISSING_CODES, *(_CRSP_CODES if lowest >= -1 and highest < 20 else ()))
    return [code for code in known if lowest > 0.8 * code and code in values]
