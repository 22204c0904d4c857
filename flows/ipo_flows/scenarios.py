"""The scenarios flow: one task for each distinct set, and one for each strategy's stability test."""

from collections.abc import Callable
from functools import partial

from prefect import flow

from ipo_core.runs.result import Result
from ipo_core.runs.scenarios import collect_scenarios, describe, stability_settings
from ipo_core.runs.stability import stability_of
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.fields import (
    DaskField,
    DataField,
    ExperimentField,
    FreshField,
    OutField,
    StabilityField,
    TimezoneField,
    WorkersField,
)
from ipo_flows.running.job import run_job, run_name
from ipo_flows.running.plan import Plan
from ipo_tasks import pieces
from ipo_tasks.steps import Step


@flow(name="scenarios", flow_run_name=run_name, persist_result=False)
def scenarios(
    experiment: ExperimentField = "",
    data: DataField = "",
    out: OutField = "",
    stability: StabilityField = False,
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
    timezone: TimezoneField = "",
) -> str:
    """Each strategy's scenarios at one date, with checks of them against history."""
    return run_job(
        "scenarios", _work, experiment, data, out, workers, dask, fresh, timezone, stability=stability
    )


def _work(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    study, sets, tests = plan.study, [], []
    settings = stability_settings(study.experiment, plan.options["stability"])
    for group in study.sharing():
        if group[0].source is None:
            continue
        names = [case.name for case in group]
        file = fanout.cache.file("described", names, [pieces.case_key(case) for case in group])
        sets.append(
            Step("scenarios", ", ".join(names), partial(describe, group), strategies=names, file=file)
        )
        if settings is None:
            continue
        for case in group:
            file = fanout.cache.file("stability", pieces.case_key(case), settings)
            call = partial(stability_of, case, settings)
            tests.append(Step("stability", case.name, call, strategies=[case.name], file=file, ticks=10))
    done = fanout.stage("Drawing scenarios", sets + tests, until=0.9)
    described = {
        name: piece
        for step in sets
        for name, piece in done.get(step, {}).items()
        if name not in fanout.failures
    }
    stable = {step.strategies[0]: done[step] for step in tests if step in done}
    return partial(collect_scenarios, study, described, stable)
