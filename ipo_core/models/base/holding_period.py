"""One holding period, as a Program and as plain arithmetic on given weights."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ipo_core.arrays import Floats, product
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.option_weights import OptionWeights
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.costs import CostRates
from ipo_core.ledger.decision import Decision, ReferenceName, RiskReturn
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.constraints import add_portfolio
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.mandate import ResolvedMandate
from ipo_core.mandate.option_positions import OptionPositions
from ipo_core.mandate.positions import Positions
from ipo_core.models.base.context import DecisionContext
from ipo_core.risk.measure import RiskMeasure
from ipo_core.risk.variance import StandardDeviation
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Program, Returns, RiskCap


def todays_holdings(context: DecisionContext, expected_growth: Floats) -> InitialHoldings:
    held = context.held
    return InitialHoldings(
        Linear.given(held.assets),
        Linear.given(held.cash),
        np.atleast_2d(expected_growth),
        context.eligible,
        context.closed,
        context.first_purchase,
        context.terms,
        held.forward_gain,
        context.today.closed_currencies if context.today.closed_currencies.any() else None,
        open_options=OptionPositions.given(held.open_options),
        new_options=context.new_options,
        before_flow=None if context.inflow is None else context.before_flow,
        exempt_cash=context.exempt_cash,
        reserve=context.reserve,
    )


def _layout(
    mandate: ResolvedMandate,
    costs: CostRates,
    eligible: bytes,
    maturities: int,
    foreign_cash: bool,
    complete: bool,
) -> tuple[Builder, Positions, Linear]:
    """The rows with every market open and no contract staying. The assets and cash held are parameters."""
    builder, count = Builder(), len(mandate.universe.assets)
    assets, cash = builder.parameters(count), builder.parameters(len(mandate.universe.currencies))
    unknown_growth, closed = np.full((1, count), np.nan), np.zeros(count, dtype=bool)
    terms = ForwardTerms(mandate.universe.pairs, (np.nan,) * maturities)
    initial = InitialHoldings(
        assets, cash, unknown_growth, np.frombuffer(eligible, dtype=bool), closed, terms=terms
    )
    return builder, *add_portfolio(
        builder, mandate, costs, initial, foreign_cash=foreign_cash, complete=complete
    )


class HoldingPeriod:
    """A Program under construction: today's positions and their rows. Add more, then take `program`."""

    def __init__(
        self, context: DecisionContext, *, complete: bool = False, foreign_cash: bool = False
    ) -> None:
        self.context = context
        self.positions: Positions
        mandate, costs = context.mandate, context.costs
        unusual = (
            context.first_purchase
            or context.terms.open
            or context.closed.any()
            or context.unquoted_pairs.any()
        )
        own_rows = context.inflow is not None or costs.ticket is not None or context.has_options
        if unusual or own_rows or mandate.custody or mandate.settings.hedging == "expected_value":
            self.builder, initial = Builder(), todays_holdings(context, context.expected_growth)
            self.positions, self.cost = add_portfolio(
                self.builder, mandate, costs, initial, foreign_cash=foreign_cash, complete=complete
            )
            return
        # On other dates the rows differ only by the book that they start from.
        key = (
            mandate,
            costs,
            context.eligible.tobytes(),
            len(context.terms.maturities),
            foreign_cash,
            complete,
        )
        builder, self.positions, cost = context.warm_start.layouts.get(key, partial(_layout, *key))
        book = np.concatenate([context.held.assets, context.held.cash])
        self.builder, self.cost = builder.given(book), cost.substituted(book)

    def feasible_set(self) -> Program:
        """The rows and the caps, with returns of nothing. Without scenarios there are no caps."""
        nothing = Linear.given(np.zeros(1))
        caps = tuple(self.caps(self.context)) if self.context.has_scenarios else ()
        return replace(self.builder.program(np.ones(1), np.zeros((1, 1)), nothing, nothing), caps=caps)

    @cached_property
    def all_costs(self) -> Linear:
        """The costs of trading and of holding, and the interest that margin forgoes."""
        context, total = self.context, self.cost
        if forgone := context.costs.forgone(context.cash_return):
            total += forgone * self.positions.margined
        if rates := context.costs.holding:
            total += self.positions.holding_costs(rates) * context.years
        return total

    @cached_property
    def one(self) -> Linear:
        return self.builder.one()

    @cached_property
    def deposits(self) -> Linear:
        """By currency, the deposits that grow like the cash and the contracts."""
        positions, (scale, offset) = self.positions, self.context.forwards_as_deposits
        deposits = positions.cash_by_currency + positions.overlay * scale
        return deposits + self.one.mixed(np.reshape(offset, (-1, 1))) if np.any(offset) else deposits

    def program(self, arriving: Floats | None = None) -> Program:
        """Scenario s returns payoff_s @ (assets, deposits) + the basis - the costs + `arriving`_s.

        The basis is by how much the deposits exceed what the cash and the contracts are worth today. The
        context's reference is taken off, unless `arriving` is given in its place.
        """
        caps, reference = self.caps(self.context), self.context.relative_to
        program = self.uncapped_program(arriving)
        # The fast solvers take a cap that is on the Program's own returns.
        for at, limit in enumerate(self.context.mandate.risk_limits.values()):
            if arriving is None and limit.relative_to == reference and not limit.measure.follows_path:
                caps[at] = replace(caps[at], returns=program.returns)
        return replace(program, caps=tuple(caps)) if caps else program

    def uncapped_program(self, arriving: Floats | None = None) -> Program:
        return self._with(self.context, self.context.relative_to if arriving is None else None, arriving)

    def before_costs(self, returns: Returns, measure: RiskMeasure) -> Returns | None:
        """These returns without their costs, if the measure asks for that."""
        return returns.plus(self.all_costs) if measure.follows_path else None

    def _with(
        self, context: DecisionContext, reference: ReferenceName | None, column: Floats | None = None
    ) -> Program:
        positions = self.positions
        payoff, loadings, certain = context.payoff, positions.loadings, -self.all_costs
        if not context.at_parity:
            loadings, (scale, offset) = positions.loadings_with(self.deposits), context.forwards_as_deposits
            basis = (positions.overlay * (scale - 1)).total() + float(
                np.sum(offset - context.held.forward_gain)
            )
            certain += basis
        if held := context.held.open_options:
            payoff, loadings = with_factor(
                payoff, loadings, context.option_gains(held) @ held.sizes, self.one
            )
        if new := positions.new_options:
            at = np.flatnonzero(new.sizes.coefficients.any(axis=(0, 2)))
            payoff, loadings = with_factor(
                payoff, loadings, context.option_gains(new.options)[:, at], new.sizes[at]
            )
        if reference and context.factor_model and (its := context.reference_loadings(reference)):
            loadings, certain = loadings - self.one.mixed(its[0][:, None]), certain - its[1]
        elif reference:
            column = -context.reference_returns(reference)
        if column is not None:
            payoff, loadings = with_factor(payoff, loadings, column, self.one)
        program = self.builder.program(context.probability, payoff, loadings, certain)
        if context.factor_model and column is None:
            return replace(program, returns=replace(program.returns, factor_model=context.factor_model))
        return program

    def caps(self, context: DecisionContext) -> list[RiskCap]:
        """The mandate's, on this context's scenarios."""
        caps = []
        for label, limit in context.mandate.risk_limits.items():
            returns = self._with(context, limit.relative_to).returns
            most = limit.most + context.mandate.slack.get(label, 0.0)
            returns = self.before_costs(returns, limit.measure) or returns
            caps.append(RiskCap(label, limit.measure, returns, most, limit.scale(context.to_annual)))
        return caps


