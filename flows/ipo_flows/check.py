"""The check flow."""

from prefect import flow

from ipo_flows.running.fields import (
    AsOfField,
    DataField,
    ExperimentField,
    HoldingsField,
    MaxAgeField,
    OutField,
    StrategyField,
    TimezoneField,
)
from ipo_flows.running.job import run_job, run_name


@flow(name="check", flow_run_name=run_name, persist_result=False)
def check(
    experiment: ExperimentField = "",
    holdings: HoldingsField = "",
    strategy: StrategyField = "",
    data: DataField = "",
    out: OutField = "",
    max_age: MaxAgeField = None,
    timezone: TimezoneField = "",
    as_of: AsOfField = "",
) -> str:
    """Tests a real book against the mandate."""
    options = {"holdings": holdings.strip(), "strategy": strategy.strip(), "max_age": max_age, "as_of": as_of}
    return run_job("check", experiment, data, out, 0, "", False, timezone, **options)
