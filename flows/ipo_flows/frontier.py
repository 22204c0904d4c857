"""The frontier flow: it fans out by strategy, then by runs of neighbouring targets."""

from collections.abc import Callable
from functools import partial

from prefect import flow

from ipo_core.runs.frontier import collect_frontier
from ipo_core.runs.result import Result
from ipo_flows.running.drawing import draw_ahead
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.fields import (
    DaskField,
    DataField,
    ExperimentField,
    FreshField,
    OutField,
    TimezoneField,
    WorkersField,
)
from ipo_flows.running.job import run_job, run_name
from ipo_flows.running.plan import Plan
from ipo_tasks import pieces
from ipo_tasks.steps import Step


@flow(name="frontier", flow_run_name=run_name, persist_result=False)
def frontier(
    experiment: ExperimentField = "",
    data: DataField = "",
    out: OutField = "",
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
    timezone: TimezoneField = "",
) -> str:
    """Efficient frontiers at one date: what to hold and hedge at each level of risk."""
    return run_job("frontier", _work, experiment, data, out, workers, dask, fresh, timezone)


def _work(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    study = plan.study
    drawn = draw_ahead(study, study.cases, fanout)
    opening = {}
    for case in study.cases:
        if case.name not in fanout.failures:
            call = partial(pieces.open_frontier, case, drawn[case.name])
            file = fanout.cache.file("frontier", pieces.case_key(case))
            opening[Step("frontier", case.name, call, strategies=[case.name], file=file)] = case
    solved, runs = {}, []
    for step, (done, left) in fanout.stage("Solving", list(opening), until=0.6).items():
        case, first = opening[step], 0
        solved[case.name] = done
        for targets in left:
            subject = f"{first} to {first + len(targets) - 1} of {case.name}"
            solve = partial(pieces.solve, case, drawn[case.name], targets)
            file = fanout.cache.file("points", pieces.case_key(case), targets)
            runs.append(Step("points", subject, solve, strategies=[case.name], file=file))
            first += len(targets)
    for step, piece in fanout.stage("Solving", runs, until=0.9).items():
        solved[step.strategies[0]].append(piece)
    return partial(collect_frontier, study, {name: solved[name] for name in solved.keys() - fanout.failures})
