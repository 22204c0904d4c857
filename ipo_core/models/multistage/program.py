"""A tree's decisions as one Program in amounts, on a starting wealth of 1, built a stage at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ipo_core.arrays import Floats
from ipo_core.mandate.constraints import add_portfolio
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.positions import Positions, summed
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import todays_holdings, with_factor
from ipo_core.models.multistage.transitions import Transition, arrival, holding_costs, root_gains
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Program, RiskCap


def tree_program(
    context: DecisionContext,
    transitions: Sequence[Transition],
    *,
    complete: bool = False,
    before_costs: bool = False,
) -> tuple[Program, list[Positions]]:
    """The Program and each stage's positions: Topaloglou, Vladimirou and Zenios (2008), (1b) to (1p), (2).

    Every deciding node n, with parent m and wealth W_n after trading, has the mandate's rows and

        assets_n + cash_n + unrealised_n = W_n
        W_n + costs_n = what the book of m has grown to, by `arrival`

    A leaf returns the right-hand side of the second row, less 1 and its `hurdle`. With `before_costs` the
    risk is of that plus the costs on the way, which would otherwise serve to trim the best outcomes.
    """
    builder, decided, gains = Builder(), list[Positions](), root_gains(context, transitions[0])
    initial, paid = todays_holdings(context, transitions[0].expected_growth), Linear.given(np.zeros(1))
    for depth, transition in enumerate(transitions):
        if depth:
            builder.nodes = builder.nodes[-1] + 1 + np.arange(len(transition.expected_growth))
            initial, gains = arrival(
                context,
                decided[-1],
                gains,
                transitions[depth - 1],
                transition.expected_growth,
                transition.options.new,
            )
            paid = paid.at(transitions[depth - 1].stage.parent)
        positions, cost = _traded(builder, context, initial, complete)
        decided.append(positions)
        paid += cost
        if not depth:
            caps = _caps(builder, context, positions, gains, transition)
    last, is_flat = transitions[-1], len(transitions) == 1
    terms = _returns(builder, context, positions, gains, last, last.flows.sum(axis=1) - last.hurdle)
    program = _with_leaves(builder, last, *terms, is_flat)
    if before_costs and not is_flat:
        program = replace(
            program, risk_returns=_with_leaves(builder, last, *terms[:2], terms[2] + paid, False).returns
        )
    return replace(program, caps=tuple(caps)), decided


def root_program(context: DecisionContext, first: Transition) -> tuple[Program, Positions]:
    """Today's rows alone, whose variables come first in the tree's Program. It returns less its costs."""
    builder = Builder()
    positions, cost = _traded(builder, context, todays_holdings(context, first.expected_growth), False)
    nothing, costs = Linear.given(np.zeros(1)), cost + holding_costs(context, positions, first)
    return builder.program(np.ones(1), np.zeros((1, 1)), nothing, -costs), positions


def _traded(
    builder: Builder, context: DecisionContext, initial: InitialHoldings, complete: bool
) -> tuple[Positions, Linear]:
    positions, cost = add_portfolio(
        builder, context.mandate, context.costs, initial, amounts=True, complete=complete
    )
    assert positions.wealth is not None
    before = (initial.assets * context.universe.funded).total() + initial.cash.total() + positions.gain
    builder.require("self-financing", positions.wealth + cost - before, 0.0, 0.0)
    return positions, cost


def _returns(
    builder: Builder,
    context: DecisionContext,
    positions: Positions,
    gains: Sequence[Linear],
    transition: Transition,
    arriving: Floats,
) -> tuple[Floats, Linear, Linear]:
    """(payoff, loadings, certain): a child's wealth is payoff @ loadings + certain, by its parent's."""
    assert positions.wealth is not None
    deposits = positions.cash_by_currency + positions.overlay * transition.basis.mean(axis=0)
    certain = positions.wealth - holding_costs(context, positions, transition) - summed(positions.unrealised)
    certain += (positions.overlay * (transition.basis.mean(axis=0) - 1)).total()
    for gain, basis in zip(gains, transition.basis, strict=True):
        deposits, certain = deposits + gain * basis, certain + (gain * basis).total()
    payoff, loadings = np.hstack([transition.assets, transition.legs]) - 1, positions.loadings_with(deposits)
    if positions.options:
        sizes = Linear.stacked(*(each.sizes for each in positions.options))
        payoff, loadings = with_factor(payoff, loadings, transition.options.gains, sizes)
    # Loadings hold no constants, so those join what arrives.
    parent = transition.stage.parent
    arriving = arriving + (payoff * loadings.constant[parent]).sum(axis=1) + certain.constant[parent, 0]
    if arriving.any():
        payoff, loadings = with_factor(payoff, loadings, arriving, builder.one())
    return payoff, loadings, certain - certain.constant


def _with_leaves(
    builder: Builder, transition: Transition, payoff: Floats, loadings: Linear, certain: Linear, is_flat: bool
) -> Program:
    if not is_flat:  # a Program has one certain return, so each parent's becomes a factor
        payoff, loadings = with_factor(payoff, loadings, np.ones(len(payoff)), certain)
        certain = Linear.given(np.zeros(1))
    group = None if is_flat else transition.stage.parent
    return builder.program(transition.probability, payoff, loadings, certain - 1.0, group)


def _caps(
    builder: Builder, context: DecisionContext, root: Positions, gains: Sequence[Linear], first: Transition
) -> list[RiskCap]:
    """The mandate's caps on risk, on today's portfolio until the next trade."""
    if not context.mandate.risk_limits:
        return []
    assert root.wealth is not None
    own, caps = context.first_stage, []
    terms = _returns(builder, context, root, gains, first, np.zeros(len(first.probability)))
    for label, limit in context.mandate.risk_limits.items():
        payoff, loadings, certain = terms
        if limit.relative_to:
            payoff, loadings = with_factor(
                payoff, loadings, -own.reference_returns(limit.relative_to), root.wealth
            )
        returns = _with_leaves(builder, first, payoff, loadings, certain, True).returns
        most, scale = limit.most + context.mandate.slack.get(label, 0.0), limit.scale(own.to_annual)
        caps.append(RiskCap(label, limit.measure, returns, most, scale, of=int(root.wealth.columns.item())))
    return caps
