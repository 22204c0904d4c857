"""What a fund is measured against: its benchmark and its liabilities."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from ipo_core.arrays import Floats
from ipo_core.errors import Note
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.hedging import HedgeRatio
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Weight
from ipo_core.market.indices import Index
from ipo_core.settings import Currency, Number, Settings


class Reference(Settings):
    """The `benchmark` block: `weights`, or an `index`. It bears no costs."""

    weights: dict[str, Weight] | None = None
    """By asset, class or tag, with cash under the base currency's name. They sum to 1."""
    hedge_ratio: HedgeRatio = 0.0
    """The share of its foreign assets that is sold forward; by asset, class, tag or currency."""
    index: str | None = None
    """A column of benchmark.csv."""
    currency: Currency | None = None
    """The currency of the index. Default: the base."""


class Liabilities(Reference):
    """The `liabilities` block: their value moves as these `weights` do, or as this `index`."""

    funding_ratio: Annotated[Number, Field(gt=0, le=10)] = 1.0
    """Assets over liabilities at the start."""
    flows: Literal["neutral", "both", "assets"] = "neutral"
    """What money in and out does: `neutral` leaves the funding ratio alone, `both` moves assets and
    liabilities by its amount, and `assets` moves the assets alone."""


@dataclass(frozen=True, eq=False)
class ReferenceToday:
    """A reference on a decision's date."""

    weights: Weights | None
    """After that date's rebalancing; None for an index."""
    book: tuple[Weights, Marks | None] | None = None
    """The same with its contracts, as far as the scenarios describe its assets."""
    index: Index | None = None
    index_returns: Floats | None = None
    """(scenarios,): an index's, in the base."""
    forecast_index_returns: Floats | None = None
    """The same, scaled to the mean that is forecast."""
    scale: float = 1.0
    """What its return counts for in a relative one: for liabilities, one over the funding ratio."""
    notes: tuple[Note, ...] = ()
    first_stage: "ReferenceToday | None" = None
    """In a tree, up to the next trade, if a cap on risk needs that."""

    @property
    def is_in_scenarios(self) -> bool:
        return self.book is not None or self.index_returns is not None
