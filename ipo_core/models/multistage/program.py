"""A tree's decisions as one Program in amounts, on a starting wealth of 1, built a stage at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.instruments.overlay import overlay
from ipo_core.instruments.payoff import payoff_matrix
from ipo_core.mandate.constraints import add_portfolio
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.positions import Positions
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.base.holding_period import todays_holdings, with_factor
from ipo_core.scenarios.tree import ForwardPricing, Stage
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Transition:
    """What happens between one stage's decisions and the nodes that follow them."""

    stage: Stage
    nodes: Ints
    """(nodes,): their numbers, as the user knows them."""
    probability: Floats
    """(nodes,): unconditional."""
    assets: Floats
    """(nodes, assets): the base value of one unit held at the parent."""
    legs: Floats
    """(nodes, currencies): the same for a forward's leg, and in the base for cash too."""
    flows: Floats
    """(nodes, currencies): the base value of what arrives."""
    forgone: float
    """The interest that margin loses for each unit of the parent's forwards."""
    carried: Floats
    """(nodes,): what contracts that are already open add to the value of the root's forwards."""
    years: float
    """The stage's length."""
    hurdle: Floats
    """(nodes,): what does not count as their return: the fund's own flows, and a reference's return."""


def tree_transitions(context: DecisionContext, later: ForwardPricing) -> list[Transition]:
    """Interest rates stay at today's throughout. Only the root's forwards are priced on today's quotes."""
    scenarios, universe = context.scenarios, context.universe
    assert scenarios is not None
    stages, count = scenarios.stages, len(universe.assets)
    market, periods = context.market, scenarios.horizon
    curve, times = market.curve(), [market.time_ahead(depth * periods) for depth in range(len(stages) + 1)]
    transitions, chance = list[Transition](), np.ones(1)
    spot, paid_in = np.ones((1, len(universe.currencies))), 0.0
    for depth, (stage, numbers) in enumerate(zip(stages, scenarios.node_numbers(), strict=True)):
        # A flow is a fixed amount of its currency, so its base value moves with that exchange rate.
        due = context.flows_ahead(depth * periods, (depth + 1) * periods) if context.flows_ahead else 0.0
        spot = spot[stage.parent] * np.c_[np.ones(len(numbers)), 1 + stage.returns[:, count:]]
        time, paid_in = times[depth + 1] - times[depth], paid_in + float(np.sum(due))
        growth = 1 + payoff_matrix(universe, stage.returns, curve.growth(time), stage.interest)
        assets, legs, carried = growth[:, :count], growth[:, count:], np.zeros(len(growth))
        if not transitions:
            scale, offset = context.terms.at_horizon(curve, time)
            legs, carried = legs * scale, (legs * offset).sum(axis=1)
        elif later == "expected":
            legs = legs[:, :1] * legs / stage.mean(legs)[stage.parent]
        chance = chance[stage.parent] * stage.probability
        forgone = context.costs.forgone(float(chance @ legs[:, 0]) - 1)
        years, hurdle = time / market.calendar.time_a_year, np.full(len(chance), paid_in)
        transitions.append(
            Transition(stage, numbers, chance, assets, legs, due * spot, forgone, carried, years, hurdle)
        )
    if context.relative_to:
        last = transitions[-1]
        transitions[-1] = replace(last, hurdle=last.hurdle + _reference_returns(context, transitions))
    return transitions


def _reference_returns(context: DecisionContext, transitions: Sequence[Transition]) -> Floats:
    """(leaves,). A reference of weights is rebalanced at every node, at the tree's forward prices."""
    assert context.relative_to
    reference = context.references[context.relative_to]
    if reference.book is None:
        return context.reference_returns(context.relative_to)
    weights, growth = reference.book[0], np.ones(1)
    deposits = overlay(context.universe.pairs, weights.forwards)
    for each in transitions:
        # `legs` holds the base's deposit as a forward's leg, which is also what base cash grows to.
        grown = each.assets @ weights.assets + each.legs @ (weights.cash + deposits)
        growth = growth[each.stage.parent] * grown
    return reference.scale * (growth - 1)


