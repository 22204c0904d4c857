"""The one way that CSV is written: exact numbers, ISO dates, and text that stays text."""

import re
from typing import Any

import pandas as pd

# Apostrophes count too, so that guarding can be undone for every text.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guarded(cell: Any) -> Any:
    """Text that a spreadsheet would run gets an apostrophe in front (OWASP, "CSV Injection")."""
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


def unguarded(text: str) -> str:
    """The inverse of `guarded`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    """A table as CSV with LF line ends. The index is written only if it has a name or holds dates."""
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index(names=frame.index.name or "date", allow_duplicates=True)
    elif any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    safe = frame.copy(deep=False)
    for at, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.StringDtype):  # a few names, many times over
            codes, texts = pd.factorize(frame.iloc[:, at], use_na_sentinel=False)
            safe.isetitem(at, pd.array([guarded(text) for text in texts], dtype=object).take(codes))
        elif dtype.kind == "O":
            safe.isetitem(at, pd.array([guarded(cell) for cell in frame.iloc[:, at]], dtype=object))
    safe.columns = pd.Index([guarded(name) for name in frame.columns])
    return safe.to_csv(index=False, header=header, lineterminator="\n", date_format="%Y-%m-%d")
