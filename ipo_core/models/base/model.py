"""The interface of a model: settings that decide, given a context."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note, some
from ipo_core.market.market import Market
from ipo_core.market.universe import Universe
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.mandate import ResolvedMandate
from ipo_core.portfolio.payoff import payoff_matrix
from ipo_core.portfolio.weights import Weights
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.tree import Scenarios
from ipo_core.settings import Settings


@dataclass(frozen=True, eq=False)
class DecisionContext:
    """All that a model may know on one date."""

    market: Market
    """Ends on that date."""
    mandate: ResolvedMandate
    costs: CostRates
    held: Weights
    """Before trading, with forwards settled, so base cash may be negative."""
    scenarios: Scenarios | None
    seed: int
    first_purchase: bool = True
    wealth: float = 1.0
    """In multiples of the run's starting wealth."""
    trading: bool = True
    """False on a frontier, which trades nothing and so knows no holidays."""
    warm_start: dict[str, Any] = field(default_factory=dict)
    """The model's own, kept from one decision of a chain to the next: warm solvers, the last answer."""

    @property
    def universe(self) -> Universe:
        return self.market.universe

    @cached_property
    def closed(self) -> Bools:
        return self.market.closed() & self.trading

    @cached_property
    def eligible(self) -> Bools:
        """(assets,): may be bought or kept."""
        return self.scenarios.eligible if self.scenarios else self.mandate.allowed & self.market.live()

    def left_out(self) -> tuple[Note, ...]:
        """Records the assets of the strategy's universe that cannot be held."""
        missing = [self.universe.assets[i] for i in np.flatnonzero(self.mandate.allowed & ~self.eligible)]
        message = f"Not eligible, for lack of history or of recent prices: {some(missing, 20)}."
        return (Note("not_eligible", message),) if missing else ()

    @cached_property
    def flat(self) -> Scenarios:
        """The scenarios as one holding period."""
        assert self.scenarios is not None
        return self.scenarios.flat()

    @property
    def probability(self) -> Floats:
        return self.flat.stages[0].probability

    @cached_property
    def payoff(self) -> Floats:
        """(scenarios, assets + currencies) over that period."""
        stage = self.flat.stages[0]
        return payoff_matrix(self.universe, stage.returns, self.deposit_growth, stage.interest)

    @cached_property
    def deposit_growth(self) -> Floats:
        """(currencies,): what a deposit grows to over that period, in its own currency."""
        return self.market.curve().growth(self.flat.horizon)

    @property
    def cash_return(self) -> float:
        """What base cash earns over that period."""
        return float(self.deposit_growth[0] - 1)


class Model(Settings):
    """The `model` block of a strategy. Import heavy libraries where they are used, not beside it."""

    needs_scenarios: ClassVar[bool] = True

    kind: str

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        """Raise InputError, cheaply and before any work, if the strategy cannot run."""

    @abstractmethod
    def decide(self, context: DecisionContext) -> Decision:
        """The portfolio to trade into. InfeasibleError if none meets the mandate, or SolverError."""

    def check_targets(self, targets: Sequence[float | None]) -> None:
        """Raise InputError if these cannot be a frontier's targets."""

    def targets(self, context: DecisionContext, given: Sequence[float | None] | int) -> list[float | None]:
        """A frontier's targets, from the user's own or their number. A model without any has one point."""
        return [None]

    def trace(self, context: DecisionContext, targets: Sequence[float | None]) -> list[Decision]:
        """A decision for each of some neighbouring targets. One out of reach has status `infeasible`."""
        return [self.decide(context)]
