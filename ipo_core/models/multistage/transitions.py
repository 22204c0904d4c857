"""What happens to a book between the stages of a tree, whether its positions are variables or known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.instruments.option_weights import NewOptions
from ipo_core.instruments.overlay import overlay
from ipo_core.instruments.payoff import payoff_matrix
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.positions import Positions
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.multistage.options import OptionStage, option_stages
from ipo_core.scenarios.tree import ForwardPricing, Stage
from ipo_core.solvers.linear import Linear


@dataclass(frozen=True, eq=False)
class Transition:
    """What happens between one stage's decisions and the nodes that follow them."""

    stage: Stage
    nodes: Ints
    """(nodes,): their numbers, as the user knows them."""
    probability: Floats
    """(nodes,): unconditional."""
    assets: Floats
    """(nodes, assets): 1 plus the gain in the base on one unit that is held at the parent."""
    positions: Floats
    """The same for the position's size, which differs for a future."""
    legs: Floats
    """(nodes, currencies): the same for a forward's leg by parity, and in the base for cash too."""
    basis: Floats
    """(maturities, currencies): a leg's growth as a multiple of that."""
    settles: Bools
    """(maturities,): their forwards pay out at these nodes. The others stay."""
    flows: Floats
    """(nodes, currencies): the base value of what arrives."""
    forgone: float
    """The interest that margin loses for each unit of the parent's forwards."""
    years: float
    """The stage's length."""
    hurdle: Floats
    """(nodes,): what does not count as their return: the fund's own flows, and a reference's return."""
    options: OptionStage

    @cached_property
    def expected_growth(self) -> Floats:
        """(parents, assets)"""
        return self.stage.mean(self.assets)


def tree_transitions(context: DecisionContext, later: ForwardPricing) -> list[Transition]:
    """Interest rates stay at today's. Today's quotes price today's maturities, and parity the later.

    A forward settles at the end of the stage that is nearest to its maturity, and is then opened anew.
    """
    scenarios, universe = context.scenarios, context.universe
    assert scenarios is not None
    stages, count = scenarios.stages, len(universe.assets)
    market, periods = context.market, scenarios.horizon
    curve, times = market.curve(), [market.time_ahead(depth * periods) for depth in range(len(stages) + 1)]
    transitions, chance = list[Transition](), np.ones(1)
    spot, paid_in = np.ones((1, len(universe.currencies))), 0.0
    maturities = np.array(context.terms.maturities)
    cycle = max(1, round((context.tenor or 0.0) / times[1]))
    first_life = np.rint(maturities / times[1]).clip(1, cycle)
    options = option_stages(context, times)
    for depth, (stage, numbers) in enumerate(zip(stages, scenarios.node_numbers(), strict=True)):
        # A flow is a fixed amount of its currency, so its base value moves with that exchange rate.
        due = context.flows_ahead(depth * periods, (depth + 1) * periods) if context.flows_ahead else 0.0
        currencies = np.c_[np.ones(len(numbers)), 1 + stage.returns[:, count:]]
        spot, moves = spot[stage.parent] * currencies, currencies[:, universe.currency_of] - 1
        time, paid_in = times[depth + 1] - times[depth], paid_in + float(np.sum(due))
        growth = 1 + payoff_matrix(universe, stage.returns, curve.growth(time), stage.interest)
        assets, legs, basis = growth[:, :count], growth[:, count:], np.ones((len(maturities), spot.shape[1]))
        for at in np.flatnonzero(depth < first_life):
            basis[at] = curve.basis_growth(maturities[at] - times[depth], time)
        settles = (depth + 1 >= first_life) & ((depth + 1 - first_life) % cycle == 0)
        if depth and later == "expected":
            legs = legs[:, :1] * legs / stage.mean(legs)[stage.parent]
        chance = chance[stage.parent] * stage.probability
        forgone = context.costs.forgone(float(chance @ legs[:, 0]) - 1)
        years, hurdle = time / market.calendar.time_a_year, np.full(len(chance), paid_in)
        transitions.append(
            Transition(
                stage,
                numbers,
                chance,
                assets,
                assets + moves * universe.futures,
                legs,
                basis,
                settles,
                due * spot,
                forgone,
                years,
                hurdle,
                next(options),
            )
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
        grown = (each.assets - context.universe.futures) @ weights.assets
        grown += each.legs @ (weights.cash + deposits * each.basis.mean(axis=0))
        growth = growth[each.stage.parent] * grown
    return reference.scale * (growth - 1)


def root_gains(context: DecisionContext, first: Transition) -> list[Linear]:
    """By maturity, what the legs of today's open forwards are worth beyond their weights."""
    growth, offset = context.terms.by_maturity(
        context.market.curve(), first.years * context.market.calendar.time_a_year
    )
    return [Linear.given(each) for each in offset / growth]


def holding_costs(context: DecisionContext, positions: Positions, transition: Transition) -> Linear:
    """(nodes, 1): over the stage, with the interest that margin forgoes."""
    forgone, rates = positions.margined * transition.forgone, context.costs.holding
    return forgone + positions.holding_costs(rates) * transition.years if rates else forgone


def arrival(
    context: DecisionContext,
    parents: Positions,
    gains: Sequence[Linear],
    transition: Transition,
    expected: Floats,
    new_options: NewOptions | None = None,
) -> tuple[InitialHoldings, list[Linear]]:
    """The book at a stage's nodes before trading, and its unrealised `gains` by maturity.

    Each maturity has an equal share s of a pair's weight. If the two legs grow by g and h, its weight becomes
    s g, and its unrealised gain in the second currency rises by s (g - h). Those that are due pay it in cash.
    """
    parent, pairs, own = transition.stage.parent, context.universe.pairs, parents.pairs
    cash = parents.cash.at(parent) * transition.legs[:, :1] - holding_costs(context, parents, transition).at(
        parent
    )
    share, staying, later = parents.forwards.at(parent) * (1 / len(gains)), [], []
    for gain, basis, settles in zip(gains, transition.basis, transition.settles, strict=True):
        growth = transition.legs * basis
        carried, earned = gain.at(parent) * growth, share * (growth @ pairs.legs[:, own])
        if settles:
            cash += carried.total() + earned.total()
            staying.append(Linear.given(np.zeros((len(parent), len(pairs)))))
            later.append(Linear.given(0 * growth))
        else:
            staying.append((share * growth[:, pairs.bought[own]]).scattered(own, len(pairs)))
            later.append(carried + earned.mixed(pairs.second[:, own]))
    assets, absolute = (
        each.at(parent) * transition.positions for each in (parents.assets, parents.absolute_assets)
    )
    if len(futures := np.flatnonzero(context.universe.futures)):
        cash += (parents.assets[futures].at(parent) * (transition.assets[:, futures] - 1)).total()
    open_options = None
    if parents.options:
        paid, open_options = transition.options.arrival(parents.options, parent)
        cash += paid
    by_currency = cash.mixed(np.eye(transition.legs.shape[1], 1)) + transition.flows
    book = InitialHoldings(
        assets,
        by_currency,
        expected,
        context.eligible,
        np.zeros_like(context.closed),
        absolute_assets=absolute,
        open_options=open_options,
        new_options=new_options,
    )
    if not transition.settles.all() and len(pairs):
        book = replace(book, unrealised=sum(later[1:], later[0]), staying=Linear.stacked(*staying))
    return book, later
