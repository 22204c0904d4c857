"""The fixed rules. They are benchmarks: the mandate does not bind them unless they ask for that."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from ipo_core.arrays import Bools, Floats
from ipo_core.errors import InfeasibleError, InputError, Note, within
from ipo_core.instruments.hedging import HedgeRatio, hedge_ratios
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, ReferenceName
from ipo_core.ledger.weights import Weights, longs_scaled
from ipo_core.mandate.mandate import Mandate, ResolvedMandate, Weight
from ipo_core.market.market import Market
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.hedged import hedged
from ipo_core.models.base.holding_period import with_in_sample
from ipo_core.models.base.model import Model
from ipo_core.models.base.nearest import nearest_within_mandate
from ipo_core.pathwise import on_some_path, total
from ipo_core.risk import RiskKind, risk_measure
from ipo_core.risk.measure import RiskMeasure
from ipo_core.scenarios.generator import Generator
from ipo_core.settings import Probability


def _names(context: DecisionContext, assets: Bools) -> str:
    return ", ".join(context.universe.assets[at] for at in np.flatnonzero(on_some_path(assets)))


def _available(context: DecisionContext, wanted: Floats) -> tuple[Floats, tuple[Note, ...]]:
    """The weights as far as they can be had. Closed assets keep theirs, and other longs take the rest."""
    missing, closed = (wanted != 0) & ~context.eligible, context.closed
    if not np.count_nonzero(missing | closed):
        return wanted, ()
    if wanted.any() and not wanted[~missing].any():
        raise InfeasibleError("None of the rule's assets has a price and enough history.")
    stuck, free = context.held.assets * closed / context.held.invested, wanted * ~missing * ~closed
    unbought = (wanted != 0) & ~missing & closed & (stuck == 0)
    futures = context.universe.futures
    takers = ("The other assets" if (free * ~futures > 0).any() else "Cash", ~futures), ("Nothing", futures)
    notes = tuple(
        Note("weights_rescaled", f"{taker} took the weight of {_names(context, absent & among)}: {reason}.")
        for absent, reason in (
            (missing, "not eligible"),
            (unbought, "it is not traded" if context.mandate.custody else "the market is closed"),
        )
        for taker, among in takers
        if (absent & among).any()
    )
    funded = context.universe.funded
    return stuck + longs_scaled(free, total((wanted - stuck) * funded), funded), notes


def _unquoted(context: DecisionContext, wanted: Weights) -> tuple[Note, ...]:
    """Records the forwards that a rule asks for in currencies that have not begun, or have ended."""
    if context.today.is_normal:
        return ()
    pairs = context.universe.pairs
    left = np.flatnonzero((wanted.forwards != 0) & pairs.touching(~context.today.live_currencies))
    message = f"Left out, for lack of recent rates: {', '.join(pairs.names[at] for at in left)}."
    return (Note("not_eligible", message),) if len(left) else ()


def check_weights(weights: dict[str, float], mandate: ResolvedMandate) -> None:
    with within("weights"):
        if Weights.named(mandate.universe, weights, mandate.allowed).assets[~mandate.allowed].any():
            raise InputError("they hold an asset outside the strategy's universe. Widen `universe`.")


class FixedRule(Model):
    needs_scenarios: ClassVar[bool] = False
    is_benchmark: ClassVar[bool] = True

    hedge_ratio: HedgeRatio = 0.0
    """The share of foreign assets that is sold forward against the base. It may be a table by asset, class,
    tag or currency, with a `default` that is otherwise 0. A group wins over a wider one."""
    risk: RiskKind = "cvar"
    """The measure that scores the rule when the strategy has scenarios."""
    alpha: Probability = 0.95
    """The confidence level of CVaR and value at risk."""
    relative_to: ReferenceName | None = None
    """Score the rule on its return over this reference's."""
    within_mandate: bool = False
    """Move the rule's weights to the nearest portfolio that the mandate allows."""

    @property
    def follows_mandate(self) -> bool:
        return self.within_mandate

    @property
    def fits_positions(self) -> tuple[bool, bool]:
        return False, False

    @property
    def reference(self) -> ReferenceName | None:
        return self.relative_to

    def may_short(self, mandate: ResolvedMandate) -> bool:
        return mandate.allows_shorts or not self.follows_mandate

    def reads_the_past(self, mandate: Mandate) -> bool:
        on_scenarios = (
            mandate.risk_limits or mandate.max_tracking_error or mandate.hedging == "expected_value"
        )
        return self.follows_mandate and bool(on_scenarios)

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        hedge_ratios(self.hedge_ratio, market.universe)
        if self.follows_mandate:
            mandate.check_margin(costs.margin)
            if generator is None and mandate.settings.hedging == "expected_value":
                raise InputError(
                    "hedging: expected_value needs expected returns. Give the strategy `scenarios`."
                )
            if generator is None and mandate.risk_limits:
                raise InputError("the mandate's caps on risk need scenarios. Give the strategy `scenarios`.")

    def measure(self) -> RiskMeasure:
        return risk_measure(self.risk, self.alpha)

    @abstractmethod
    def wanted(self, context: DecisionContext) -> Weights:
        """Before `hedge_ratio` and margin, whether or not the assets can be had."""

    def decide(self, context: DecisionContext) -> Decision:
        return self._decision(self.wanted(context), context)

    def _decision(self, own: Weights, context: DecisionContext, ratios: Floats | None = None) -> Decision:
        ratios = hedge_ratios(self.hedge_ratio, context.universe) if ratios is None else ratios
        assets, notes = _available(context, own.assets)
        weights = hedged(context, assets, ratios, own.forwards, borrow=own.may_borrow)
        decision = Decision("feasible", weights, notes=notes + _unquoted(context, own), hedge_ratios=ratios)
        if custody := context.mandate.custody:
            weights = custody.fit(context.costs, context.today, decision)(weights, context.held, replace)
            decision = replace(decision, weights=weights)
        if self.follows_mandate:
            moved = nearest_within_mandate(
                decision, context, ratios, foreign_cash=bool(weights.cash[1:].any())
            )
            decision = decision if moved is decision else replace(moved, hedge_ratios=None)
        return with_in_sample(decision, context, self.measure()) if context.scenarios else decision


