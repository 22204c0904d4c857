"""Charts of some figures over a sweep's values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.experiment.sweep import shown
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series
from ipo_core.report.labels import MOST_CHARTED, Label
from ipo_core.study.case import Case

_MOST_WITH_INTERVALS = 3


def section(cases: Sequence[Case], figures: Mapping[Label, pd.DataFrame], remark: str) -> Section:
    """`figures` are indexed by strategy, with a `value` and perhaps its `low` and `high`."""
    keys = [
        key for key in cases[0].variant.swept if len({shown(case.variant.swept[key]) for case in cases}) > 1
    ]
    blocks: list[Block] = []
    for key in keys:
        lines = _lines(cases, key, keys)
        values = [case.variant.swept[key] for case in cases]
        numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
        axis = Axis(key, log=numeric and 0 < 50 * min(values) <= max(values))
        caption = f"The first {MOST_CHARTED} of {len(lines):,} lines." if len(lines) > MOST_CHARTED else ""
        for label, table in figures.items():
            with_intervals = "low" in table and len(lines) <= _MOST_WITH_INTERVALS
            series = [
                _series(name, own, key, numeric, table, with_intervals)
                for name, own in list(lines.items())[:MOST_CHARTED]
            ]
            title = f"{label.title} by {key}"
            blocks.append(
                Chart(title, series, axis, label.axis, caption, "" if blocks else "sweep", half=True)
            )
    return Section("The sweep", [*blocks, remark] if blocks else [])


def _lines(cases: Sequence[Case], key: str, keys: list[str]) -> dict[str, list[Case]]:
    """The cases that differ in this key alone, by a name for the rest."""
    lines: dict[str, list[Case]] = {}
    for case in cases:
        others = ",".join(f"{other}={shown(case.variant.swept[other])}" for other in keys if other != key)
        lines.setdefault(case.variant.strategy.name + (f"[{others}]" if others else ""), []).append(case)
    return lines


def _series(
    name: str, cases: list[Case], key: str, numeric: bool, table: pd.DataFrame, intervals: bool
) -> Series:
    if numeric:
        cases = sorted(cases, key=lambda case: case.variant.swept[key])
    x: list[Any] = [case.variant.swept[key] if numeric else shown(case.variant.swept[key]) for case in cases]
    own = table.reindex([case.name for case in cases])
    low, high = (own["low"], own["high"]) if intervals else (None, None)
    return Series(name, np.array(x), own["value"], "line+points" if numeric else "points", low=low, high=high)
