"""The `projection` block."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ipo_core.errors import InputError, within
from ipo_core.experiment.kinds import AnyGenerator
from ipo_core.settings import Currency, Date, Number, Positive, PositiveCount, Probability, Settings

MOST_PATHS = 200_000
_Rate = Annotated[Number, Field(ge=-0.05, le=0.5)]
_Error = Annotated[Number, Field(ge=0, le=0.2)]
_OF_DRAWS = {
    *("paths", "optimiser_paths", "scenarios", "mean_uncertainty"),
    *("rate_half_life", "long_run_rates", "long_run_yields", "option_volatility"),
}


class Goal(Settings):
    """What the fund should have at the projection's end."""

    funding_ratio: Annotated[Number, Field(gt=0, le=10)] | None = None
    """At least this funding ratio."""
    value: Positive | None = None
    """In its place: at least this amount of the base."""
    probability: Probability = 0.75
    """The share of the paths that should reach it, without running out of money on the way."""

    @model_validator(mode="after")
    def _one_quantity(self) -> Self:
        if (self.funding_ratio is None) == (self.value is None):
            raise ValueError("Give either funding_ratio or value")
        return self


class Projection(Settings):
    years: Annotated[PositiveCount, Field(le=50)] = 10
    """How far ahead to look."""
    paths: Annotated[PositiveCount, Field(le=MOST_PATHS)] = 5000
    """The number of futures to draw."""
    optimiser_paths: PositiveCount = 200
    """A strategy that reads each path's own past, as an optimiser does, runs on only the first so many."""
    as_of: Date | None = None
    """Where the futures begin. No later data is used. Default: the market's last date."""
    scenarios: AnyGenerator | None = None
    """A generator that draws paths. It gives the risk, and its `expected_returns` any means of your own.
    Default: `bootstrap` in blocks of half a year, on all the history that the series share."""
    mean_uncertainty: _Error | dict[str, _Error] = 0.0
    """The standard error of the expected returns a year, such as 1.5%. A number covers the assets that do not
    follow a yield curve, and a table is by asset, class, tag or currency."""
    rate_half_life: Annotated[Number, Field(ge=0.1, le=1000)] = 10.0
    """The years in which half of a change in a rate or a yield is undone."""
    long_run_rates: dict[Currency, _Rate] = Field(default={})
    """By currency: the short rate to revert to, such as `{EUR: 2%}`. Default: today's."""
    long_run_yields: dict[Currency, _Rate] = Field(default={})
    """The same for the ten-year yield. The whole curve moves by as much."""
    option_volatility: Literal["window", "today"] = "window"
    """Later options are priced on today's smiles, scaled to the volatility of the `window` that the paths are
    drawn from. `today` keeps today's level too, so any gap between the two is gained or lost for years."""
    floor: Annotated[Number, Field(gt=0, le=10)] | None = None
    """The funding ratio to stay above, or without liabilities the `wealth`. Default: the highest multiple of
    10% that is at least five points under its start, and at most 100%."""
    goal: Goal | None = None
    """Also find the yearly contribution that would reach this."""
    replay: bool = False
    """Take history in place of draws: a path from each date since `backtest.start`."""

    @model_validator(mode="after")
    def _keys_have_a_use(self) -> Self:
        for key in sorted(_OF_DRAWS & self.model_fields_set) if self.replay else ():
            with within(key):
                raise InputError("`replay` draws nothing. Remove one of the two.")
        return self
