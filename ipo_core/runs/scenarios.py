"""Each strategy's scenarios at one date, with the checks on them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ipo_core.experiment.experiment import Experiment
from ipo_core.market.market import Market
from ipo_core.runs.notes import note_table, study_notes
from ipo_core.runs.result import Result
from ipo_core.runs.stability import ScenarioTables, stability_of
from ipo_core.runs.steps import Executor, Step
from ipo_core.runs.threads import one_thread
from ipo_core.runs.tuning import as_chosen
from ipo_core.scenarios.checks.arbitrage import Instruments, find_arbitrage
from ipo_core.scenarios.checks.diagnostics import compared, data_tests
from ipo_core.scenarios.checks.stability import Stability
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.generator import Windowed
from ipo_core.scenarios.tree import Scenarios, Stage
from ipo_core.study.case import Case, Draw
from ipo_core.study.preparation import Study, prepare, sharing


def checked_scenarios(study: Study, executor: Executor, *, stability: bool = False) -> Result:
    """One step for each distinct set, and one for each strategy's test of stability."""
    study = as_chosen(study, executor)
    groups = [group for group in sharing(study.cases) if group[0].source]
    sets = [Step("scenarios", group, partial(_described, group)) for group in groups]
    done = executor.run("Checking scenarios", sets).values()
    described = {name: tables for each in done for name, tables in each.items()}
    settings = study.experiment.stability or (Stability() if stability else None)
    tests = [
        Step("stability", [case], partial(stability_of, case, settings), key=settings, dates=0)
        for case in study.cases
        if settings and case.name in described
    ]
    stable = {step.cases[0].name: tables for step, tables in executor.run("Testing stability", tests).items()}
    return _collected(study, {name: described[name] for name in described.keys() - executor.failures}, stable)


def _described(group: Sequence[Case], draw: Draw) -> dict[str, ScenarioTables]:
    """The scenarios that a group of cases shares, and their diagnostics, by case name."""
    source, row = group[0].source, group[0].last_row
    scenarios = draw(group[0], row)
    assert source and scenarios
    market = source.market.until(row).select(scenarios.subset)
    stages = [stage.of(scenarios.subset) for stage in scenarios.stages]
    tables, past = {"scenarios": scenarios.frame(source.market.universe), **scenarios.tables}, None
    if isinstance(source.generator, Windowed):
        history = source.history(row)[0]
        past, tables["data_tests"] = Stage.flat(history.returns(scenarios.horizon)), data_tests(history)
    tables |= compared(market.universe.variables, stages[0], past)
    tables["parameters"] = _parameters(scenarios)
    tables |= scenarios.fitted.diagnostics()
    pieces = {}
    for case in group:
        if isinstance(source.generator, Drawn):  # it has tested its nodes already, unless told not to
            notes = case.model.scenario_notes(scenarios, case.mandate)
            pieces[case.name] = ScenarioTables(tables, scenarios.notes + notes)
            continue
        instruments = Instruments.of(market, scenarios.horizon)
        with case.running():
            findings = find_arbitrage(stages, instruments, case.model.later_pricing())
            notes, found = findings.report()
        pieces[case.name] = ScenarioTables(tables | found, scenarios.notes + notes)
    return pieces


def _parameters(scenarios: Scenarios) -> pd.DataFrame:
    """The fit's tables of any shape as one, with a row a cell: numbers in `value`, the rest in `text`."""
    cells = [
        (title, row, name, *((np.nan, cell) if isinstance(cell, str) else (float(cell), "")))
        for title, table in scenarios.fitted.parameters().items()
        for row, values in enumerate(table.itertuples(index=False))
        for name, cell in zip(table.columns, values, strict=True)
    ]
    return pd.DataFrame(cells, columns=["table", "row", "name", "value", "text"])


def _collected(
    study: Study, described: Mapping[str, ScenarioTables], stable: Mapping[str, ScenarioTables]
) -> Result:
    """The result, from each case's pieces. Cases that are missing are left out."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    notes = study_notes(study)
    for case in study.cases:
        if case.name not in described:
            continue
        notes += [(case.name, None, note) for note in case.notes]
        for piece in (described[case.name], stable.get(case.name, ScenarioTables({}))):
            notes += [(case.name, None, note) for note in piece.notes]
            for name, table in piece.tables.items():
                label = pd.DataFrame({"strategy": case.name}, index=table.index)
                parts[name].append(pd.concat([label, table], axis=1))
    tables = {
        name: pd.concat([table for table in found if len(table)] or found[:1], ignore_index=True)
        for name, found in parts.items()
    }
    return Result(study, tables | {"notes": note_table(study, notes)})


@one_thread()
def run_scenarios(experiment: Experiment, *, market: Market | None = None, stability: bool = False) -> Result:
    """The scenarios at `frontier.as_of`, in this process. The result has `.scenarios` and their diagnostics.

    `stability`, like the experiment's block of that name, also tests how many scenarios are needed.
    """
    return checked_scenarios(prepare(experiment, "scenarios", market), Executor(), stability=stability)
