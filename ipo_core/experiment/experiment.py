"""The experiment file as pydantic models."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    model_validator,
)

from ipo_core.analysis.episodes import StressTest
from ipo_core.backtest.execution import Bands
from ipo_core.errors import InputError, within
from ipo_core.experiment.evaluation import Evaluation
from ipo_core.experiment.kinds import AnyGenerator, AnyModel
from ipo_core.experiment.origin import Origin
from ipo_core.experiment.projection import Projection
from ipo_core.experiment.tuning import Every, Grid, Tune
from ipo_core.importer.dialect import Dialect
from ipo_core.ledger.collateral import Collateral
from ipo_core.ledger.costs import Costs
from ipo_core.ledger.flows import RecurringFlow
from ipo_core.ledger.option_programme import OptionSettings
from ipo_core.ledger.schedule import HedgeProgramme
from ipo_core.mandate.mandate import Mandate
from ipo_core.mandate.references import Liabilities, Reference
from ipo_core.market.checks import Finding
from ipo_core.market.volatility.settings import Quoting
from ipo_core.orders.export import HoldingsFormat
from ipo_core.plugins.registry import Registry
from ipo_core.scenarios.checks.stability import Stability
from ipo_core.settings import (
    Count,
    Currency,
    Date,
    Number,
    Positive,
    PositiveCount,
    Settings,
    UserPath,
    one_or_more,
)

MAX_POINTS = 10_000


# A block whose keys are all commented out reads as null.
_MAY_BE_EMPTY = BeforeValidator(lambda block: {} if block is None else block)
PluginFiles = Annotated[list[UserPath], BeforeValidator(one_or_more)]


class Data(Quoting):
    path: UserPath | None = None
    """The market's folder."""
    base: Currency
    """The currency in which the books are kept."""
    synthetic: bool = False
    """Use the built-in synthetic market in place of a folder."""
    forward_prices: Literal["quoted", "parity"] | None = None
    """`parity` ignores the market's forwards.csv. Default: quoted if there is one."""
    stale_after: Count | None = None
    """Periods without a price before an asset is sold. Default: 10 days, 4 weeks, 2 months or a quarter."""
    accept: Annotated[tuple[Finding, ...], BeforeValidator(one_or_more)] = ()
    """Findings of the data check that would stop the study, to be recorded instead."""
    format: Dialect | None = None
    """Decides files that can be read in two ways."""

    @model_validator(mode="after")
    def _one_market(self) -> Self:
        if self.synthetic and self.path:
            raise ValueError("Give either path or synthetic, not both")
        return self

    @property
    def quoting(self) -> Quoting:
        return Quoting(**{key: getattr(self, key) for key in Quoting.model_fields})


class Frontier(Settings):
    as_of: Date | None = None
    """The date of the frontier, and of `ipo scenarios`. Default: the market's last date."""
    horizon: PositiveCount = 1
    """The periods for which a portfolio is held. In a tree, that is the length of each stage."""
    points: Annotated[PositiveCount, Field(le=MAX_POINTS)] | None = None
    """The number of targets, evenly spaced from the least risky portfolio's return to the highest. Default:
    20."""
    targets: Annotated[list[Number | None], Field(min_length=1, max_length=MAX_POINTS)] | None = None
    """In place of `points`: the least expected returns after costs over the horizon. `null` asks for least
    risk. A target that is out of reach gives a row with the status `infeasible`."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.points is not None and self.targets is not None:
            raise ValueError("Give either points or targets, not both")
        return self


class Backtest(Settings):
    start: Date | None = None
    """The first trade, from base cash. Default: the first date on which every strategy has its window.
    Scenarios without a `window` wait three years."""
    end: Date | None = None
    """The last date, which is valued but not traded. Default: the market's last date."""
    every: Every = 1
    """Periods between decisions. With `week`, `month`, `quarter` or `year`, decisions fall on `start` and on
    the market's last date in each. The time to the next decision is the models' horizon, in orders too."""
    lag: Count | None = None
    """Periods from a decision to its trade, which is at the later prices. Maturities are as much later.
    Default: 1 for a strategy that reads the past, on a daily market with assets in several currencies, whose
    exchanges close at different hours. Otherwise 0."""
    capital: Positive = 1.0
    """The starting amount of the base. Frontiers use it too, for `costs.ticket` and `costs.impact`."""
    holdings: UserPath | None = None
    """A holdings file: the book at `start`, in place of `capital` in cash. Its date is the default of
    `start`."""
    values: UserPath | None = None
    """A custodian's table: `date`, then each asset's market value in its own currency. These assets are
    frozen, and follow the table."""
    flows: UserPath | None = None
    """A table of money in and out: `date`, `amount` (positive is received) and optionally `currency`."""
    recurring_flows: list[RecurringFlow] = Field(default=[])
    """Such as `{amount: -2000000, every: month}` or `{share: -0.3%}`."""

    def input_files(self) -> dict[str, Path]:
        return {key: path for key in ("holdings", "values", "flows") if (path := getattr(self, key))}


