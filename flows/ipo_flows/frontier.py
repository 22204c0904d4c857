"""The frontier flow."""

from prefect import flow

from ipo_flows.running.fields import (
    DaskField,
    DataField,
    ExperimentField,
    FreshField,
    LabelField,
    OutField,
    TimezoneField,
    WorkersField,
)
from ipo_flows.running.flow import run_from_form, run_name


@flow(name="frontier", flow_run_name=run_name, persist_result=False)
def frontier(
    experiment: ExperimentField = "",
    data: DataField = "",
    out: OutField = "",
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
    timezone: TimezoneField = "",
    label: LabelField = "",
) -> str:
    """Efficient frontiers at one date: what to hold and hedge at each level of risk."""
    return run_from_form("frontier", experiment, data, out, timezone, workers, dask, fresh, label=label)
