"""The rebalance flow: one task, never cached, since the book and the day are part of its answer."""

from collections.abc import Callable
from functools import partial

from prefect import flow

from ipo_core.runs.rebalance import propose
from ipo_core.runs.result import Result
from ipo_flows.running.fanout import Fanout
from ipo_flows.running.fields import (
    DataField,
    ExperimentField,
    HoldingsField,
    InvestField,
    MaxAgeField,
    OutField,
    StrategyField,
    TimezoneField,
)
from ipo_flows.running.job import run_job, run_name
from ipo_flows.running.plan import Plan
from ipo_tasks.steps import Step


@flow(name="rebalance", flow_run_name=run_name, persist_result=False)
def rebalance(
    experiment: ExperimentField = "",
    holdings: HoldingsField = "",
    strategy: StrategyField = "",
    data: DataField = "",
    out: OutField = "",
    max_age: MaxAgeField = None,
    timezone: TimezoneField = "",
    invest: InvestField = 0.0,
) -> str:
    """Today's orders for a real book. They are proposals: nothing is placed."""
    options = {
        "holdings": holdings.strip(),
        "strategy": strategy.strip(),
        "max_age": max_age,
        "invest": invest,
    }
    return run_job("rebalance", _work, experiment, data, out, 0, "", False, timezone, **options)


def _work(plan: Plan, fanout: Fanout) -> Callable[[], Result]:
    assert plan.rebalance
    name = plan.study.cases[0].name
    step = Step("orders", name, partial(propose, plan.rebalance), strategies=[name])
    done = fanout.stage("Deciding", [step], until=0.9)
    return lambda: done[step]
