"""The interface of a scenario generator: settings that fit, and a fit that draws."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from operator import mul
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import Note, some
from ipo_core.market.calendar import USUAL_YEAR
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.risk.covariance import Covariance
from ipo_core.scenarios.means.settings import Forecasts, Means
from ipo_core.scenarios.tree import ForwardPricing, Stage, numbered
from ipo_core.scenarios.views.statements import comparisons, well_formed
from ipo_core.settings import Number, PositiveCount, Settings, one_or_more

Views = Annotated[
    list[Annotated[str, AfterValidator(well_formed)]], BeforeValidator(one_or_more), Field(max_length=200)
]
Counts = Annotated[
    tuple[Annotated[PositiveCount, Field(ge=2)], ...],
    BeforeValidator(
        lambda given: [given] if isinstance(given, int) else given, json_schema_input_type=int | list[int]
    ),
    Field(min_length=1, max_length=100),
]
_ADJUSTMENTS = ("expected_returns", "means", "forecasts", "views", "reduce_to", "currency_volatility")
_ENOUGH_RETURNS = 60


@dataclass(frozen=True, eq=False)
class History:
    """What a generator may know."""

    market: Market
    """Ends today, and its universe is what the scenarios are to describe."""
    window: int
    """How many one-period returns to use."""
    horizon: int
    """Periods in each stage of the scenarios."""
    whole: Universe | None = None
    """The experiment's universe, if the market's is only a part of it."""

    @property
    def universe(self) -> Universe:
        """The one in which the user's names are looked up."""
        return self.whole or self.market.universe

    @property
    def names(self) -> tuple[str, ...]:
        return self.market.universe.variables

    def returns(self, periods: int = 1) -> Floats:
        """(window - periods + 1, variables): the window's overlapping simple returns over `periods`."""
        levels = self.market.levels(self.window)
        return levels[periods:] / levels[:-periods] - 1


@dataclass(frozen=True, eq=False)
class Draw:
    stages: tuple[Stage, ...]
    notes: tuple[Note, ...] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    fitted: "Fitted | None" = None
    """What the scenarios keep in place of the fit that drew them."""


class Fitted(ABC):
    """A generator's parameters. It can be pickled, and drawing does not change it."""

    notes: tuple[Note, ...] = ()
    """The repairs that fitting needed."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Draw: ...

    def updated(self, history: History) -> "Fitted":
        """The same parameters, with any state such as volatility brought up to a later history."""
        return self

    def node_numbers(self) -> Sequence[Ints] | None:
        """Each stage's, if the nodes have numbers of their own."""
        return None

    def tested_pricing(self) -> ForwardPricing | None:
        """The pricing of later forwards at which its draws are tested for arbitrage; None if they are not."""
        return None

    def parameters(self) -> dict[str, pd.DataFrame]:
        """What was fitted, as tables by title, for the report."""
        return {}

    def covariance(self, means: Mapping[int, float]) -> Covariance | None:
        """Of the variables over the horizon, if the fit knows it, once some have been scaled to `means`."""
        return None

    def diagnostics(self) -> dict[str, pd.DataFrame]:
        """Tests of the fit, by the name of their result table."""
        return {}


