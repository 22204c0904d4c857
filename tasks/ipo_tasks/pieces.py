"""A step as a worker gets it: with the cache that holds its value and its scenarios."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any

from ipo_core.plugins.kinds import UserBlock
from ipo_core.runs.steps import Step
from ipo_core.runs.threads import one_thread
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.case import Case, Draw
from ipo_tasks.store.cache import Cache
from ipo_tasks.store.fingerprint import file_digest

_DATES_A_BLOCK = 12


class Pieces:
    """One run's view of the cache. It is sent to the workers with each step."""

    def __init__(self, *, fresh: bool) -> None:
        """With `fresh`, it finds only what this run has made."""
        self._run = secrets.token_hex()
        self.cache = Cache(self._run if fresh else "")
        self.progress = self.cache.folder / f"progress-{self._run}"
        """Workers add a byte to this file for each date that they begin."""

    def dates_begun(self) -> int:
        with suppress(FileNotFoundError):  # `ipo cache clear` has taken it
            return self.progress.stat().st_size
        return 0

    def holds(self, step: Step[Any]) -> bool:
        return step.key is not None and self.cache.holds(self._step_key(step))

    def value(self, step: Step[Any]) -> Any:
        """From the cache, or else computed."""
        compute = partial(step.run, self._scenarios)
        return compute() if step.key is None else self.cache.get(self._step_key(step), compute)

    def value_in_worker(self, step: Step[Any]) -> Any:
        with one_thread():
            return self.value(step)

    def draws_for(self, steps: Sequence[Step[Any]]) -> list[Step[None]]:
        """Steps that draw the scenarios which these will read, by blocks of dates.

        Scenarios do not depend on the book, so they fan out by date and strategies share them.
        """
        sharing: dict[object, dict[Case, None]] = {}
        for case in (case for step in steps if step.dates for case in step.cases if _is_slow_to_draw(case)):
            sharing.setdefault(tuple(map(case.scenarios_key, case.rows)), {})[case] = None
        draws: list[Step[None]] = []
        for cases in map(list, sharing.values()):
            case = cases[0]
            assert case.source
            missing = [row for row in case.rows if not self.cache.holds(self._scenarios_key(case, row))]
            for rows in _blocks(case, missing):
                dates = " to ".join(
                    dict.fromkeys(str(case.market.date_at(row)) for row in (rows[0], rows[-1]))
                )
                name, call = f"{case.source.generator.kind}, {dates}", partial(_draw_all, case, rows)
                draws.append(Step("draw", cases, call, subject=name, key=None, dates=len(rows)))
        return draws

    def _scenarios(self, case: Case, row: int) -> Scenarios | None:
        with self.progress.open("ab") as progress:
            progress.write(b".")
        draw = partial(case.scenarios, row)
        return self.cache.get(self._scenarios_key(case, row), draw) if _is_slow_to_draw(case) else draw()

    def _scenarios_key(self, case: Case, row: int) -> tuple[object, ...]:
        return *case.scenarios_key(row), self._unless_built_in(case.variant.strategy.scenarios)

    def _step_key(self, step: Step[Any]) -> tuple[object, ...]:
        return step.kind, step.key, *map(self._case_key, step.cases)

    def _case_key(self, case: Case) -> tuple[object, ...]:
        settings = case.variant.experiment.to_dict() | {"name": case.name}
        scenarios = self._scenarios_key(case, case.rows[0])
        return (
            scenarios,
            settings,
            case.schedule,
            case.flows.key,
            (path := case.variant.experiment.backtest.holdings) and case.opening and file_digest(path),
            case.references.key,
            self._unless_built_in(case.model),
        )

    def _unless_built_in(self, block: object) -> str:
        """A user's function may read any file, module or variable, so no other run may use what it made."""
        return self._run if isinstance(block, UserBlock) else ""


def _is_slow_to_draw(case: Case) -> bool:
    """Other scenarios are quicker drawn than read."""
    return case.source is not None and not case.source.generator.quick


def _draw_all(case: Case, rows: list[int], draw: Draw) -> None:
    for row in rows:
        draw(case, row)


def _blocks(case: Case, rows: list[int]) -> list[list[int]]:
    """Rows that share a fit stay together, so that it is made once."""
    assert case.source
    blocks: list[list[int]] = []
    for _, fitted_together in groupby(rows, case.source.fit_row):
        if not blocks or len(blocks[-1]) >= _DATES_A_BLOCK:
            blocks.append([])
        blocks[-1] += fitted_together
    return blocks
