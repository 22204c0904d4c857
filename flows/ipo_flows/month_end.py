"""The flow that carries a book from one month end to the next."""

from pathlib import Path
from typing import Any

from prefect import flow

from ipo_flows.performance import performance
from ipo_flows.rebalance import rebalance
from ipo_flows.running.book_folder import close_month
from ipo_flows.running.clock import today_in
from ipo_flows.running.fields import (
    AsOfField,
    BookField,
    DataField,
    ExperimentField,
    LabelField,
    MaxAgeField,
    RefreshField,
    StrategyField,
    TimezoneField,
)
from ipo_flows.running.flow import logging_errors, run_name
from ipo_flows.running.run import read_experiment
from ipo_tasks.downloads.request import fetched_folder
from ipo_tasks.prefect_tasks import refresh_market


@flow(name="month_end", flow_run_name=run_name, persist_result=False)
def month_end(
    experiment: ExperimentField = "",
    book: BookField = "",
    strategy: StrategyField = "",
    data: DataField = "",
    max_age: MaxAgeField = None,
    timezone: TimezoneField = "",
    refresh: RefreshField = False,
    as_of: AsOfField = "",
    label: LabelField = "",
) -> None:
    """Books the last orders' fills, reconciles the holdings, and proposes the next orders."""

    def run(job: str, out: Path, options: dict[str, Any]) -> None:
        subflow: Any = performance if job == "performance" else rebalance
        subflow(
            experiment=experiment,
            data=data,
            out=str(out),
            timezone=timezone,
            strategy=strategy,
            label=label,
            **options,
        )

    with logging_errors():
        study = read_experiment(experiment, data)
        if refresh:
            refresh_market(fetched_folder(study))
        close_month(study, book.strip(), today_in(timezone.strip()), as_of, max_age, run)
