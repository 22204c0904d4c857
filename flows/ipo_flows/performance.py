"""The performance flow."""

from prefect import flow

from ipo_flows.running.fields import (
    AsOfField,
    CustodianField,
    DataField,
    ExperimentField,
    HoldingsField,
    LabelField,
    OrdersField,
    OutField,
    StrategyField,
    TimezoneField,
    TradesField,
)
from ipo_flows.running.flow import run_from_form, run_name


@flow(name="performance", flow_run_name=run_name, persist_result=False)
def performance(
    experiment: ExperimentField = "",
    holdings: HoldingsField = "",
    trades: TradesField = "",
    orders: OrdersField = "",
    custodian: CustodianField = "",
    strategy: StrategyField = "",
    data: DataField = "",
    out: OutField = "",
    timezone: TimezoneField = "",
    as_of: AsOfField = "",
    label: LabelField = "",
) -> str:
    """A real book through its fills: its return against the benchmark, and its closing holdings."""
    given = {"holdings": holdings, "trades": trades, "orders": orders, "custodian": custodian}
    options = {key: text.strip() for key, text in (given | {"strategy": strategy, "as_of": as_of}).items()}
    return run_from_form("performance", experiment, data, out, timezone, 1, "", False, label=label, **options)
