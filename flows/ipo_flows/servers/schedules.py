"""The schedules file: which flow `ipo up` starts when, and with what."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from ipo_core.errors import InputError, within
from ipo_core.experiment.loading import load_experiment
from ipo_core.experiment.origin import Origin
from ipo_core.experiment.text import read_yaml
from ipo_core.experiment.validation import problems
from ipo_core.settings import Count, PositiveCount, Settings, UserPath, one_or_more
from ipo_flows.running.clock import zone_named

EXAMPLE = Path(__file__).with_name("schedules.example.yaml")
_FANNING_OUT = ("frontier", "backtest", "scenarios")
_ONLY_FOR = {
    **dict.fromkeys(("holdings", "strategy", "max_age"), ("rebalance",)),
    **dict.fromkeys(("workers", "dask", "fresh"), _FANNING_OUT),
    "stability": ("scenarios",),
}


class ScheduledRun(Settings):
    name: str
    flow: Literal["frontier", "backtest", "scenarios", "rebalance"]
    cron: str
    timezone: str = "UTC"
    active: bool = True
    experiment: UserPath | None = None
    data: UserPath | None = None
    out: UserPath | None = None
    holdings: UserPath | None = None
    strategy: str | None = None
    max_age: Count | None = None
    stability: bool | None = None
    workers: PositiveCount | None = None
    dask: str | None = None
    fresh: bool | None = None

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
        if self.flow == "rebalance" and (self.experiment or self.data) and not self.holdings:
            raise InputError("the key `holdings` is missing. Name the book's holdings file.")
        return self

    def parameters(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True, exclude={"name", "flow", "cron", "active"})


class _File(Settings):
    schedules: Annotated[list[ScheduledRun], BeforeValidator(one_or_more)] = Field(default=[])


def read_schedules(path: Path) -> list[ScheduledRun]:
    """Checked, with the active ones' experiments: a mistake should not wait a month to show."""
    given, lines = read_yaml(path)
    origin = Origin(path, lines)
    try:
        schedules = _File.model_validate(given or {}, context={"folder": origin.folder}).schedules
    except ValidationError as error:
        found = (f"{origin.place(keys)}: {message}" for keys, message in problems(error, given))
        raise InputError("\n".join(found)) from None
    for number, schedule in enumerate(schedules):
        with origin.locating(), within("schedules", number):
            if any(schedule.name == other.name for other in schedules[:number]):
                raise InputError(f"two schedules are named '{schedule.name}'. Rename one.")
            if schedule.active and schedule.experiment:
                load_experiment(schedule.experiment, data=schedule.data)
    return schedules