def with_factor(payoff: Floats, loadings: Linear, column: Floats, loading: Linear) -> tuple[Floats, Linear]:
    """Further columns of payoffs, and their loadings."""
    return np.asfortranarray(np.column_stack([payoff, column])), Linear.stacked(loadings, loading)


def loadings(context: DecisionContext, weights: Weights) -> Floats:
    """What multiplies each column of the payoff matrix."""
    scale, offset = context.forwards_as_deposits
    deposits = weights.cash + overlay(context.universe.pairs, weights.forwards) * scale + offset
    return np.concatenate([weights.assets, deposits])


def costs_of(context: DecisionContext, weights: Weights) -> float:
    """Of moving to `weights` and of holding them, as a share of wealth."""
    held, costs, new = context.held, context.costs, context.terms.new(weights.forwards)
    charges = costs.on_trade(
        weights.assets - held.assets, weights.cash - held.cash, new, 1.0, options=weights.new_options
    )
    paid = float(charges.total) + costs.forgone(context.cash_return) * weights.gross
    if costs.holding:
        free_cash = weights.cash[0] - costs.margin * weights.gross
        paid += float(costs.holding.total(weights.assets, free_cash)) * context.years
    return paid


def basis_return(context: DecisionContext, weights: Weights) -> float:
    """By how much the deposits of `loadings` exceed what the cash and the contracts are worth today."""
    if context.at_parity:
        return 0.0
    (scale, offset), net = context.forwards_as_deposits, overlay(context.universe.pairs, weights.forwards)
    return float((net * (scale - 1) + offset - context.held.forward_gain).sum())


