"""A strategy's `tune` block."""

from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from ipo_core.analysis.directions import DIRECTIONS
from ipo_core.errors import nearest
from ipo_core.market.calendar import CalendarPeriod
from ipo_core.settings import PositiveCount, Settings, normalise_key


def _a_step(value: Any) -> Any:
    names = get_args(CalendarPeriod)
    if isinstance(value, str) and value not in names and not value.strip().isdigit():
        raise ValueError(f"'{value}' is not a number of periods. {nearest(value, names)}")
    return value


def _a_metric(name: str) -> str:
    if (key := normalise_key(name)) not in DIRECTIONS:
        raise ValueError(f"'{name}' is no metric that is better high or low. {nearest(key, DIRECTIONS)}")
    return key


Every = Annotated[PositiveCount | CalendarPeriod, BeforeValidator(_a_step)]
Grid = dict[str, Annotated[list[Any], Field(min_length=1)]]


class Tune(Settings):
    grid: Annotated[Grid, Field(min_length=1)]
    """Dotted keys to lists of values. Each combination is a candidate, with a backtest of its own."""
    by: Annotated[str, AfterValidator(_a_metric)] = "sharpe"
    """The metric that ranks the candidates, as metrics.csv names it. A tie goes to the first."""
    window: PositiveCount | None = None
    """The number of past returns on which they are ranked. Default: three years."""
    every: Every = "year"
    """It chooses on `start`, and on the last decision date of each such period."""
    best: PositiveCount = 1
    """Hold the average of so many of the best candidates' portfolios."""
    sample: PositiveCount | None = None
    """Try only so many of the combinations, drawn from the experiment's seed."""
