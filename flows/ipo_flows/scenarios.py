"""The scenarios flow."""

from prefect import flow

from ipo_flows.running.fields import (
    DaskField,
    DataField,
    ExperimentField,
    FreshField,
    LabelField,
    OutField,
    StabilityField,
    TimezoneField,
    WorkersField,
)
from ipo_flows.running.flow import run_from_form, run_name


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
    label: LabelField = "",
) -> str:
    """Each strategy's scenarios at one date, with checks of them against history."""
    return run_from_form(
        "scenarios", experiment, data, out, timezone, workers, dask, fresh, label=label, stability=stability
    )
