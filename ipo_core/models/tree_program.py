"""A tree's decisions as one Program in amounts, on a starting wealth of 1, built a stage at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipo_core.arrays import Floats, Ints
from ipo_core.models.cash_flows import CashFlow, flow_values
from ipo_core.models.model import Situation
from ipo_core.models.single_period import todays_opening
from ipo_core.portfolio.payoff import payoff_matrix
from ipo_core.portfolio.positions import Positions
from ipo_core.portfolio.rows import Opening, add_portfolio
from ipo_core.scenarios.arbitrage import ForwardPricing
from ipo_core.scenarios.generators.file import FromFile
from ipo_core.scenarios.tree import Stage
from ipo_core.solvers.builder import Builder
from ipo_core.solvers.linear import Linear
from ipo_core.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Step:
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


def numbered(counts: Sequence[int]) -> list[Ints]:
    """Node numbers, stage by stage, for stages of these sizes."""
    return np.split(np.arange(1, sum(counts) + 1), np.cumsum(counts)[:-1])


def tree_steps(situation: Situation, flows: Sequence[CashFlow], later: ForwardPricing) -> list[Step]:
    """Interest rates stay at today's throughout."""
    scenarios, universe = situation.scenarios, situation.universe
    assert scenarios is not None
    stages, count = scenarios.stages, len(universe.assets)
    if isinstance(scenarios.fitted, FromFile):
        nodes = list(scenarios.fitted.nodes)
    else:
        nodes = numbered([len(stage.parent) for stage in stages])
    rates, steps, chance = situation.market.interest(), list[Step](), np.ones(1)
    for stage, numbers, arriving in zip(
        stages, nodes, flow_values(flows, universe, stages, nodes), strict=True
    ):
        growth = 1 + payoff_matrix(universe, stage.returns, rates, scenarios.horizon, stage.interest)
        assets, legs = growth[:, :count], growth[:, count:]
        if steps and later == "expected":
            legs = legs[:, :1] * legs / stage.mean(legs)[stage.parent]
        chance = chance[stage.parent] * stage.probability
        forgone = situation.costs.forgone(float(chance @ legs[:, 0]) - 1)
        steps.append(Step(stage, numbers, chance, assets, legs, arriving, forgone))
    return steps


def tree_program(
    situation: Situation, steps: Sequence[Step], *, complete: bool = False
) -> tuple[Program, list[Positions]]:
    """Topaloglou, Vladimirou and Zenios (2008), equations (1b) to (1p) and (2); each stage's positions."""
    builder, decided = Builder(), list[Positions]()
    for depth, step in enumerate(steps):
        expected = step.stage.mean(step.assets)
        if depth:
            builder.nodes = builder.nodes[-1] + 1 + np.arange(len(expected))
            opening = _arrival(situation, decided[-1], steps[depth - 1], expected)
        else:
            opening = todays_opening(situation, expected)
        positions, cost = add_portfolio(
            builder, situation.rules, situation.costs, opening, amounts=True, complete=complete
        )
        assert positions.wealth is not None
        spent = positions.wealth + cost - opening.assets.total() - opening.cash.total()
        builder.require("self-financing", spent, 0.0, 0.0)
        decided.append(positions)
    return _with_leaves(builder, decided[-1], steps[-1], flat=len(steps) == 1), decided


def _arrival(situation: Situation, parents: Positions, step: Step, expected: Floats) -> Opening:
    """The book at a step's nodes before trading: forwards settle in base cash, and flows arrive."""
    parent, currencies = step.stage.parent, step.legs.shape[1]
    forward_values = step.legs @ situation.universe.pairs.legs[:, parents.pairs]
    settled = (
        parents.cash.at(parent) * step.legs[:, :1]
        + (parents.forwards.at(parent) * forward_values).total()
        - parents.gross.at(parent).total() * step.forgone
    )
    cash = settled.mixed(np.eye(currencies, 1)) + step.flows
    closed = np.zeros_like(situation.closed)
    return Opening(parents.assets.at(parent) * step.assets, cash, expected, situation.eligible, closed)


def _with_leaves(builder: Builder, last: Positions, step: Step, *, flat: bool) -> Program:
    assert last.wealth is not None
    payoff, loadings = np.hstack([step.assets, step.legs]) - 1, last.loadings
    certain = last.wealth - last.gross.total() * step.forgone
    if not flat:  # a Program has one certain return, so each parent's becomes a factor
        payoff, loadings = with_factor(payoff, loadings, np.ones(len(payoff)), certain)
        certain = Linear.given(np.zeros(1))
    if step.flows.any():
        payoff, loadings = with_factor(payoff, loadings, step.flows.sum(axis=1), unit(builder))
    return builder.program(
        step.probability, payoff, loadings, certain - 1.0, None if flat else step.stage.parent
    )


def unit(builder: Builder) -> Linear:
    """A variable fixed at 1 at each current node: the loading of what no decision changes."""
    one = builder.variables(1, 1.0)
    builder.require("unit", one, lower=1.0)
    return one


def with_factor(payoff: Floats, loadings: Linear, column: Floats, loading: Linear) -> tuple[Floats, Linear]:
    """One more (scenarios,) column of payoffs, and its (nodes, 1) loading."""
    entries = np.eye(payoff.shape[1] + 1)
    padding = ((0, 0), (0, 1), (0, 0))
    constant = np.zeros((loadings.shape[0], len(entries)))
    padded = Linear(np.pad(loadings.columns, padding), np.pad(loadings.coefficients, padding), constant)
    return np.column_stack([payoff, column]), padded + loading.mixed(entries[:, -1:])
