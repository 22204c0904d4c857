"""What a projection keeps of its paths: a few numbers for each year."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipo_core.analysis.cash_calls import window_starts, worst_call
from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note
from ipo_core.projection.contribution import missing_contribution
from ipo_core.study.case import Case
from ipo_core.study.paths import Outcomes


class Yearly(NamedTuple):
    """One strategy's. The first five are (paths, years + 1)."""

    wealth: Floats
    value: Floats
    funding_ratio: Floats
    lowest: Floats
    """Of the funding ratio on any date so far, or without liabilities of wealth."""
    has_run_out: Bools
    worst_cash_call: Floats
    """(paths,): in any twelve months, as a share of wealth."""
    buffers: Floats
    """(paths, 2): the most that the hedges took from the pool, in the first year and in all."""
    costs: Floats
    """(paths,): of trading, as a share of wealth a year."""
    missing: Floats
    """(paths,): the `missing_contribution`."""
    first_assets: Floats
    """(1, assets): the weights after the first trade, on the first path."""
    notes: Sequence[tuple[Note, int]]
    """The first of each kind, with the number of runs of the ledger that had that kind."""

    @classmethod
    def of(cls, case: Case, run: Outcomes) -> "Yearly":
        settings, first = case.variant.experiment.projection, case.rows[0]
        years = case.market.calendar.anniversaries(first, settings.years) - first
        watched = run.funding_ratio if case.references.liabilities else run.wealth
        unit = np.where(run.wealth > 0, run.wealth, np.inf)
        kinds = ({note.kind: note for note in reversed(notes)} for notes in run.notes)
        return cls(
            run.wealth[:, years],
            run.value[:, years],
            run.funding_ratio[:, years],
            np.fmin.accumulate(watched, axis=1)[:, years],
            run.after_flows[:, years] <= 0,
            worst_call(run.settled / unit, window_starts(case.market, first, case.last_row, 12)),
            np.maximum.accumulate(run.drain, axis=1)[:, years[[1, -1]]],
            (run.costs / unit).sum(axis=1) / settings.years,
            missing_contribution(case, run),
            run.first_assets[:1],
            _counted([(note, 1) for own in kinds for note in own.values() if note.kind != "out_of_money"]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Yearly"]) -> "Yearly":
        *arrays, first_assets, notes = zip(*parts, strict=True)
        every = _counted([each for own in notes for each in own])
        return cls._make([*map(np.concatenate, arrays), first_assets[0], every])

    @property
    def paths(self) -> int:
        return len(self.wealth)


def _counted(notes: Sequence[tuple[Note, int]]) -> list[tuple[Note, int]]:
    firsts, counts = dict[str, Note](), Counter[str]()
    for note, count in notes:
        firsts.setdefault(note.kind, note)
        counts[note.kind] += count
    return [(note, counts[kind]) for kind, note in firsts.items()]
