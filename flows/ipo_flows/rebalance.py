"""The rebalance flow."""

from prefect import flow

from ipo_flows.running.fields import (
    AcceptBreachField,
    AsOfField,
    DataField,
    ExperimentField,
    HoldingsField,
    InvestField,
    LabelField,
    MaxAgeField,
    OutField,
    RefreshField,
    StrategyField,
    TimezoneField,
)
from ipo_flows.running.flow import logging_errors, run_from_form, run_name
from ipo_flows.running.run import read_experiment
from ipo_tasks.downloads.request import fetched_folder
from ipo_tasks.prefect_tasks import refresh_market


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
    refresh: RefreshField = False,
    as_of: AsOfField = "",
    accept_breach: AcceptBreachField = False,
    label: LabelField = "",
) -> str:
    """Today's orders for a real book. They are proposals: nothing is placed."""
    if refresh:
        with logging_errors():
            refresh_market(fetched_folder(read_experiment(experiment, data)))
    options = {
        "holdings": holdings.strip(),
        "strategy": strategy.strip(),
        "max_age": max_age,
        "invest": invest,
        "as_of": as_of,
        "accept_breach": accept_breach,
    }
    return run_from_form("rebalance", experiment, data, out, timezone, 1, "", False, label=label, **options)
