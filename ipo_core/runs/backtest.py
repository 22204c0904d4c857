"""Rolling out-of-sample backtests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ipo_core.errors import Note
from ipo_core.experiment.experiment import Experiment
from ipo_core.ledger.costs import Paid
from ipo_core.ledger.record import BacktestRecord
from ipo_core.market.market import Market
from ipo_core.runs.evaluation import evaluation_tables
from ipo_core.runs.notes import Occurrence, note_table, study_notes
from ipo_core.runs.result import Result, with_later_tables
from ipo_core.runs.steps import Executor, Step
from ipo_core.runs.tables import LONG_TABLES, RISK_TABLES, DecisionTables
from ipo_core.runs.threads import one_thread
from ipo_core.runs.tuning import Choices, switching, tried
from ipo_core.runs.tuning_tables import rival_notes, rivals_step, tuning_tables
from ipo_core.study.case import Case, Draw
from ipo_core.study.lazy import BATCH, Compressed, LazyTables, LongTable, Source, stacked
from ipo_core.study.policy import ModelPolicy, run_together
from ipo_core.study.preparation import Study, prepare

_UNDIAGNOSED = (
    "wealth",
    "metrics",
    "positions",
    "exposures",
    "intervals",
    "differences",
    "deflated_sharpe",
    "overfitting",
)
_MOST_CELLS, _CELLS_A_DECISION = 5_000_000, 1000
"""Numbers in the scenarios that may wait for their diagnoses: about 150 MB, with what is made of them."""


class _Backtested(NamedTuple):
    """One strategy's outcome, which a sweep holds for every strategy."""

    record: BacktestRecord
    decisions: pd.DataFrame
    notes: list[Occurrence]
    tables: Mapping[str, pd.DataFrame]
    """The others of its decisions."""
    names: tuple[str, ...]
    """Of those."""
    has_risks: bool


def backtest(study: Study, executor: Executor) -> Result:
    """A strategy is never cut in time, since each decision starts from the last one's drifted book.

    Candidates run beside the plain strategies. Then each tuned strategy follows its choices.
    """
    compress, defers = len(study.cases) > BATCH, executor.may_defer and _is_small(study)
    steps = [
        Step(
            "backtest",
            cases,
            partial(_simulated, cases, compress, defers),
            key=compress,
            dates=len(cases[0].rows),
        )
        for cases in executor.batches([case for case in study.cases if not case.tuning])
    ]
    with study.experiment.origin.locating():
        choices, batches = tried(study, executor, "Backtesting", steps)
        later = {each: (_tuned_step(each, compress), rivals_step(each)) for each in choices}
    values: dict[Step[Any], Any]
    values = executor.run("Tuning", [step for pair in later.values() for step in pair]) if later else {}
    done = {name: each for batch in batches.values() for name, each in batch.items()}
    followed, tuned = {}, []
    for each, (own, rivals) in later.items():
        if (name := each.case.name) not in executor.failures:
            notes = [(name, None, note) for note in rival_notes(values[rivals])]
            done[name], followed[name] = values[own]._replace(notes=values[own].notes + notes), each.followed
            tuned.append((each, done[name].record.wealth, values[rivals]))
    cases = [followed.get(case.name, case) for case in study.cases]
    cases = [_as_run(case, done[case.name].record) if case.name in done else case for case in cases]
    study, by_case = replace(study, cases=tuple(cases)), {c: done[c.name] for c in cases if c.name in done}
    result = _collected(study, by_case)
    result = Result(study, result.tables | tuning_tables(study, tuned, result.tables))
    if not defers:
        return result
    has_risks = any(each.in_sample for own in done.values() for each in own.record.decisions.values())
    return with_later_tables(
        result, _UNDIAGNOSED, partial(_diagnosed, study, by_case), [*RISK_TABLES] * has_risks
    )


def _is_small(study: Study) -> bool:
    """All its dates' scenarios fit in memory. A benchmark's `metrics` need the forecasts at once."""
    cells = 0
    for case in study.cases:
        generator = case.variant.strategy.scenarios
        if case.tuning or "benchmark" in case.references.paths or (generator and not generator.is_path):
            return False
        window = (getattr(generator, "window", 0) or case.last_row) if generator else 0
        cells += len(case.rows) * (len(case.market.universe.variables) * window + _CELLS_A_DECISION)
    return len(study.cases) <= BATCH and cells <= _MOST_CELLS


def _diagnosed(study: Study, done: Mapping[Case, _Backtested]) -> Result:
    laid_out = {}
    for case, each in done.items():
        decisions = {row: decision.diagnosed() for row, decision in each.record.decisions.items()}
        each.record.decisions.update(decisions)  # which frees the scenarios
        laid_out[case] = _laid_out(case, each.record, compress=False)
    return _collected(study, laid_out)


def result_of(study: Study, record: BacktestRecord) -> Result:
    """The tables of a study with one case, which has this record."""
    (case,) = study.cases
    return _collected(study, {case: _laid_out(case, record, compress=False)})


def _simulated(cases: Sequence[Case], compress: bool, defers: bool, draw: Draw) -> dict[str, _Backtested]:
    """The cases share their dates and scenarios."""
    records = run_together([ModelPolicy(case, draw, "later" if defers else "now") for case in cases])
    return {case.name: _laid_out(case, each, compress) for case, each in zip(cases, records, strict=True)}


