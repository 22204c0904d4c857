"""History itself as the scenarios."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ipo_core.arrays import Floats
from ipo_core.scenarios.distributions.correlations import riskless_notes
from ipo_core.scenarios.estimates import Estimated
from ipo_core.scenarios.generator import Draw, Fitted, History
from ipo_core.scenarios.tree import Stage


@dataclass(frozen=True, eq=False)
class Given(Fitted):
    """Scenarios with nothing random about them."""

    scenarios: Draw

    def draw(self, rng: np.random.Generator) -> Draw:
        return self.scenarios


class Historical(Estimated):
    """Every run of `horizon` periods inside the window is a scenario."""

    quick: ClassVar[bool] = True

    kind: Literal["historical"]
    carry_adjusted: bool = False
    """Estimate as Chatsanga and Parkes do (equations 11 and 12): rates vary, and returns add."""

    @model_validator(mode="after")
    def _one_estimate(self) -> Self:
        if self.carry_adjusted and self.shrinkage:
            raise ValueError("carry_adjusted cannot be combined with shrinkage. Remove one of them")
        return self

    @property
    def is_path(self) -> bool:
        return not (self.shrinkage or self.reduce_to)

    def needs_past_rates(self) -> bool:
        return self.carry_adjusted

    def fit(self, history: History) -> Fitted:
        sample = self.sample(history, history.horizon)
        stage = Stage.flat(sample.returns, sample.weights)
        if self.carry_adjusted:
            stage = replace(stage, interest=_interest(history, sample.weights))
        return Given(Draw((stage,), sample.notes + riskless_notes(sample.returns)))


def _interest(history: History, weights: Floats) -> Floats:
    """Each scenario's interest: history's variation around today's rates, which are the expected ones."""
    market = history.market
    first = len(market.dates) - 1 - history.window
    market.require_base_rate(first)
    time = market.time_ahead(history.horizon)
    earned = np.array([market.curve(first + at).growth(time) for at in range(len(weights))])
    return earned - weights @ earned + market.curve().growth(time) - 1
