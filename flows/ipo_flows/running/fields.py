"""The flows' parameters, as Prefect's form shows them. Plain types keep the form simple."""

from typing import Annotated

from pydantic import Field

ExperimentField = Annotated[
    str,
    Field(
        description="The full path of an experiment file on the worker, or the YAML itself. "
        "Leave it empty to run the demo on a synthetic market.",
    ),
]
DataField = Annotated[
    str, Field(description="The full path of a market folder that replaces the experiment's.")
]
OutField = Annotated[
    str,
    Field(
        description="The full path of a folder for the results. The run and MLflow keep them in any case.",
    ),
]
WorkersField = Annotated[
    int,
    Field(ge=0, description="How many processes share the work; 0 is one for each core."),
]
DaskField = Annotated[
    str,
    Field(description="An address such as tcp://host:8786, to do the work on a cluster."),
]
FreshField = Annotated[
    bool, Field(description="Compute everything again, even what an earlier run has finished.")
]
StabilityField = Annotated[bool, Field(description="Also test how many scenarios are needed. This is slow.")]
HoldingsField = Annotated[
    str,
    Field(description="The full path of the book's holdings file. The demo has a synthetic book of its own."),
]
StartingBookField = Annotated[
    str, Field(description="The full path of a holdings file to start from. By default, the capital in cash.")
]
StrategyField = Annotated[
    str, Field(description="The name of the strategy to follow. Needed if the experiment has several.")
]
MaxAgeField = Annotated[
    int | None,
    Field(
        ge=0,
        description="The oldest data allowed, in days. By default 5 for daily data, "
        "10 for weekly, 35 for monthly and 96 for quarterly, but 27 at most for exchange rates.",
    ),
]
TimezoneField = Annotated[
    str,
    Field(description="The time zone of the run's date, such as Asia/Tokyo. By default, the worker's."),
]
InvestField = Annotated[
    float, Field(description="An amount of the base currency to invest. A negative one is raised in cash.")
]
AsOfField = Annotated[
    str, Field(description="A past day, such as 2024-06-28, to stand for today, with the data known then.")
]
AcceptBreachField = Annotated[
    bool, Field(description="Write the orders even if they break a rule that the mandate states.")
]
RefreshField = Annotated[
    bool, Field(description="First refresh the market, which `ipo data fetch` must have made.")
]
TradesField = Annotated[
    str, Field(description="The full path of the fills, which have the columns of orders.csv.")
]
OrdersField = Annotated[
    str, Field(description="The full path of the orders that the fills answer, to see which were not filled.")
]
CustodianField = Annotated[
    str, Field(description="The full path of the custodian's holdings on the last date, to reconcile with.")
]
BookField = Annotated[
    str, Field(description="The full path of the book's folder, which has its first holdings.csv.")
]
LabelField = Annotated[
    str, Field(description="A few words to find this run by, such as: for the March board.")
]
