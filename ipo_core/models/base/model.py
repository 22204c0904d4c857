"""The interface of a model: settings that decide, given a context."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import Note, some
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability
from ipo_core.market.universe import Subset, Universe
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.forward_terms import ForwardTerms
from ipo_core.portfolio.mandate import ResolvedMandate
from ipo_core.portfolio.payoff import payoff_matrix
from ipo_core.portfolio.weights import Weights
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.checks.arbitrage import ForwardPricing
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.tree import Scenarios
from ipo_core.settings import Settings


def holdable(market: Market, allowed: Bools) -> Subset:
    """What a strategy without scenarios may hold on the market's last date."""
    today = market.availability()
    return Subset(allowed & today.live, market.currencies_of(allowed, today.live_currencies))


@dataclass(frozen=True, eq=False)
class DecisionContext:
    """All that a model may know on one date."""

    market: Market
    """Ends on that date."""
    mandate: ResolvedMandate
    costs: CostRates
    held: Weights
    """Before trading, with the forwards that are due settled, so base cash may be negative."""
    scenarios: Scenarios | None
    seed: int
    first_purchase: bool = True
    trading: bool = True
    """False where nothing is traded today, as on a frontier. A daily calendar's holidays are ignored."""
    given_terms: ForwardTerms | None = None
    """By default nothing stays, and new forwards mature at the scenarios' horizon."""
    warm_start: WarmStart = field(default_factory=WarmStart)

    @property
    def universe(self) -> Universe:
        return self.market.universe

    @cached_property
    def today(self) -> Availability:
        today = self.market.availability()
        return today if self.trading or self.market.frequency != "daily" else today.reopened()

    @cached_property
    def closed(self) -> Bools:
        """(assets,): the strategy's own, or held, and not tradable today."""
        return self.today.closed & (self.mandate.allowed | (self.held.assets != 0))

    @cached_property
    def frozen(self) -> Bools:
        """(pairs,): their forwards stay as they are, since a currency has no quote today."""
        return self.universe.pairs.touching(self.today.closed_currencies)

    @cached_property
    def subset(self) -> Subset:
        """What may be bought or kept."""
        return self.scenarios.subset if self.scenarios else holdable(self.market, self.mandate.allowed)

    @property
    def eligible(self) -> Bools:
        return self.subset.assets

    def left_out(self) -> tuple[Note, ...]:
        """Records the assets of the strategy's universe that cannot be held."""
        missing = [self.universe.assets[i] for i in (self.mandate.allowed & ~self.eligible).nonzero()[0]]
        if not missing:
            return ()
        message = f"Not eligible, for lack of history or of recent prices: {some(missing, 20)}."
        return (Note("not_eligible", message),)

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
        return self.market.curve().growth(self.market.time_ahead(self.flat.horizon))

    @cached_property
    def terms(self) -> ForwardTerms:
        periods = self.scenarios.horizon if self.scenarios else 1
        return self.given_terms or ForwardTerms(self.universe.pairs, (self.market.time_ahead(periods),))

    @property
    def at_parity(self) -> bool:
        """Every forward is new and priced by parity, so its legs grow exactly like deposits."""
        return self.market.curves.basis is None and not self.terms.open

    @cached_property
    def forwards_as_deposits(self) -> tuple[Floats | float, Floats | float]:
        """`ForwardTerms.at_horizon` for that period."""
        return self.terms.at_horizon(self.market.curve(), self.market.time_ahead(self.flat.horizon))

    @property
    def cash_return(self) -> float:
        """What base cash earns over that period."""
        return float(self.deposit_growth[0] - 1)


class Promise(NamedTuple):
    """A return that a model undertakes to reach in each holding period, with some probability."""

    probability: float
    reference: str
    """What wealth stays above, in words."""
    required_return: Callable[[int, int], float]
    """Between two rows of the market, once they are past."""


class Score(NamedTuple):
    """Any book's risk and expected return on some scenarios."""

    measure: str
    risk: float
    mean: float
    risk_scale: float
    """What a difference in risk is a share of."""
    mean_scale: float


class Model(Settings):
    """The `model` block of a strategy. Import heavy libraries where they are used, not beside it."""

    needs_scenarios: ClassVar[bool] = True
    is_benchmark: ClassVar[bool] = False
    """A backtest compares the other strategies with it, unless told otherwise."""
    takes_tenors: ClassVar[bool] = True
    """Its forwards may mature on other dates than that of its next decision."""
    report_part: ClassVar[str | None] = None
    """The module of `ipo_core.report` that adds the model's own sections."""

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

    @property
    def follows_mandate(self) -> bool:
        return True

    def measure(self) -> RiskMeasure:
        """The measure of its decisions' `risk`."""
        return CVaR()

    def promise(self, market: Market) -> Promise | None:
        return None

    def later_pricing(self) -> ForwardPricing:
        """How it prices forwards below a tree's root, so that the arbitrage test can do the same."""
        return "expected"

    def scenario_notes(self, scenarios: Scenarios, mandate: ResolvedMandate) -> tuple[Note, ...]:
        """What a user should know about these scenarios with this model."""
        return ()

    def stability_obstacle(self) -> str:
        """Why testing it on scenario sets of other sizes would tell nothing; empty if it would."""
        return ""

    def without_extras(self) -> Self:
        """The same decisions, without the checks and comparisons that take time."""
        return self

    def scorer(self, context: DecisionContext) -> Callable[[Weights], Score] | None:
        """Scores any book on the context's scenarios. None if `measure` on its returns does."""
        return None