class EqualWeight(FixedRule):
    """The same weight in every eligible asset."""

    without_futures: ClassVar[str] = "its weights share out the wealth, of which a future takes none"

    kind: Literal["equal_weight"]

    def may_short(self, mandate: ResolvedMandate) -> bool:
        return mandate.allows_shorts

    def holds_any_history(self, mandate: Mandate, *, in_backtest: bool) -> bool:
        # A backtest compares it with optimisers, so there it takes in a new asset when they can.
        return not in_backtest and not self.reads_the_past(mandate)

    def wanted(self, context: DecisionContext) -> Weights:
        if not context.eligible.any():
            raise InfeasibleError("No asset has a price.")
        return Weights.with_base_cash(context.universe, context.eligible / context.eligible.sum())


class FixedWeights(FixedRule):
    """The same weights at every trade."""

    kind: Literal["fixed_weights"]
    weights: dict[str, Weight]
    """Weights by asset, or by a class or tag whose assets share equally. Cash goes under the base currency's
    name. They must sum to 1 without any futures, and a negative one is a short or a loan."""

    def check(
        self, market: Market, mandate: ResolvedMandate, costs: CostRates, generator: Generator | None
    ) -> None:
        super().check(market, mandate, costs, generator)
        check_weights(self.weights, mandate)

    def may_short(self, mandate: ResolvedMandate) -> bool:
        return mandate.allows_shorts or min(self.weights.values()) < 0

    def holds_any_history(self, mandate: Mandate, *, in_backtest: bool) -> bool:
        return not self.reads_the_past(mandate)

    def wanted(self, context: DecisionContext) -> Weights:
        return Weights.named(context.universe, self.weights, context.eligible)