class Strategy(Settings):
    name: Annotated[str, Field(min_length=1, max_length=1000)]
    """Any text, different for each strategy."""
    model: AnyModel
    """The rule or optimiser that chooses the portfolio."""
    scenarios: AnyGenerator | None = None
    """The generator of the returns that the model plans for. A fixed rule needs none: a frontier scores it on
    the first other strategy's, or else on history."""
    costs: Annotated[Costs, _MAY_BE_EMPTY] = Costs()
    """Overrides the experiment's, key by key."""
    mandate: Annotated[Mandate, _MAY_BE_EMPTY] = Mandate()
    """Overrides the experiment's, key by key."""
    forwards: Annotated[HedgeProgramme, _MAY_BE_EMPTY] = HedgeProgramme()
    """Overrides the experiment's, key by key."""
    options: Annotated[OptionSettings, _MAY_BE_EMPTY] = OptionSettings()
    """Overrides the experiment's, key by key."""
    collateral: Annotated[Collateral, _MAY_BE_EMPTY] = Collateral()
    """Overrides the experiment's, key by key."""
    bands: Annotated[Bands, _MAY_BE_EMPTY] = Bands()
    """Overrides the experiment's, key by key."""
    benchmark: Annotated[Reference, _MAY_BE_EMPTY] = Reference()
    """Overrides the experiment's: key by key, or as a whole if it has `weights` or an `index`."""
    liabilities: Annotated[Liabilities, _MAY_BE_EMPTY] = Liabilities()
    """Overrides the experiment's, as `benchmark` does, and as a whole if it has `cash_flows`."""
    universe: Annotated[list[str], BeforeValidator(one_or_more)] = Field(default=[])
    """Hold only these assets, classes, tags or currencies. Forwards and cash are then limited to their
    currencies and the base. `each_currency` makes one strategy for the assets of each currency, named
    `name[universe=EUR]`, and leaves out with a note one that never has enough history."""
    tune: Tune | None = None
    """Choose among settings as time passes, by how each has done up to then."""


class Experiment(Settings):
    """A market, some strategies, and when to judge them."""

    name: Annotated[str, Field(min_length=1, max_length=200)] = "experiment"
    """Names the run in Prefect and MLflow. Default: the file's name."""
    data: Data
    """The market and the base currency."""
    plugins: PluginFiles = Field(default=[])
    """Python files that define your own rules and generators. Loading the experiment runs them."""
    seed: Count = 0
    """All randomness derives from it, the date and the generator's settings. It never depends on the order of
    work, the worker or a strategy's name."""
    costs: Annotated[Costs, _MAY_BE_EMPTY] = Costs()
    """What trading and holding cost. A strategy's own keys override these one by one."""
    mandate: Annotated[Mandate, _MAY_BE_EMPTY] = Mandate()
    """The limits that portfolios must meet. A strategy's own keys override these one by one."""
    forwards: Annotated[HedgeProgramme, _MAY_BE_EMPTY] = HedgeProgramme()
    """When forwards mature."""
    options: Annotated[OptionSettings, _MAY_BE_EMPTY] = OptionSettings()
    """The currency options that are dealt beside the forwards."""
    collateral: Annotated[Collateral, _MAY_BE_EMPTY] = Collateral()
    """The pool of cash that backs the hedges, and the assets that refill it."""
    bands: Annotated[Bands, _MAY_BE_EMPTY] = Bands()
    """Tolerance bands, within which nothing is traded."""
    benchmark: Annotated[Reference, _MAY_BE_EMPTY] = Reference()
    """The policy portfolio or index that the fund is judged against."""
    liabilities: Annotated[Liabilities, _MAY_BE_EMPTY] = Liabilities()
    """What the fund owes."""
    holdings: Annotated[HoldingsFormat, _MAY_BE_EMPTY] = HoldingsFormat()
    """How to read a broker's export as a holdings file."""
    frontier: Annotated[Frontier, _MAY_BE_EMPTY] = Frontier()
    """The date and the targets of `ipo frontier`."""
    backtest: Annotated[Backtest, _MAY_BE_EMPTY] = Backtest()
    """The dates of `ipo backtest`, and the money that comes in and goes out."""
    evaluation: Annotated[Evaluation, _MAY_BE_EMPTY] = Evaluation()
    """How backtests are compared. It cannot be swept."""
    stress: Annotated[list[StressTest], BeforeValidator(one_or_more), Field(max_length=500)] | None = None
    """Past episodes and your own shocks. Default: the built-in episodes that a real market covers."""
    stability: Stability | None = None
    """Makes `ipo scenarios` test how many scenarios each strategy needs."""
    sweep: Annotated[Grid, _MAY_BE_EMPTY] = Field(default={})
    """Dotted keys to lists of values: every strategy runs at every combination."""
    strategies: Annotated[list[Strategy], Field(min_length=1)]
    """The strategies to compare."""
    projection: Annotated[Projection, _MAY_BE_EMPTY] = Projection()
    """The futures of `ipo project`, and what to ask of them. It cannot be swept."""

    _origin: Origin = PrivateAttr(default_factory=Origin)
    _registry: Registry = PrivateAttr(default_factory=Registry)

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        for key, noun in (("strategies", "strategies"), ("stress", "stress tests")):
            seen = set()
            for number, each in enumerate(getattr(self, key) or ()):
                if each.name in seen:
                    with within(key, number, "name"):
                        raise InputError(f"two {noun} are named '{each.name}'. Rename one.")
                seen.add(each.name)
        return self

    @property
    def origin(self) -> Origin:
        """Where the experiment was written, for messages."""
        return self._origin

    @property
    def registry(self) -> Registry:
        """The kinds that it could name when it was loaded."""
        return self._registry

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as plain JSON values with absolute paths."""
        return self.model_dump(mode="json", exclude_unset=True, by_alias=True)
