"""What a fund is measured against: its benchmark and its liabilities."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ipo_core.arrays import Floats, Ints
from ipo_core.errors import InputError, Note, within
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.hedging import HedgeRatio
from ipo_core.ledger.benefits import Valuation
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Weight
from ipo_core.market.indices import Index
from ipo_core.settings import Currency, Number, Settings, UserPath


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
    """The `liabilities` block: they are `cash_flows`, or move as these `weights` or this `index` do."""

    cash_flows: UserPath | None = None
    """A table of the benefits: `date`, `amount` (positive is owed) and optionally `currency`. They are valued
    on yields.csv, and the fund pays them."""
    growth: Annotated[Number, Field(gt=-0.5, le=0.5)] = 0.0
    """The yearly growth of the `cash_flows`, from the first date of the run until each is paid."""
    funding_ratio: Annotated[Number, Field(gt=0, le=10)] = 1.0
    """Assets over liabilities at the start. With `cash_flows` it follows from the capital or the holdings."""
    flows: Literal["neutral", "both", "assets"] = "neutral"
    """What money in and out does: `neutral` leaves the funding ratio alone, `both` moves assets and
    liabilities by its amount, and `assets` moves the assets alone."""

    def input_files(self) -> dict[str, Path]:
        return {"cash_flows": self.cash_flows} if self.cash_flows else {}

    def check(self) -> None:
        """Of the block in force, once a strategy's own keys are in it."""
        for key in sorted(self.model_fields_set - {"cash_flows", "growth"}) if self.cash_flows else ():
            with within("liabilities", key):
                raise InputError(
                    "`cash_flows` are the whole of the liabilities: the fund pays them, and its funding "
                    "ratio follows from its size. Remove this key."
                )
        if self.growth and not self.cash_flows:
            with within("liabilities", "growth"):
                raise InputError("it is that of `cash_flows`. Add them, or remove this key.")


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
    valuation: Valuation | None = None
    """Of liabilities that are cash flows."""
    in_indices: Callable[[], tuple[Floats, Floats]] | None = None
    """Unless it has weights: the shares of its indices today, and their (dates, indices) levels."""

    def past_returns(self, first_rows: Ints, last_rows: Ints) -> Floats:
        """What today's shares of the indices returned in the base between these rows."""
        assert self.in_indices
        shares, levels = self.in_indices()
        return np.asarray((levels[last_rows] / levels[first_rows] - 1) @ shares)

    @property
    def is_in_scenarios(self) -> bool:
        return self.book is not None or self.index_returns is not None
