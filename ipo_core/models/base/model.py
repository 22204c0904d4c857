"""The interface of a model: settings that decide, given a context."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, Literal, NamedTuple, Self

from ipo_core.errors import Note
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, ReferenceName
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.mandate import Mandate, ResolvedMandate
from ipo_core.mandate.references import Reference
from ipo_core.mandate.risk_limits import RiskLimit
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.tree import ForwardPricing, Scenarios
from ipo_core.settings import Settings
from ipo_core.solvers.program import ConstraintLabel


class ChanceConstraint(NamedTuple):
    """In each holding period, P(wealth's growth >= share x the benchmark's growth) >= probability."""

    probability: float
    description: str
    """What wealth stays above, in words."""
    share: float
    currency: str | None
    """For a model without a benchmark, whose growth stands for the benchmark's. None is the base."""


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
    has_default_tenor: ClassVar[bool] = True
    """Where its decisions are frequent, its forwards last a month unless told otherwise."""
    joins_index: ClassVar[bool] = False
    """It joins an index to a factor law itself, so scenarios that keep theirs need not hold the index."""
    report_part: ClassVar[str | None] = None
    """The module of `ipo_core.report` that adds the model's own sections."""
    without_futures: ClassVar[str] = ""
    """Why it holds no futures, if it cannot."""
    holds_assets: ClassVar[bool] = False
    """It decides only the hedges of a given book."""
    without_custody: ClassVar[str] = ""
    """Why it takes no frozen assets and no collateral, if it cannot."""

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

    def targets_a_segment(self, context: DecisionContext) -> int:
        """How many neighbouring targets share a warm solver. It never depends on the number of workers."""
        return 25

    def trace(self, context: DecisionContext, targets: Sequence[float | None]) -> list[Decision]:
        """A decision for each of some neighbouring targets. One out of reach has status `infeasible`."""
        return [self.decide(context)]

    @property
    def follows_mandate(self) -> bool:
        return True

    @property
    def takes_tenors(self) -> bool:
        """Its forwards may mature on other dates than that of its next decision."""
        return True

    @property
    def option_ratios(self) -> Literal["none", "fixed", "chosen"]:
        """It can hold no options, deal them at fixed ratios, or also choose those."""
        return "fixed"

    @property
    def fits_positions(self) -> tuple[bool, bool]:
        """Whether it tunes its assets, and its forwards, to the scenarios' correlations or means."""
        return True, True

    @property
    def risk_limits(self) -> dict[ConstraintLabel, RiskLimit]:
        """Its own cap on risk, if it has one, in the form of the mandate's."""
        return {}

    @property
    def reference(self) -> ReferenceName | None:
        """What it needs scenarios of, and unless it says otherwise, measures its returns against."""
        return None

    @property
    def currency_signals(self) -> tuple[str, ...]:
        """Those that it follows."""
        return ()

    @property
    def reads_funding_ratio(self) -> bool:
        return False

    @property
    def own_benchmark(self) -> Reference | None:
        """One that its own keys name. It needs scenarios of that too, and nothing else is judged by it."""
        return None

    def reads_the_past(self, mandate: Mandate) -> bool:
        """Its weights depend on prices, so it could profit from markets that close at different hours."""
        return True

    def holds_any_history(self, mandate: Mandate, *, in_backtest: bool) -> bool:
        """Its scenarios only show its risk, so they do not limit what it holds."""
        return False

    def may_short(self, mandate: ResolvedMandate) -> bool:
        return mandate.allows_shorts

    def unused_rights(self, mandate: ResolvedMandate) -> Iterator[Note]:
        """Records what the mandate allows and the model cannot use."""
        yield from ()

    def measure(self) -> RiskMeasure:
        """The measure of its decisions' `risk`."""
        return CVaR()

    def chance_constraint(self) -> ChanceConstraint | None:
        return None

    def later_pricing(self) -> ForwardPricing:
        """How it prices forwards below a tree's root, so that the arbitrage test can do the same."""
        return "parity"

    def scenario_notes(self, scenarios: Scenarios, mandate: ResolvedMandate) -> tuple[Note, ...]:
        """What a user should know about these scenarios with this model."""
        return ()

    def without_extras(self) -> Self:
        """The same decisions, without the checks and comparisons that take time."""
        return self

    def scorer(self, context: DecisionContext) -> Callable[[Weights], Score] | None:
        """Scores any book on the context's scenarios. None if `measure` on its returns does."""
        return None