class Held(NamedTuple):
    """A book that returns payoff @ loadings + certain + its options' gains - costs."""

    loadings: Floats
    certain: float
    options: Sequence[OptionWeights] = ()
    costs: float = 0.0
    fitted: float = 0.0
    """The number of its positions that were fitted to the scenarios."""

    @classmethod
    def of(cls, context: DecisionContext, weights: Weights) -> "Held":
        """After a trade to these weights."""
        parts = loadings(context, weights), basis_return(context, weights)
        return cls(*parts, weights.options, costs_of(context, weights))

    def gross_returns(self, context: DecisionContext) -> Floats:
        """(scenarios,): before the costs."""
        return product(context.payoff, self.loadings) + (self.certain + context.option_returns(self.options))


def certain_return(context: DecisionContext, weights: Weights) -> float:
    """The same in every scenario."""
    return basis_return(context, weights) - costs_of(context, weights)


def outcomes(context: DecisionContext, weights: Weights) -> Floats:
    """(scenarios,): the return after costs of moving to `weights` and holding them, over any reference's."""
    held = Held.of(context, weights)
    returns = held.gross_returns(context) - held.costs
    return returns - context.reference_returns(context.relative_to) if context.relative_to else returns


def tracking_error(context: DecisionContext, weights: Weights) -> float:
    """The standard deviation of the return over the benchmark's, a year."""
    return context.to_annual * deviation(context, loadings(context, weights), "benchmark", weights.options)


def deviation(
    context: DecisionContext,
    held: Floats,
    reference: ReferenceName | None,
    options: Sequence[OptionWeights] = (),
) -> float:
    """Of these loadings' and options' return over any reference's, by the factor model if there is one."""
    its = context.reference_loadings(reference) if reference else None
    if context.factor_model and (its or not reference):
        return context.factor_model.deviation(held - its[0] if its else held)
    returns = product(context.payoff, held) + context.option_returns(options)
    returns -= context.reference_returns(reference) if reference else 0.0
    return StandardDeviation().of(returns, context.probability)


def in_sample(
    context: DecisionContext, weights: Weights, risk: RiskMeasure, shift: float = 0.0
) -> RiskReturn:
    """From the weights alone, over one holding period. `shift` is added to every scenario's return."""
    returns = outcomes(context, weights) + shift
    figures = RiskReturn.of(returns, context.probability, risk, context.flat.horizon)
    if risk.follows_path:
        figures = figures._replace(risk=risk.of(returns + costs_of(context, weights), context.probability))
    if context.factor_model:
        volatility = deviation(context, loadings(context, weights), context.relative_to)
        figures = figures._replace(volatility=volatility, risk=volatility if risk.quadratic else figures.risk)
    return figures._replace(relative_to=context.relative_to)


def with_in_sample(decision: Decision, context: DecisionContext, risk: RiskMeasure) -> Decision:
    assert decision.weights is not None
    return replace(decision, in_sample=in_sample(context, decision.weights, risk))