def tree_program(
    context: DecisionContext, transitions: Sequence[Transition], *, complete: bool = False
) -> tuple[Program, list[Positions]]:
    """The Program and each stage's positions: Topaloglou, Vladimirou and Zenios (2008), (1b) to (1p), (2).

    Every deciding node n, with parent m and wealth W_n after trading, has the mandate's rows and

        assets_n + cash_n = W_n
        W_n + costs_n = assets_m @ asset growth + (cash_m + forwards_m) @ deposit growth + flows_n

    A leaf returns the right-hand side of the second row, less 1 and its `hurdle`.
    """
    builder, decided = Builder(), list[Positions]()
    for depth, transition in enumerate(transitions):
        expected = transition.stage.mean(transition.assets)
        if depth:
            builder.nodes = builder.nodes[-1] + 1 + np.arange(len(expected))
            initial = _arrival(context, decided[-1], transitions[depth - 1], expected)
        else:
            initial = todays_holdings(context, expected)
        positions, cost = add_portfolio(
            builder, context.mandate, context.costs, initial, amounts=True, complete=complete
        )
        assert positions.wealth is not None
        spent = (
            positions.wealth
            + cost
            - initial.assets.total()
            - initial.cash.total()
            - np.sum(initial.unrealised)
        )
        builder.require("self-financing", spent, 0.0, 0.0)
        decided.append(positions)
    return _with_leaves(builder, context, decided[-1], transitions[-1], flat=len(transitions) == 1), decided


def _holding_costs(context: DecisionContext, positions: Positions, transition: Transition) -> Linear:
    """(nodes, 1): over the stage, with the interest that margin forgoes."""
    forgone, rates = positions.gross.total() * transition.forgone, context.costs.holding
    return forgone + positions.holding_costs(rates) * transition.years if rates else forgone


def _arrival(
    context: DecisionContext, parents: Positions, transition: Transition, expected: Floats
) -> InitialHoldings:
    """The book at a step's nodes before trading: forwards settle in base cash, and flows arrive."""
    parent, currencies = transition.stage.parent, transition.legs.shape[1]
    forward_values = transition.legs @ context.universe.pairs.legs[:, parents.pairs]
    settled = (
        parents.cash.at(parent) * transition.legs[:, :1]
        + (parents.forwards.at(parent) * forward_values).total()
        - _holding_costs(context, parents, transition).at(parent)
        + transition.carried[:, None]
    )
    cash = settled.mixed(np.eye(currencies, 1)) + transition.flows
    closed = np.zeros_like(context.closed)
    assets, absolute = (
        each.at(parent) * transition.assets for each in (parents.assets, parents.absolute_assets)
    )
    return InitialHoldings(assets, cash, expected, context.eligible, closed, absolute_assets=absolute)


def _with_leaves(
    builder: Builder, context: DecisionContext, last: Positions, transition: Transition, *, flat: bool
) -> Program:
    assert last.wealth is not None
    payoff, loadings = np.hstack([transition.assets, transition.legs]) - 1, last.loadings
    certain = last.wealth - _holding_costs(context, last, transition)
    if not flat:  # a Program has one certain return, so each parent's becomes a factor
        payoff, loadings = with_factor(payoff, loadings, np.ones(len(payoff)), certain)
        certain = Linear.given(np.zeros(1))
    # The root's wealth holds the unrealised gain, which has no column of its own.
    arriving = transition.flows.sum(axis=1) + transition.carried - np.sum(last.unrealised) - transition.hurdle
    if arriving.any():
        payoff, loadings = with_factor(payoff, loadings, arriving, builder.one())
    return builder.program(
        transition.probability, payoff, loadings, certain - 1.0, None if flat else transition.stage.parent
    )
