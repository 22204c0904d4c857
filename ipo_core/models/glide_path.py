"""A fixed rule whose weights and hedge ratios move with time, or with the funding ratio."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ipo_core.arrays import Floats, interpolated
from ipo_core.errors import InputError, within
from ipo_core.instruments.hedging import HedgeRatio, hedge_ratios
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Mandate, ResolvedMandate, Weight
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.fixed import FixedRule, check_weights
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Date, NonNegative, Number, Settings


class GlideStep(Settings):
    year: Annotated[NonNegative, Field(le=200)] | None = None
    """The years after the path's start at which these weights are reached."""
    funding_ratio: Annotated[Number, Field(ge=0, le=10)] | None = None
    """In place of `year`: the funding ratio at which they are held."""
    weights: dict[str, Weight]
    """As for `fixed_weights`."""
    hedge_ratio: HedgeRatio | None = None
    """Default: the model's."""

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if (self.year is None) == (self.funding_ratio is None):
            raise ValueError("Give either year or funding_ratio")
        return self

    @property
    def place(self) -> float:
        return self.year or self.funding_ratio or 0.0


class GlidePath(FixedRule):
    """Weights and hedge ratios by year, or by funding ratio. Beyond its first and last step they stay."""

    kind: Literal["glide_path"]
    steps: Annotated[list[GlideStep], Field(min_length=2, max_length=200)]
    """In rising order, all by `year` or all by `funding_ratio`."""
    between: Literal["linear", "hold"] = "linear"
    """Move evenly from one step to the next, or hold each until the next is reached."""
    start: Date | None = None
    """The date of year 0, from which whole months are counted. Default: the first date of the run, which for
    orders is today."""

    @model_validator(mode="after")
    def _one_rising_trigger(self) -> Self:
        if len({step.year is None for step in self.steps}) > 1:
            raise ValueError("Give all the steps a year, or all a funding_ratio")
        if any(first.place >= second.place for first, second in pairwise(self.steps)):
            raise ValueError("List the steps in rising order, each once")
        if self.start and self.reads_funding_ratio:
            raise ValueError("start is for steps by year. Remove it")
        return self

    @property
    def reads_funding_ratio(self) -> bool:
        return self.steps[0].year is None

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        super().check(market, mandate, costs, generator)
        for number, step in enumerate(self.steps):
            with within("steps", number):
                check_weights(step.weights, mandate)
                hedge_ratios(step.hedge_ratio or 0.0, market.universe)
                if Weights.named(market.universe, step.weights).may_borrow != self._borrows(market):
                    raise InputError("some steps borrow, and others do not. Let all of them borrow, or none.")

    def _borrows(self, market: Market) -> bool:
        return Weights.named(market.universe, self.steps[0].weights).may_borrow

    def may_short(self, mandate: ResolvedMandate) -> bool:
        return mandate.allows_shorts or any(min(step.weights.values()) < 0 for step in self.steps)

    def holds_any_history(self, mandate: Mandate, *, in_backtest: bool) -> bool:
        return not self.reads_the_past(mandate)

    def _shares(self, context: DecisionContext) -> Floats:
        """(..., steps): how much of each step is held."""
        if self.reads_funding_ratio:
            now = np.squeeze(context.funding_ratio, -1) if context.market.has_paths else context.funding_ratio
        else:
            days = (context.market.date - (self.start or context.first_date or context.market.date)).days
            now = round(12 * days / 365.25) / 12
        places, one_hot = [step.place for step in self.steps], np.eye(len(self.steps))
        if self.between == "hold":
            return np.asarray(one_hot[(np.searchsorted(places, now + 1e-12, "right") - 1).clip(0)])
        return interpolated(now, np.array(places)).T

    def wanted(self, context: DecisionContext) -> Weights:
        steps = [Weights.named(context.universe, step.weights, context.eligible) for step in self.steps]
        own = Weights.with_base_cash(
            context.universe, self._shares(context) @ [each.assets for each in steps]
        )
        return replace(own, may_borrow=steps[0].may_borrow)

    def decide(self, context: DecisionContext) -> Decision:
        given = (self.hedge_ratio if step.hedge_ratio is None else step.hedge_ratio for step in self.steps)
        ratios = np.tensordot(
            self._shares(context), [hedge_ratios(each, context.universe) for each in given], 1
        )
        return self._decision(self.wanted(context), context, ratios)