def _tuned_step(choices: Choices, compress: bool) -> Step[Any]:
    case, phases = replace(choices.followed, tuning=None), choices.phases
    cases = list(dict.fromkeys(each for own in phases.values() for each in (own, *own.members)))
    key = compress, tuple(choices.numbers.items()), case.notes
    call = partial(_followed, case, phases, compress)
    return Step("backtest", cases, call, subject=case.name, key=key, dates=len(case.rows))


def _followed(case: Case, phases: Mapping[int, Case], compress: bool, draw: Draw) -> _Backtested:
    policy = switching(phases, draw)
    deciders = {row + case.schedule.lag: each.case for row, each in policy.deciders().items()}
    return _laid_out(case, run_together([policy])[0], compress, deciders)


def _laid_out(
    case: Case, record: BacktestRecord, compress: bool, deciders: Mapping[int, Case] | None = None
) -> _Backtested:
    """`deciders` are a tuned strategy's, by the row of each trade."""
    case, dates = _as_run(case, record), case.market.dates.astype("datetime64[ns]")
    own = DecisionTables("date")
    own.note(case.name, None, case.notes)
    for row, note in (*record.notes, *_reference_notes(case)):
        own.note(case.name, dates[row], [note])
    for row, decision in record.decisions.items():
        at = row - record.first_row
        paid = Paid(*(record.paid[at] / record.wealth[at]).tolist())
        first = {"turnover": record.turnover[at]}
        if lag := case.schedule.lag:
            first["decided"] = dates[row - lag]
        own.add(deciders[row] if deciders else case, row, dates[row], decision, paid, **first)
    tables = own.tables("decisions")
    decisions = tables.pop("decisions")
    keep: Any = Compressed if compress else dict
    record = replace(record, trades=keep(record.trades), decisions=keep(record.decisions))
    return _Backtested(record, decisions, own.notes, keep(tables), tuple(tables), bool(own.risks))


def _collected(study: Study, done: Mapping[Case, _Backtested]) -> Result:
    """`done` lacks the cases that failed."""
    by_name = {case.name: (case, each) for case, each in done.items()}
    notes = [*study_notes(study), *(note for each in done.values() for note in each.notes)]
    tables: dict[str, Source] = {
        "wealth": stacked([_wealth(case, each.record) for case, each in done.items()]),
        "decisions": stacked([each.decisions for each in done.values()]),
    }
    for name in dict.fromkeys(name for each in done.values() for name in each.names):
        having = [case.name for case, each in done.items() if name in each.names]
        rows_of = partial(_rows, by_name, name)
        tables[name] = LongTable(having, rows_of) if name in LONG_TABLES else partial(rows_of, having)
    tables["notes"] = note_table(study, notes, "date")
    tables["binding"] = partial(_bindings, LazyTables(tables))
    risky = [case.name for case, each in done.items() if each.has_risks]
    risks = {name: LongTable(risky, partial(_risk_rows, by_name, name)) for name in RISK_TABLES if risky}
    return Result(study, tables | evaluation_tables(study, [(c, d.record) for c, d in done.items()]) | risks)


def _wealth(case: Case, record: BacktestRecord) -> pd.DataFrame:
    dates = case.market.dates[record.rows].astype("datetime64[ns]")
    return pd.DataFrame(
        {"strategy": case.name, "date": dates, "wealth": record.wealth, "value": record.value}
    )


def _rows(done: Mapping[str, tuple[Case, _Backtested]], table: str, names: Sequence[str]) -> pd.DataFrame:
    return stacked([done[name][1].tables[table] for name in names])


def _risk_rows(
    done: Mapping[str, tuple[Case, _Backtested]], table: str, names: Sequence[str]
) -> pd.DataFrame:
    risks = [
        ((case.name, case.market.dates[row].astype("datetime64[ns]")), case.market.universe, each.risk_parts)
        for case, backtested in map(done.__getitem__, names)
        for row, each in backtested.record.decisions.items()
        if each.risk_parts and each.weights is not None
    ]
    return RISK_TABLES[table](risks, ["strategy", "date"])


def _bindings(tables: LazyTables) -> pd.DataFrame:
    return stacked([_binding(rules) for rules in tables.parts("rules")])


def _binding(rules: pd.DataFrame) -> pd.DataFrame:
    return (
        rules.groupby(["strategy", "rule"], sort=False)
        .agg(
            decisions=("binds", "size"),
            bound=("binds", "sum"),
            share=("binds", "mean"),
            mean_gain_per_point_bp=("gain_per_point_bp", "mean"),
        )
        .reset_index()
    )


def _as_run(case: Case, record: BacktestRecord) -> Case:
    """A fund that ran out of money is judged on the dates that it had."""
    if not record.exhausted:
        return case
    return replace(case, schedule=replace(case.schedule, last_row=record.last_row))


def _reference_notes(case: Case) -> Iterator[tuple[int, Note]]:
    """Where a reference could not hold its own weights. Holidays are recorded for the strategy alone."""
    for name, path in case.references.paths.items():
        if record := path.record:
            own = [(row, note) for row, decision in record.decisions.items() for note in decision.notes]
            for row, (kind, message) in (*record.notes, *own):
                if row < case.last_row and not kind.endswith("_closed"):
                    yield row, Note(kind, f"In the {name}: {message}")


@one_thread()
def run_backtest(experiment: Experiment, *, market: Market | None = None) -> Result:
    """Every strategy's backtest, in this process. The result has `.wealth`, `.positions` and `.metrics`."""
    return backtest(prepare(experiment, "backtest", market), Executor())