class Generator(Settings):
    """The `scenarios` block of a strategy. Import heavy libraries inside `fit`, not beside it."""

    quick: ClassVar[bool] = False
    """Drawing costs less than storing the draw, so flows do not fan it out."""
    draws_paths: ClassVar[bool] = False
    """Its process moves one period at a time, as a projection needs."""
    has_factor_law: ClassVar[bool] = False
    """Its fit is a factor model with normal residuals, which the chance model can sample in part."""

    refinements: ClassVar[tuple[str, ...]] = ()
    """Its keys that change the fit and leave the seed."""

    may_skip_dates: ClassVar[bool] = True
    """If it fails on a later date of a backtest, the book is kept and that is recorded."""

    kind: str
    expected_returns: dict[str, Number] | None = None
    """Your own expected returns a year, by asset, class, tag or currency, such as `{equity: 6%, EUR: 0}`.
    Each period's growth is scaled to that mean. One above 100% plus three times the market's highest interest
    rate is refused as a slip."""
    means: Means = Means()
    """Estimates of the means other than the sample's, and Black-Litterman."""
    forecasts: Forecasts | None = None
    """A file of expected returns by date, each used only from its date on."""
    views: Views = Field(default=[])
    """Such as `volatility(JPY) >= 15%`. The probabilities move as little as they can to meet them."""
    reduce_to: Counts | None = None
    """Keep so many scenarios, or in a tree so many children of each node, stage by stage."""
    currency_volatility: Literal["history", "implied"] | None = None
    """`implied` scales each quoted currency's scenarios about their mean, to the at-the-money volatility.
    Default: `implied` if any strategy of the experiment may choose options, and else `history`."""

    @property
    def as_seeded(self) -> Self:
        """The settings that the random numbers derive from.

        The keys that adjust a draw or refine its fit are left out, so their values are compared on one draw.
        """
        fields = type(self).model_fields
        unseeded = (*_ADJUSTMENTS, *self.refinements)
        return self.model_copy(update={key: fields[key].default for key in unseeded})

    def for_one_run(self) -> Self:
        """A copy that may remember what it has read."""
        return self

    def tested_at(self, pricing: ForwardPricing) -> Self:
        """With a tree's later forwards tested for arbitrage at a model's prices, unless the user chose."""
        return self

    @property
    def is_adjusted(self) -> bool:
        return any(
            getattr(self, key) not in (Generator.model_fields[key].default, "history") for key in _ADJUSTMENTS
        )

    @property
    def at_implied(self) -> bool:
        return self.currency_volatility == "implied"

    @property
    def states_risk(self) -> bool:
        """The user has said something about volatilities, correlations or tails."""
        return any(view.function != "mean" for text in self.views for view in comparisons(text))

    @property
    def keeps_factor_law(self) -> bool:
        """Its scenarios differ from its factor law by their means at most."""
        reshaped = (
            self.views or self.reduce_to or self.means.tau or self.means.needs_benchmark or self.at_implied
        )
        return self.has_factor_law and not reshaped

    @property
    def gives_covariance(self) -> bool:
        """Variances are to come from its fit's `covariance`, and not from its scenarios."""
        return False

    @property
    def is_path(self) -> bool:
        """Over one period, its scenarios are consecutive dates."""
        return False

    def sample_means(self, universe: Universe) -> Bools:
        """(variables,): those that it draws around the window's average, before any adjustment."""
        return np.zeros(len(universe.variables), dtype=bool)

    def input_files(self) -> dict[str, Path]:
        return {"forecasts": self.forecasts.path} if self.forecasts else {}

    def final_nodes(self, market: Market) -> Sequence[Ints] | None:
        """`node_numbers` after any reduction."""
        if self.reduce_to is None:
            return self.node_numbers(market)
        return numbered(list(accumulate(self.reduce_to, mul)))

    @abstractmethod
    def fit(self, history: History) -> Fitted: ...

    def check(self, market: Market, horizon: int) -> None:
        """Raise InputError, cheaply and before any work, if these settings cannot serve the market."""

    def check_history(self, history: History) -> None:
        """The same, for what the first date's history shows."""

    def node_numbers(self, market: Market) -> Sequence[Ints] | None:
        """Each stage's, if known before any draw. The default is one stage with a node for each date."""
        return numbered([len(market.dates)])

    def describes(self, universe: Universe, allowed: Bools) -> Bools:
        """(assets,): those of the `allowed` that it can give scenarios for."""
        return allowed

    def describes_currencies(self, universe: Universe) -> Bools:
        """(currencies,): the same."""
        return np.ones(len(universe.currencies), dtype=bool)

    def window_in(self, market: Market, assets: Bools) -> int:
        """How many returns one of these `assets` needs to be eligible at the market's last date."""
        return 0

    def window_notes(self, market: Market, assets: Bools) -> tuple[Note, ...]:
        """What a user should know about the window at the market's last date."""
        return ()

    def needs_past_rates(self) -> bool:
        """Whether a currency needs interest rates over the whole window."""
        return False

    def periods_between_fits(self) -> int:
        return 1


def shared_history(market: Market, assets: Bools, least: int = 0) -> int:
    """The returns that all have of those `assets` that have a year's, and at `least` so many."""
    lengths = market.history_length()[assets & market.live()]
    seasoned = lengths[lengths >= max(USUAL_YEAR[market.frequency], least)]
    return int(seasoned.min() if len(seasoned) else lengths.max(initial=0))


class Windowed(Generator):
    """A generator that learns from a window of history."""

    window: PositiveCount | None = None
    """The number of past one-period returns to use, whatever the horizon. An asset or currency with fewer of
    its own is left out. Default: all that the assets with a year of history share. An asset with under 60
    returns does not cut it to less than half."""

    def sample_means(self, universe: Universe) -> Bools:
        return np.ones(len(universe.variables), dtype=bool)

    def window_in(self, market: Market, assets: Bools) -> int:
        if self.window is not None:
            return self.window
        longest = int(market.history_length()[assets & market.live()].max(initial=0))
        return shared_history(market, assets, min(_ENOUGH_RETURNS, (longest + 1) // 2))

    def window_notes(self, market: Market, assets: Bools) -> tuple[Note, ...]:
        """Records a default window that a young asset has cut to under half of the others' history."""
        if self.window is not None:
            return ()
        window = self.window_in(market, assets)
        lengths = np.where(assets & market.live(), market.history_length(), -1)
        if 2 * window >= lengths.max():
            return ()
        youngest = some([market.universe.assets[i] for i in np.flatnonzero(lengths == window)], 5)
        message = (
            f"No `window` is given, so it is the {window} returns of {youngest}, though other assets have "
            f"{lengths.max()}. Give a longer one to leave younger assets out."
        )
        return (Note("window_shortened", message),)
