"""The schedules file: which flow `ipo up` starts when, and with what."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ipo_core.errors import InputError, within
from ipo_core.experiment.loading import load_experiment
from ipo_core.experiment.origin import Origin
from ipo_core.experiment.text import read_yaml
from ipo_core.experiment.validation import settings_from
from ipo_core.settings import Count, Number, PositiveCount, Settings, UserPath, one_or_more
from ipo_core.study.case import ON_A_BOOK
from ipo_flows.running.clock import zone_named
from ipo_tasks.downloads.request import fetched_folder, stored_request

EXAMPLE = Path(__file__).with_name("schedules.example.yaml")
_FANNING_OUT = ("frontier", "backtest", "scenarios", "project")
_ONLY_FOR = {
    "holdings": (*ON_A_BOOK, "project"),
    "book": ("month_end",),
    "out": (*_FANNING_OUT, *ON_A_BOOK),
    "refresh": ("rebalance", "month_end"),
    **dict.fromkeys(("strategy", "max_age"), (*ON_A_BOOK, "month_end")),
    **dict.fromkeys(("invest", "accept_breach"), ("rebalance",)),
    **dict.fromkeys(("workers", "dask", "fresh"), _FANNING_OUT),
    "stability": ("scenarios",),
}


class ScheduledRun(Settings):
    name: str
    """Small letters, digits and hyphens."""
    flow: Literal["frontier", "backtest", "scenarios", "project", "rebalance", "check", "month_end"]
    """What to run."""
    cron: str
    """When: minute, hour, day of the month, month and day of the week."""
    timezone: str = "UTC"
    """The zone of `cron`, which also gives the run its date."""
    active: bool = True
    """`false` keeps the schedule without running it."""
    experiment: UserPath | None = None
    """The experiment's file. Without it, the synthetic demo runs."""
    data: UserPath | None = None
    """A market folder that replaces the experiment's."""
    out: UserPath | None = None
    """A result folder. `{date}` becomes the day of the run."""
    label: str | None = None
    """A few words to find its runs by."""
    holdings: UserPath | None = None
    """For `rebalance`, `check` and `project`: the book's holdings file."""
    book: UserPath | None = None
    """For `month_end`: the book's folder."""
    strategy: str | None = None
    """For `rebalance`, `check` and `month_end`: the strategy to follow, if there are several."""
    max_age: Count | None = None
    """For `rebalance`, `check` and `month_end`: the oldest data allowed, in days."""
    invest: Number | None = None
    """For `rebalance`: an amount of the base currency to invest, or below 0 to raise."""
    refresh: bool | None = None
    """For `rebalance` and `month_end`: first refresh the market, which `ipo data fetch` must have made."""
    accept_breach: bool | None = None
    """For `rebalance`: write the orders even if they break a rule that the mandate states."""
    stability: bool | None = None
    """For `scenarios`: also test how many scenarios are needed."""
    workers: PositiveCount | None = None
    """How many processes share the work."""
    dask: str | None = None
    """The address of a Dask scheduler."""
    fresh: bool | None = None
    """Take nothing from the cache."""

    @field_validator("name")
    @classmethod
    def _a_slug(cls, name: str) -> str:
        if not name or name.strip("abcdefghijklmnopqrstuvwxyz0123456789-"):
            raise ValueError("Use small letters, digits and hyphens, such as monthly-orders")
        return name

    @field_validator("cron")
    @classmethod
    def _a_cron(cls, cron: str) -> str:
        from prefect.client.schemas.schedules import CronSchedule

        try:
            CronSchedule(cron=cron)
        except ValueError:
            raise ValueError('Give minute, hour, day, month and weekday, such as "0 7 1 * *"') from None
        return cron

    @field_validator("timezone")
    @classmethod
    def _a_zone(cls, zone: str) -> str:
        return zone_named(zone).key

    @model_validator(mode="after")
    def _keys_of_the_flow(self) -> Self:
        for key in self.parameters():
            if self.flow not in _ONLY_FOR.get(key, (self.flow,)):
                with within(key):
                    raise InputError(f"the {self.flow} flow does not take this key. Remove it.")
        if self.flow in ON_A_BOOK and (self.experiment or self.data) and not self.holdings:
            raise InputError("the key `holdings` is missing. Name the book's holdings file.")
        if self.flow == "month_end" and not self.book:
            raise InputError("the key `book` is missing. Name the book's folder.")
        return self

    def parameters(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True, exclude={"name", "flow", "cron", "active"})


class _File(Settings):
    schedules: Annotated[list[ScheduledRun], BeforeValidator(one_or_more)] = Field(default=[])


def read_schedules(path: Path) -> list[ScheduledRun]:
    """Checked, with the active ones' experiments: a mistake should not wait a month to show."""
    given, lines = read_yaml(path)
    origin = Origin(path, lines)
    schedules = settings_from(_File, given or {}, origin).schedules
    for number, schedule in enumerate(schedules):
        with origin.locating(), within("schedules", number):
            if any(schedule.name == other.name for other in schedules[:number]):
                raise InputError(f"two schedules are named '{schedule.name}'. Rename one.")
            if schedule.active and schedule.experiment:
                experiment = load_experiment(schedule.experiment, data=schedule.data)
                if schedule.refresh:
                    with within("refresh"):
                        stored_request(fetched_folder(experiment))
    return schedules
