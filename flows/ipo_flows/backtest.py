"""The backtest flow."""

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


@flow(name="backtest", flow_run_name=run_name, persist_result=False)
def backtest(
    experiment: ExperimentField = "",
    data: DataField = "",
    out: OutField = "",
    workers: WorkersField = 0,
    dask: DaskField = "",
    fresh: FreshField = False,
    timezone: TimezoneField = "",
    label: LabelField = "",
) -> str:
    """Rolling out-of-sample backtests: how each strategy would have done, after any costs."""
    return run_from_form("backtest", experiment, data, out, timezone, workers, dask, fresh, label=label)
