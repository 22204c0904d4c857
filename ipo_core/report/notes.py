"""A result's notes in words: the grave ones that lead, and the section that has them all."""

from collections.abc import Iterator

import pandas as pd

from ipo_core.errors import some
from ipo_core.report.blocks import Block, Section, Table, counted, listed
from ipo_core.report.labels import named
from ipo_core.severity import SEVERITIES
from ipo_core.study.result import StudyResult

_MOST_FAILURES = 10


def _by_kind(notes: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The gravest first."""
    own = dict(iter(notes.groupby("kind")))
    return ((kind, own[kind]) for kind in SEVERITIES if kind in own)


def failed(result: StudyResult) -> pd.DataFrame:
    """The note of each strategy that failed."""
    return result.notes[result.notes["kind"] == "strategy_failed"]


def alerts(result: StudyResult) -> list[str]:
    """A line for each cause of a strategy's failure, then one for each other grave kind."""
    causes = [
        f"{named(own['strategy'])} failed, and no table or chart has its results. {cause}"
        for cause, own in failed(result).groupby("message", sort=False)
    ]
    lines = causes[:_MOST_FAILURES]
    if more := len(causes) - len(lines):
        lines.append(f"The notes have {counted(more, 'more failure')}.")
    grave = result.notes[result.notes["severity"] == "grave"].drop(failed(result).index)
    lines += [_in_one_line(own) for _, own in _by_kind(grave)]
    return [" ".join(line.split()) for line in lines]


def _in_one_line(notes: pd.DataFrame) -> str:
    """Who had these notes of one kind, and when, with the commonest of their messages."""
    where = ", ".join(filter(None, (named(filter(None, notes["strategy"].unique()), 3), _when(notes))))
    message = notes["message"].iloc[notes["count"].argmax()]
    if others := notes["message"].nunique() - 1:
        message += f" That is one case: the notes have {counted(others, 'other')}."
    return f"{where[0].upper()}{where[1:]}: {message}" if where else message


def tally(result: StudyResult) -> str:
    """The kinds, each with how often it occurred. Empty without notes."""
    return some((f"{kind} ({own['count'].sum():,})" for kind, own in _by_kind(result.notes)), 12)


def findings(result: StudyResult) -> list[str]:
    kinds = [kind.replace("_", " ") for kind, _ in _by_kind(result.notes)]
    return [f"The run has notes on {listed(kinds)}; see Notes and fallbacks."] if kinds else []


def section(result: StudyResult) -> Section:
    blocks: list[Block] = []
    for kind, own in _by_kind(result.notes):
        rows = [
            (message, listed(same["strategy"].replace("", "all"), 6), same["count"].sum(), _when(same))
            for message, same in own.groupby("message", sort=False)
        ]
        table = Table(pd.DataFrame(rows, columns=["Note", "Strategies", "Times", "When"]), limit=500)
        title = f"{kind.replace('_', ' ').capitalize()} ({SEVERITIES[kind]}, {own['count'].sum():,})"
        blocks.append(Section(title, [table], collapsed=len(rows) > 12))
    return Section(
        "Notes and fallbacks", blocks or ["Nothing was repaired, dropped or replaced by a fallback."]
    )


def _when(notes: pd.DataFrame) -> str:
    """Such as `on 2020-01-31 and 2020-02-29`, `on 40 dates from ... to ...` or `at point 3`."""
    if "points" in notes:
        points = sorted(set(" ".join(notes["points"]).split()), key=int)
        return f"at point{'s' * (len(points) > 1)} {listed(points, 8)}" if points else ""
    dates = sorted(set(" ".join(notes.get("dates", ())).split()))
    if len(dates) > 3:
        return f"on {len(dates):,} dates from {dates[0]} to {dates[-1]}"
    return f"on {listed(dates)}" if dates else ""
