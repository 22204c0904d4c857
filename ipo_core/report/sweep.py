"""Charts of some figures over a sweep's values."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ipo_core.experiment.variant import shown
from ipo_core.report import parameters
from ipo_core.report.blocks import Axis, Block, Chart, Section, Series
from ipo_core.report.labels import LABELS, MOST_CHARTED, Label, named
from ipo_core.study.case import Case

_MOST_WITH_INTERVALS = 3


def section(
    cases: Sequence[Case], figures: Mapping[Label, pd.DataFrame], remark: str, leads: pd.Series | None = None
) -> Section:
    """`figures` are indexed by strategy, with a `value` and perhaps its `low` and `high`. So are `leads`."""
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
    by_lead = [] if leads is None else list(_by_lead(cases, leads))
    return Section("The sweep", [*by_lead, *blocks, remark] if blocks else [])


def _by_lead(cases: Sequence[Case], leads: pd.Series) -> Iterator[Block]:
    """For each strategy of the file that is not always its own benchmark."""
    names = dict.fromkeys(case.variant.strategy.name for case in cases if leads[case.name])
    for name in list(names)[:MOST_CHARTED]:
        own = {case.name: case.variant.swept for case in cases if case.variant.strategy.name == name}
        values = pd.DataFrame(
            [{key: shown(value) for key, value in each.items()} for each in own.values()], list(own)
        )
        label = Label(f"Lead of {named([name])} a year", LABELS["lead"].format)
        yield from parameters.tables(values, leads[list(own)], label, shaded=True)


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
