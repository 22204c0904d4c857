"""All that a model may know on one date, and what follows from it."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InfeasibleError, Note, some
from ipo_core.instruments.forward_terms import ForwardTerms, legs_as_deposits
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.option_weights import NewOptions, OptionWeights, log_growth
from ipo_core.instruments.payoff import payoff_covariance, payoff_matrix
from ipo_core.instruments.state import MarketDate
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, Diagnosis, ReferenceName
from ipo_core.ledger.option_programme import OptionProgramme
from ipo_core.ledger.weights import Weights, gain_of
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.references import ReferenceToday
from ipo_core.market.market import Market
from ipo_core.market.observed import Availability
from ipo_core.market.universe import Subset, Universe
from ipo_core.models.base.warm_start import WarmStart
from ipo_core.pathwise import PerPath
from ipo_core.risk.covariance import Covariance
from ipo_core.scenarios.tree import Scenarios, Stage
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
    tenor: float | None = None
    """How long a forward lasts, in the curves' unit of time, if not until the next decision."""
    warm_start: WarmStart = field(default_factory=WarmStart)
    references: Mapping[ReferenceName, ReferenceToday] = field(default_factory=dict)
    relative_to: ReferenceName | None = None
    """Returns, and so targets and risks, are over this reference's."""
    inflow: Floats | None = None
    """(currencies,): the part of `held` cash that came in today; negative if it went out."""
    flows_ahead: Callable[[int, int], Floats] | None = None
    """(currencies,): what is due after so many periods and up to so many, as shares of today's wealth."""
    own_benchmark: ReferenceToday | None = None
    """The model's `own_benchmark`."""
    redrawn: Callable[[int], "DecisionContext"] | None = None
    """The same context with so many fresh scenarios from the same fit, if they are drawn."""
    new_options: NewOptions | None = None
    """Those that may be dealt today. The open ones are in `held`."""
    option_programme: OptionProgramme | None = None
    funding_ratio: PerPath = None
    first_date: dt.date | None = None
    """Of the run."""
    defers: bool = False
    """Diagnoses wait in `Decision.pending`."""
    members: tuple[Callable[[], "DecisionContext"], ...] = ()
    """Each gives the context of a strategy whose portfolio this one averages."""

    def of_members(self) -> Iterator["DecisionContext"]:
        """They meet this context's contracts, and its slack."""
        for make in self.members:
            own = replace(make(), given_terms=self.given_terms, new_options=self.new_options)
            if own.scenarios is not None and not own.has_scenarios:
                raise InfeasibleError("A candidate of the average has no scenarios.")
            yield replace(own, defers=True, warm_start=WarmStart()).with_slack(self.mandate.slack)

    def diagnosed(self, decision: Decision, diagnosis: Diagnosis) -> Decision:
        return (
            replace(decision, pending=(*decision.pending, diagnosis)) if self.defers else diagnosis(decision)
        )

    @property
    def universe(self) -> Universe:
        return self.market.universe

    @property
    def has_scenarios(self) -> bool:
        """False without a generator, and on a date that it could not serve."""
        return self.scenarios is not None and bool(self.scenarios.stages)

    @cached_property
    def today(self) -> Availability:
        """To a model, a frozen asset is one whose market never opens."""
        today, ignores_holidays = self.market.availability(), not self.trading
        is_open = self.all_open or (ignores_holidays and self.market.frequency == "daily")
        today, custody = today.reopened() if is_open else today, self.mandate.custody
        if custody is None or self.all_open:
            return today
        return today._replace(closed=today.closed | custody.untraded(today))

    @cached_property
    def closed(self) -> Bools:
        """(assets,): the strategy's own, or held, and not tradable today."""
        return self.today.closed & (self.mandate.allowed | (self.held.assets != 0))

    @cached_property
    def unquoted_pairs(self) -> Bools:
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

    @property
    def reserve(self) -> float:
        """The base cash that the model may not invest."""
        custody = self.mandate.custody
        return float(custody.reserve(self.held)) if custody and self.mandate.trades_assets else -np.inf

    @property
    def exempt_cash(self) -> float:
        """From `max_cash`: the reserve, or beside frozen assets all that was there before today's flow."""
        if (custody := self.mandate.custody) is None:
            return 0.0
        came = 0.0 if self.inflow is None else max(self.inflow.sum(), 0.0)
        kept = max(self.reserve, (self.held.cash.sum() - came) * custody.frozen.any(), 0.0)
        return float(kept) if self.mandate.trades_assets else np.inf

    def with_forced_loan(self, last: Weights | None) -> "DecisionContext":
        """With room to borrow what frozen assets leave unpaid: losses, fixed premiums and margin."""
        held, new, settings = self.held, self.new_options, self.mandate.settings
        if self.mandate.custody is None or self.market.has_paths:
            return self
        due = self.costs.margin * max(held.gross, last.gross if last else 0.0)
        if new:
            fixed = replace(new, ratios=np.clip(0.0, new.least, new.most)).on(self.universe, held.assets)
            due += fixed.value + self.costs.margin * fixed.sold
        liquid = held.cash.sum() + (held.assets.clip(0) * held.funded) @ ~self.closed
        beyond = float(due - liquid - settings.max_borrowing)
        return self.with_slack({settings.label("max_borrowing"): beyond + 1e-7}) if beyond > 1e-9 else self

    def with_slack(self, more: Mapping[ConstraintLabel, float]) -> "DecisionContext":
        """With these rules loosened by so much more, or below 0 tightened."""
        slack = dict(self.mandate.slack)
        slack |= {label: slack.get(label, 0.0) + miss for label, miss in more.items()}
        return replace(self, mandate=replace(self.mandate, slack=slack))

    def with_own_benchmark(self) -> "DecisionContext":
        """With the model's own benchmark, if it has one, in place of the strategy's."""
        if self.own_benchmark is None:
            return self
        return replace(self, references={**self.references, "benchmark": self.own_benchmark})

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
            name: each.first_stage or replace(each, index_returns=None, forecast_index_returns=None)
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
    def has_options(self) -> bool:
        """`payoff` does not describe all that is held or may be."""
        return bool(self.new_options or self.held.open_options)

    def option_gains(self, options: OptionWeights) -> Floats:
        """(scenarios, items): on sizes of 1, over that period."""
        if options.units not in self._option_gains:
            self._option_gains[options.units] = self.gains_on(options, self.flat.stages[0])
        return self._option_gains[options.units]

    @cached_property
    def _option_gains(self) -> dict[object, Floats]:
        return {}

    def gains_on(self, options: OptionWeights, stage: Stage) -> Floats:
        """The same on other scenarios."""
        time, mean_logs = (
            self.market.time_ahead(self.flat.horizon),
            stage.probability @ log_growth(stage.returns),
        )
        return options.gains(self.state, stage.returns, time, mean_logs)

    def option_returns(self, options: Iterable[OptionWeights]) -> Floats | float:
        """(scenarios,): what they add to a book's return."""
        return sum((self.option_gains(each) @ each.sizes for each in options), 0.0)

    @cached_property
    def state(self) -> MarketDate:
        return MarketDate(self.market, -1)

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
        if self.flat.covariance is None or self.has_options:
            return None
        means = self.probability @ self.flat.stages[0].returns
        return payoff_covariance(
            self.universe, self.flat.covariance, self.flat.subset, means, self.deposit_growth
        )

    def hedged(self, payoff: Floats, ratios: Floats) -> Floats:
        """(rows, assets) from rows like `payoff`'s: each asset in the base, with this share sold forward."""
        assets, deposits = np.split(payoff, [len(self.universe.assets)], axis=1)
        forwards = deposits * self.forwards_as_deposits[0] - deposits[:, :1]
        return assets - forwards @ (self.universe.membership * ratios)

    def reference_loadings(self, name: ReferenceName) -> tuple[Floats, float] | None:
        """`held_loadings` of what a relative return takes off, unless the reference is an index."""
        reference = self.references[name]
        if reference.book is None:
            return None
        loadings, certain = self.held_loadings(*reference.book)
        return reference.scale * loadings, reference.scale * certain

    def held_loadings(self, weights: Weights, marks: Marks | None) -> tuple[Floats, float]:
        """(l, c): left alone and without costs, a book with these forwards returns payoff @ l + c."""
        horizon = self.market.time_ahead(self.flat.horizon)
        legs = legs_as_deposits(marks, self.market.curve(), horizon) if marks else 0 * weights.cash
        return np.r_[weights.assets, weights.cash + legs], float(legs.sum()) - gain_of(weights.forward_gain)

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
