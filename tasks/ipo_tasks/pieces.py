"""The computations that workers run, and the keys under which their answers are kept."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ipo_core.backtest.record import BacktestRecord
from ipo_core.plugins.kinds import UserBlock
from ipo_core.runs.backtest import Chain
from ipo_core.runs.frontier import FrontierSegment, cut, solve_piece
from ipo_core.scenarios.tree import Scenarios
from ipo_core.study.case import Case
from ipo_tasks.execution.ticks import tick
from ipo_tasks.store import cache


def draw_key(case: Case, run: str) -> tuple[object, ...]:
    """What a case's scenarios depend on, besides the date. `run` is a token that no other run has."""
    unknown = _only_in(run, case.variant.strategy.scenarios)
    return (case.market.digest, case.market.source, case.source and case.source.key, unknown)


def case_key(case: Case, run: str) -> tuple[object, ...]:
    """What a case's decisions depend on."""
    settings = case.variant.experiment.to_dict() | {"name": ""}
    return (*draw_key(case, run), settings, case.schedule, case.flows.key, _only_in(run, case.model))


def _only_in(run: str, block: object) -> str:
    """A user's function may read any file, module or variable, so no other run may use what it made."""
    return run if isinstance(block, UserBlock) else ""


def keep(file: Path, call: Callable[[], Any]) -> None:
    cache.store(file, call())


def draw(case: Case, files: Mapping[int, Path]) -> None:
    """Draws the scenarios of some rows, each into its file."""
    for row, file in files.items():
        if not cache.holds(file):
            cache.store(file, case.scenarios(row))
        tick()


def _scenarios(case: Case, row: int, drawn: Mapping[int, Path]) -> Scenarios | None:
    return cache.load(drawn[row]) if row in drawn else case.scenarios(row)


def simulate(case: Case, drawn: Mapping[int, Path]) -> BacktestRecord:
    chain = Chain(case)
    for row in case.rows:
        chain.step(row, _scenarios(case, row, drawn))
        tick()
    return chain.finish()


def open_frontier(
    case: Case, drawn: Mapping[int, Path]
) -> tuple[list[FrontierSegment], list[list[float | None]]]:
    """The pieces solved and the runs of targets left: a frontier of one run is solved at once."""
    scenarios = _scenarios(case, case.last_row, drawn)
    assert scenarios is not None
    runs = cut(case, scenarios)
    return ([solve_piece(case, scenarios, runs[0])], []) if len(runs) == 1 else ([], runs)


def solve(case: Case, drawn: Mapping[int, Path], targets: list[float | None]) -> FrontierSegment:
    scenarios = _scenarios(case, case.last_row, drawn)
    assert scenarios is not None
    return solve_piece(case, scenarios, targets)


def tables_of(pickled_result: bytes, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    tables = pickle.loads(pickled_result).tables
    return {name: tables[name] for name in names}
