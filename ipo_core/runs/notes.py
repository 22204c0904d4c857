"""The table `notes`, in which a note that repeats is one row."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ipo_core.errors import Note
from ipo_core.severity import SEVERITIES
from ipo_core.study.preparation import Study

Occurrence = tuple[str, Any, Note]
"""A strategy's name, or an empty one for the study; a date, a point or None; and the note."""

_DATE, _NUMBER = r"\d{4}-\d\d-\d\d", r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?%?"
# The first alternative passes over the user's own words, which messages put in quotes.
_FIGURE = re.compile(rf"(?<!\w)'[^']*'|(?<![\w.-])({_DATE}|{_NUMBER})(?!\.?\w)")


def study_notes(study: Study) -> list[Occurrence]:
    return [("", None, note) for note in study.notes]


def note_table(study: Study, occurrences: Iterable[Occurrence], key: str | None = None) -> pd.DataFrame:
    """`key` is `date` or `point`. That column has a row's first occurrence, and its plural has them all.

    A strategy's notes that differ only in their figures are one row, which gives each figure's range.
    """
    assets = {name for case in study.cases for name in case.market.universe.assets}
    in_names = set(_FIGURE.findall(" ".join(assets).replace("'", " ")))
    groups: dict[tuple[str, str, tuple[str, ...]], list[tuple[Any, list[str]]]] = defaultdict(list)
    for strategy, at, (kind, message) in occurrences:
        words, figures = ((message,), []) if at is None else _split(message, in_names)
        groups[strategy, kind, words].append((at, figures))
    rows = []
    for (strategy, kind, words), repeats in groups.items():
        ranges = map(_range, zip(*(figures for _, figures in repeats), strict=True))
        message = "".join(text + figure for text, figure in zip(words, (*ranges, ""), strict=True))
        when = sorted({at for at, _ in repeats if at is not None})
        every = " ".join(str(at)[: len("2020-01-31")] for at in when)
        rows.append((strategy, min(when, default=None), kind, message, SEVERITIES[kind], len(repeats), every))
    columns = ["strategy", "at", "kind", "message", "severity", "count", "every"]
    table = pd.DataFrame(rows, columns=columns).astype({"count": int})
    if key is None:
        return table.drop(columns=["at", "every"])
    table = table.astype({"at": "datetime64[ns]" if key == "date" else "Int64"})
    return table.rename(columns={"at": key, "every": f"{key}s"})


def _split(message: str, in_names: set[str]) -> tuple[tuple[str, ...], list[str]]:
    """The words around a message's figures, and the figures. A number in an asset's name is a word."""
    found = [match for match in _FIGURE.finditer(message) if match[1] and match[1] not in in_names]
    ends = [0, *(end for match in found for end in match.span()), len(message)]
    words = (message[start:end] for start, end in zip(ends[::2], ends[1::2], strict=True))
    return tuple(words), [match[1] for match in found]


def _range(figures: Sequence[str]) -> str:
    def size(figure: str) -> float:
        return float(re.sub(r"[,%]|(?<=\d)-", "", figure))

    low, high = min(figures, key=size), max(figures, key=size)
    return low if low == high else f"{low} to {high}"
