"""The rebalance flow."""

from prefect import flow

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
    return run_job("rebalance", experiment, data, out, 0, "", False, timezone, **options)
