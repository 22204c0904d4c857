"""The backtest flow: scenarios fan out by date, then each strategy's chain of decisions is one task."""

from collections.abc import Callable
from functools import partial

from prefect import flow

from ipo_core.runs.backtest import collect_backtest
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
from ipo_tasks.store import cache


@flow(name="backtest", flow_run_name=run_name, persist_result=False)
def backtest(
    experiment: ExperimentField = "",
    data: DataField = "",
    out: OutField = "",
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
    timezone: TimezoneField = "",
) -> str:
    """Rolling out-of-sample backtests: how each strategy would have done, after costs."""
    return run_job("backtest", _work, experiment, data, out, workers, dask, fresh, timezone)


def _work(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    study = plan.study
    files = {case: fanout.cache.file("backtest", pieces.case_key(case)) for case in study.cases}
    drawn = draw_ahead(study, [case for case, file in files.items() if not cache.holds(file)], fanout)
    steps = [
        Step(
            "backtest",
            case.name,
            partial(pieces.simulate, case, drawn[case.name]),
            strategies=[case.name],
            file=file,
            ticks=len(case.rows),
        )
        for case, file in files.items()
        if case.name not in fanout.failures
    ]
    records = fanout.stage("Backtesting", steps, until=0.9)
    return partial(collect_backtest, study, {step.strategies[0]: record for step, record in records.items()})
