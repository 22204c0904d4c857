"""A tree's decisions as one Program in amounts, on a starting wealth of 1, built a stage at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.models.base.holding_period import todays_opening
from ipo_core.models.base.model import DecisionContext
from ipo_core.models.multistage.cash_flows import CashFlow, flow_values
from ipo_core.portfolio.constraints import Opening, add_portfolio
from ipo_core.portfolio.payoff import payoff_matrix
from ipo_core.portfolio.positions import Positions
from ipo_core.scenarios.checks.arbitrage import ForwardPricing
from ipo_core.scenarios.tree import Stage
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


def tree_transitions(
    context: DecisionContext, flows: Sequence[CashFlow], later: ForwardPricing
) -> list[Transition]:
    """Interest rates stay at today's throughout. Only the root's forwards are priced on today's quotes."""
    scenarios, universe = context.scenarios, context.universe
    assert scenarios is not None
    stages, count = scenarios.stages, len(universe.assets)
    nodes = scenarios.node_numbers()
    market, periods = context.market, scenarios.horizon
    curve, times = market.curve(), [market.time_ahead(depth * periods) for depth in range(len(stages) + 1)]
    transitions, chance = list[Transition](), np.ones(1)
    for stage, numbers, arriving, time in zip(
        stages, nodes, flow_values(flows, universe, stages, nodes), np.diff(times), strict=True
    ):
        growth = 1 + payoff_matrix(universe, stage.returns, curve.growth(time), stage.interest)
        assets, legs, carried = growth[:, :count], growth[:, count:], np.zeros(len(growth))
        if not transitions:
            scale, offset = context.terms.at_horizon(curve, time)
            legs, carried = legs * scale, (legs * offset).sum(axis=1)
        elif later == "expected":
            legs = legs[:, :1] * legs / stage.mean(legs)[stage.parent]
        chance = chance[stage.parent] * stage.probability
        forgone = context.costs.forgone(float(chance @ legs[:, 0]) - 1)
        transitions.append(Transition(stage, numbers, chance, assets, legs, arriving, forgone, carried))
    return transitions


def tree_program(
    context: DecisionContext, transitions: Sequence[Transition], *, complete: bool = False
) -> tuple[Program, list[Positions]]:
    """The Program and each stage's positions: Topaloglou, Vladimirou and Zenios (2008), (1b) to (1p), (2).

    Every deciding node n, with parent m and wealth W_n after trading, has the mandate's rows and

        assets_n + cash_n = W_n
        W_n + costs_n = assets_m @ asset growth + (cash_m + forwards_m) @ deposit growth + flows_n

    A leaf returns the right-hand side of the second row, less 1.
    """
    builder, decided = Builder(), list[Positions]()
    for depth, transition in enumerate(transitions):
        expected = transition.stage.mean(transition.assets)
        if depth:
            builder.nodes = builder.nodes[-1] + 1 + np.arange(len(expected))
            opening = _arrival(context, decided[-1], transitions[depth - 1], expected)
        else:
            opening = todays_opening(context, expected)
        positions, cost = add_portfolio(
            builder, context.mandate, context.costs, opening, amounts=True, complete=complete
        )
        assert positions.wealth is not None
        spent = (
            positions.wealth
            + cost
            - opening.assets.total()
            - opening.cash.total()
            - np.sum(opening.unrealised)
        )
        builder.require("self-financing", spent, 0.0, 0.0)
        decided.append(positions)
    return _with_leaves(builder, decided[-1], transitions[-1], flat=len(transitions) == 1), decided


def _arrival(
    context: DecisionContext, parents: Positions, transition: Transition, expected: Floats
) -> Opening:
    """The book at a step's nodes before trading: forwards settle in base cash, and flows arrive."""
    parent, currencies = transition.stage.parent, transition.legs.shape[1]
    forward_values = transition.legs @ context.universe.pairs.legs[:, parents.pairs]
    settled = (
        parents.cash.at(parent) * transition.legs[:, :1]
        + (parents.forwards.at(parent) * forward_values).total()
        - parents.gross.at(parent).total() * transition.forgone
        + transition.carried[:, None]
    )
    cash = settled.mixed(np.eye(currencies, 1)) + transition.flows
    closed = np.zeros_like(context.closed)
    return Opening(parents.assets.at(parent) * transition.assets, cash, expected, context.eligible, closed)


def _with_leaves(builder: Builder, last: Positions, transition: Transition, *, flat: bool) -> Program:
    assert last.wealth is not None
    payoff, loadings = np.hstack([transition.assets, transition.legs]) - 1, last.loadings
    certain = last.wealth - last.gross.total() * transition.forgone
    if not flat:  # a Program has one certain return, so each parent's becomes a factor
        payoff, loadings = with_factor(payoff, loadings, np.ones(len(payoff)), certain)
        certain = Linear.given(np.zeros(1))
    # The root's wealth holds the unrealised gain, which has no column of its own.
    arriving = transition.flows.sum(axis=1) + transition.carried - np.sum(last.unrealised)
    if arriving.any():
        payoff, loadings = with_factor(payoff, loadings, arriving, builder.one())
    return builder.program(
        transition.probability, payoff, loadings, certain - 1.0, None if flat else transition.stage.parent
    )


def with_factor(payoff: Floats, loadings: Linear, column: Floats, loading: Linear) -> tuple[Floats, Linear]:
    """One more (scenarios,) column of payoffs, and its (nodes, 1) loading."""
    entries = np.eye(payoff.shape[1] + 1)
    padding = ((0, 0), (0, 1), (0, 0))
    constant = np.zeros((loadings.shape[0], len(entries)))
    padded = Linear(np.pad(loadings.columns, padding), np.pad(loadings.coefficients, padding), constant)
    return np.column_stack([payoff, column]), padded + loading.mixed(entries[:, -1:])
