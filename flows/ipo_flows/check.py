"""The check flow."""

from prefect import flow

from ipo_flows.running.fields import (
    AsOfField,
    DataField,
    ExperimentField,
    HoldingsField,
    LabelField,
    MaxAgeField,
    OutField,
    StrategyField,
    TimezoneField,
)
from ipo_flows.running.flow import run_from_form, run_name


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
    label: LabelField = "",
) -> str:
    """Tests a real book against the mandate."""
    options = {"holdings": holdings.strip(), "strategy": strategy.strip(), "max_age": max_age, "as_of": as_of}
    return run_from_form("check", experiment, data, out, timezone, 1, "", False, label=label, **options)
