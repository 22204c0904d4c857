"""The interface of a model: settings that decide, given a context."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InfeasibleError, Note, some
from ipo_core.market.indices import Index
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability
from ipo_core.market.universe import Subset, Universe
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.portfolio.contracts import Marks
from ipo_core.portfolio.costs import CostRates
from ipo_core.portfolio.decision import Decision
from ipo_core.portfolio.forward_terms import ForwardTerms, legs_as_deposits
from ipo_core.portfolio.mandate import Mandate, ResolvedMandate
from ipo_core.portfolio.payoff import payoff_covariance, payoff_matrix
from ipo_core.portfolio.references import ReferenceToday
from ipo_core.portfolio.risk_limits import ReferenceName, RiskLimit
from ipo_core.portfolio.weights import Weights
from ipo_core.risk.covariance import Covariance
from ipo_core.risk.cvar import CVaR
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.scenarios.tree import ForwardPricing, Scenarios
from ipo_core.settings import Settings
from ipo_core.solvers.program import ConstraintLabel


def holdable(market: Market, allowed: Bools, scenarios: Scenarios | None = None) -> Subset:
    """What a strategy may hold on the market's last date. Its scenarios may describe a reference too."""
    today = market.availability()
    if scenarios is None:
        return Subset(allowed & today.live, market.currencies_of(allowed, today.live_currencies))
    # Something may have gone since the scenarios were made, if their decision has waited.
    currencies = list(scenarios.subset.currencies)
    all_live = today.live[scenarios.eligible].all() and today.live_currencies[currencies].all()
    if all_live and not scenarios.has_outsiders:
        return scenarios.subset
    described = np.isin(np.arange(len(market.universe.currencies)), currencies) & today.live_currencies
    return Subset(allowed & scenarios.eligible & today.live, market.currencies_of(allowed, described))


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
    borrows: bool = False
    """The last decision took a loan, so negative cash in `held` is not just an unpaid loss."""
    trading: bool = True
    """False where nothing is traded today, as on a frontier. A daily calendar's holidays are ignored."""
    all_open: bool = False
    """Every market counts as open, as when a book is judged and nothing is exempt from a rule."""
    any_history: bool = False
    """An asset may be held even if it has too little history for the scenarios."""
    given_terms: ForwardTerms | None = None
    """By default nothing stays, and new forwards mature at the scenarios' horizon."""
    warm_start: WarmStart = field(default_factory=WarmStart)
    references: Mapping[ReferenceName, ReferenceToday] = field(default_factory=dict)
    relative_to: ReferenceName | None = None
    """Returns, and so targets and risks, are over this reference's."""
    inflow: Floats | None = None
    """(currencies,): the part of `held` cash that came in today; negative if it went out."""
    flows_ahead: Callable[[int, int], Floats] | None = None
    """(currencies,): what is due after so many periods and up to so many, as shares of today's wealth."""
    own_index_returns: Floats | None = None
    """(scenarios,): of the model's `own_index`, in the base, if the scenarios describe it."""
    redrawn: Callable[[int], "DecisionContext"] | None = None
    """The same context with so many fresh scenarios from the same fit, if they are drawn."""

    @property
    def universe(self) -> Universe:
        return self.market.universe

    @property
    def has_scenarios(self) -> bool:
        """False without a generator, and on a date that it could not serve."""
        return self.scenarios is not None and bool(self.scenarios.stages)

    @cached_property
    def today(self) -> Availability:
        today, ignores_holidays = self.market.availability(), not self.trading
        is_open = self.all_open or (ignores_holidays and self.market.frequency == "daily")
        return today.reopened() if is_open else today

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
        return holdable(self.market, self.mandate.allowed, None if self.any_history else self.scenarios)

    @cached_property
    def before_flow(self) -> Weights:
        """Turnover is measured from here, so that investing a flow in proportion counts for nothing."""
        return self.held.without(self.inflow)

    @property
    def eligible(self) -> Bools:
        return self.subset.assets

    def with_slack(self, more: Mapping[ConstraintLabel, float]) -> "DecisionContext":
        """With these rules loosened by so much more, or below 0 tightened."""
        slack = dict(self.mandate.slack)
        slack |= {label: slack.get(label, 0.0) + miss for label, miss in more.items()}
        return replace(self, mandate=replace(self.mandate, slack=slack))

    def left_out(self) -> tuple[Note, ...]:
        """Records the strategy's assets that cannot be held, and those missing from a reference."""
        missing = [self.universe.assets[i] for i in (self.mandate.allowed & ~self.eligible).nonzero()[0]]
        notes = tuple(note for reference in self.references.values() for note in reference.notes)
        if not missing:
            return notes
        message = f"Not eligible, for lack of history or of recent prices: {some(missing, 20)}."
        return (Note("not_eligible", message), *notes)

    @cached_property
    def flat(self) -> Scenarios:
        """The scenarios as one holding period."""
        assert self.scenarios is not None
        return self.scenarios.flat()

    @property
    def first_stage(self) -> "DecisionContext":
        """The same with the scenarios up to the next trade alone."""
        assert self.scenarios is not None
        if len(self.scenarios.stages) == 1:
            return self
        references = {
            name: replace(each, index_returns=None, forecast_index_returns=None)
            for name, each in self.references.items()
        }
        scenarios = replace(self.scenarios, stages=self.scenarios.stages[:1])
        return replace(self, scenarios=scenarios, references=references, relative_to=None)

    @property
    def probability(self) -> Floats:
        return self.flat.stages[0].probability

    @cached_property
    def payoff(self) -> Floats:
        """(scenarios, assets + currencies) over that period."""
        stage = self.flat.stages[0]
        return payoff_matrix(self.universe, stage.returns, self.deposit_growth, stage.interest)

    @property
    def expected_growth(self) -> Floats:
        """(assets,): of one unit of the base over that period; 1 without scenarios."""
        count = len(self.universe.assets)
        return 1 + (self.probability @ self.payoff)[:count] if self.has_scenarios else np.ones(count)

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

    @property
    def years(self) -> float:
        """That period's length, as yearly costs accrue."""
        return self.market.years_ahead(self.flat.horizon)

    @property
    def to_annual(self) -> float:
        """Turns a deviation over that period into one over a year."""
        return float(np.sqrt(self.market.periods_per_year / self.flat.horizon))

    @cached_property
    def factor_model(self) -> Covariance | None:
        """The covariance of `payoff`, if the scenarios bring their own."""
        if self.flat.covariance is None:
            return None
        means = self.probability @ self.flat.stages[0].returns
        return payoff_covariance(
            self.universe, self.flat.covariance, self.flat.subset, means, self.deposit_growth
        )

    def hedged(self, payoff: Floats, ratios: Floats) -> Floats:
        """(rows, assets) from rows like `payoff`'s: each asset in the base, with this share sold forward."""
        assets, deposits = np.split(payoff, [len(self.universe.assets)], axis=1)
        forwards = deposits * self.forwards_as_deposits[0] - deposits[:, :1]
        return assets - ratios * forwards[:, self.universe.currency_of]

    def reference_loadings(self, name: ReferenceName) -> tuple[Floats, float] | None:
        """`held_loadings` of what a relative return takes off, unless the reference is an index."""
        reference = self.references[name]
        if reference.book is None:
            return None
        loadings, certain = self.held_loadings(*reference.book)
        return reference.scale * loadings, reference.scale * certain

    def held_loadings(self, weights: Weights, marks: Marks | None) -> tuple[Floats, float]:
        """(l, c): left alone and without costs, a book with these contracts returns payoff @ l + c."""
        horizon = self.market.time_ahead(self.flat.horizon)
        legs = legs_as_deposits(marks, self.market.curve(), horizon) if marks else 0 * weights.cash
        return np.r_[weights.assets, weights.cash + legs], float(legs.sum()) - weights.gain

    def held_returns(self, weights: Weights, marks: Marks | None) -> Floats:
        """(scenarios,): the same."""
        loadings, certain = self.held_loadings(weights, marks)
        return self.payoff @ loadings + certain

    def reference_returns(self, name: ReferenceName) -> Floats:
        """(scenarios,): what a return relative to this reference takes off the portfolio's."""
        reference = self.references[name]
        if reference.book is not None:
            return reference.scale * self.held_returns(*reference.book)
        if reference.index_returns is None:
            raise InfeasibleError(
                f"There are no scenarios for the {name}, for lack of history or recent values."
            )
        return reference.scale * reference.index_returns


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
    joins_index: ClassVar[bool] = False
    """It joins an index to a factor law itself, so scenarios that keep theirs need not hold the index."""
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

    def reads_the_past(self, mandate: Mandate) -> bool:
        """Its weights depend on prices, so it could profit from markets that close at different hours."""
        return True

    def holds_any_history(self, mandate: Mandate, *, in_backtest: bool) -> bool:
        """Its scenarios only show its risk, so they do not limit what it holds."""
        return False

    def own_index(self, market: Market) -> Index | None:
        """An index that it needs scenarios of, besides its `reference`. InputError if the market lacks it."""
        return None

    def may_short(self, mandate: ResolvedMandate) -> bool:
        return mandate.allows_shorts

    def measure(self) -> RiskMeasure:
        """The measure of its decisions' `risk`."""
        return CVaR()

    def promise(self, market: Market, benchmark: Callable[[int, int], float] | None = None) -> Promise | None:
        """`benchmark` gives the return of the experiment's between two rows."""
        return None

    def later_pricing(self) -> ForwardPricing:
        """How it prices forwards below a tree's root, so that the arbitrage test can do the same."""
        return "parity"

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
