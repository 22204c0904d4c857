"""The projection flow."""

from prefect import flow

from ipo_flows.running.fields import (
    DaskField,
    DataField,
    ExperimentField,
    FreshField,
    LabelField,
    OutField,
    StartingBookField,
    TimezoneField,
    WorkersField,
)
from ipo_flows.running.flow import run_from_form, run_name


@flow(name="project", flow_run_name=run_name, persist_result=False)
def project(
    experiment: ExperimentField = "",
    holdings: StartingBookField = "",
    data: DataField = "",
    out: OutField = "",
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
    timezone: TimezoneField = "",
    label: LabelField = "",
) -> str:
    """What may happen: each strategy through many futures, with its funding ratio and its need for cash."""
    return run_from_form(
        "project",
        experiment,
        data,
        out,
        timezone,
        workers,
        dask,
        fresh,
        label=label,
        holdings=holdings.strip(),
    )
