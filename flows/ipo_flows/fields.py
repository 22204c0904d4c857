"""The flows' parameters, as Prefect's form shows them. Plain types keep the form simple."""

from typing import Annotated

from pydantic import Field


def _text(title: str, description: str) -> object:
    return Field(title=title, description=description)


ExperimentField = Annotated[
    str,
    _text(
        "Experiment",
        "The full path of an experiment file on the machine that does the work, or the YAML itself. "
        "Leave it empty to run the demo on a synthetic market.",
    ),
]
DataField = Annotated[
    str, _text("Market folder", "The full path of a market folder that replaces the experiment's. Optional.")
]
OutField = Annotated[
    str,
    _text(
        "Result folder",
        "The full path of a folder for the results. Optional: the run and MLflow keep them anyway.",
    ),
]
WorkersField = Annotated[
    int,
    Field(ge=0, title="Workers", description="How many processes share the work; 0 is one for each core."),
]
DaskField = Annotated[
    str,
    _text("Dask scheduler", "An address such as `tcp://host:8786`, to do the work on a cluster. Optional."),
]
FreshField = Annotated[
    bool, _text("Fresh", "Compute everything again, even what an earlier run has finished.")
]
StabilityField = Annotated[
    bool, _text("Test stability", "Also test how many scenarios are needed. This is slow.")
]
HoldingsField = Annotated[
    str,
    _text("Holdings", "The full path of the book's holdings file. The demo has a synthetic book of its own."),
]
StrategyField = Annotated[
    str, _text("Strategy", "The name of the strategy to follow. Needed if the experiment has several.")
]
MaxAgeField = Annotated[
    int | None,
    Field(
        ge=0,
        title="Oldest data allowed, in days",
        description="By default 5 for daily data, 10 for weekly and 35 for monthly.",
    ),
]
