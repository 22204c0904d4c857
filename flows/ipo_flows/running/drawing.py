"""Scenarios do not depend on the book, so they fan out by date and are shared between strategies."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from ipo_core.study.case import Case
from ipo_core.study.preparation import Study
from ipo_flows.running.fanout import Fanout
from ipo_tasks import pieces
from ipo_tasks.steps import Step

_DATES_A_BLOCK = 12


def draw_ahead(study: Study, wanted: Sequence[Case], fanout: Fanout) -> dict[str, dict[int, Path]]:
    """The file of each row's scenarios, by strategy. Those quicker drawn than read have none."""
    drawn: dict[str, dict[int, Path]] = {case.name: {} for case in study.cases}
    steps, needed = [], set(wanted)
    for group in study.sharing():
        case, names = group[0], [each.name for each in group if each in needed]
        if not names or case.source is None or case.source.generator.quick:
            continue
        key = pieces.draw_key(case, fanout.token)
        files = {
            row: fanout.cache.file("scenarios", key, row, case.schedule.horizon(row)) for row in case.rows
        }
        drawn |= dict.fromkeys(names, files)
        for rows in _blocks(case):
            block = {row: files[row] for row in rows}
            dates = " to ".join(dict.fromkeys(str(case.market.date_at(row)) for row in (rows[0], rows[-1])))
            subject, call = f"{case.source.generator.kind}, {dates}", partial(pieces.draw, case, block)
            steps.append(
                Step("draw", subject, call, strategies=names, fills=[*block.values()], ticks=len(rows))
            )
    fanout.stage("Drawing scenarios", steps, until=0.4)
    return drawn


def _blocks(case: Case) -> list[list[int]]:
    """Runs of rows. Those that share a fit stay together, so that it is made once."""
    assert case.source
    blocks: list[list[int]] = []
    for _, rows in groupby(case.rows, case.source.fit_row):
        if not blocks or len(blocks[-1]) >= _DATES_A_BLOCK:
            blocks.append([])
        blocks[-1] += rows
    return blocks
