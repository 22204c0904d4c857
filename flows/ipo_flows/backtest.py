"""The backtest flow: scenarios fan out by date, then each strategy's chain of decisions is one task."""

from collections.abc import Callable
from functools import partial

from prefect import flow

from ipo_core.runs.backtest import collect_backtest
from ipo_core.runs.result import Result
from ipo_flows.conduct import conduct, run_name
from ipo_flows.drawing import draw_ahead
from ipo_flows.fanout import Fanout
from ipo_flows.fields import DaskField, DataField, ExperimentField, FreshField, OutField, WorkersField
from ipo_flows.plan import Plan
from ipo_tasks import cache, pieces
from ipo_tasks.steps import Step


@flow(name="backtest", flow_run_name=run_name, persist_result=False)
def backtest(
    experiment: ExperimentField = "",
    data: DataField = "",
    out: OutField = "",
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
) -> str:
    """Rolling out-of-sample backtests: how each strategy would have done, after costs."""
    return conduct("backtest", _work, experiment, data, out, workers, dask, fresh)


def _work(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    study = plan.study
    files = {case: fanout.cache.file("backtest", pieces.case_key(case)) for case in study.cases}
    drawn = draw_ahead(study, [case for case, file in files.items() if not cache.holds(file)], fanout)
    steps = [
        Step(
            "backtest",
            case.name,
            partial(pieces.walk, case, drawn[case.name]),
            strategies=[case.name],
            file=file,
            ticks=len(case.rows),
        )
        for case, file in files.items()
        if case.name not in fanout.failures
    ]
    tracks = fanout.stage("Backtesting", steps, until=0.9)
    return partial(collect_backtest, study, {step.strategies[0]: track for step, track in tracks.items()})
