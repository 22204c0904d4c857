"""A solved tree as weights at every node, and the wealth that following them brings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.costs import UNCHANGED, Charges, CostRates, after_costs
from ipo_core.ledger.weights import DUST, Weights
from ipo_core.mandate.positions import Positions
from ipo_core.market.universe import Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.multistage.program import Transition

Keep = Literal["leaves", "nodes", "summary"]
_QUANTILES = {"lowest": 0.0, "p10": 0.1, "median": 0.5, "p90": 0.9, "highest": 1.0}
_BINS = 60


@dataclass(frozen=True, eq=False)
class NodeTrades:
    """One stage's nodes. Weights are (nodes, items); the rest are (nodes,), on a starting wealth of 1."""

    assets: Floats
    cash: Floats
    forwards: Floats
    before: Floats
    """Wealth before trading, with forwards settled and cash flows in."""
    wealth: Floats
    turnover: Floats
    """Half the amounts of assets and cash traded."""

    def grown(self, transition: Transition, costs: CostRates) -> tuple[Floats, Floats]:
        """The children's amounts of assets and of cash, before their cash flows."""
        parent, wealth = transition.stage.parent, self.wealth[:, None]
        deposits = (self.cash + overlay(costs.universe.pairs, self.forwards)) * wealth
        gross = np.abs(self.forwards).sum(axis=1)
        owed = transition.forgone * gross
        if costs.holding:
            owed += transition.years * costs.holding.total(
                self.assets, self.cash[:, 0] - costs.margin * gross
            )
        owed *= self.wealth
        cash = np.zeros_like(transition.flows)
        cash[:, 0] = (deposits[parent] * transition.legs).sum(axis=1) - owed[parent] + transition.carried
        return (self.assets * wealth)[parent] * transition.assets, cash


@dataclass(frozen=True, eq=False)
class TreePlan:
    costs: CostRates
    transitions: Sequence[Transition]
    trades: Sequence[NodeTrades]
    terminal: Floats
    """(leaves,): wealth."""
    unrealised: Floats | float
    """At the root."""
    may_borrow: bool

    @classmethod
    def from_solution(
        cls,
        context: DecisionContext,
        transitions: Sequence[Transition],
        decided: Sequence[Positions],
        x: Floats,
    ) -> "TreePlan":
        """Only the weights come from `x`, which may overpay costs wherever the objective is indifferent."""
        universe, costs, trades = context.universe, context.costs, []
        assets, cash = context.held.assets[None], context.held.cash[None]
        terms, gain = context.terms, 1 - context.held.invested
        for transition, positions in zip(transitions, decided, strict=True):
            amounts = positions.values(x)
            # A ticket is paid where the Program trades. Costs then move every other weight a little.
            traded = None if costs.ticket is None else np.abs(amounts[0] - assets) > UNCHANGED
            trades.append(_traded(costs, assets, cash, *_weights(*amounts), terms, gain, traded))
            terms, gain = ForwardTerms(universe.pairs, terms.maturities), 0.0
            costs = replace(costs, forward_fixed=np.zeros_like(costs.forward_fixed), ticket=None)
            assets, cash = trades[-1].grown(transition, costs)
            cash += transition.flows
        terminal = assets.sum(axis=1) + cash.sum(axis=1)
        unrealised = context.held.unrealised / trades[0].wealth[0]
        return cls(costs, transitions, trades, terminal, unrealised, decided[0].may_borrow)

    @property
    def universe(self) -> Universe:
        return self.costs.universe

    @property
    def returns(self) -> Floats:
        """(leaves,)"""
        return self.terminal - 1 - self.transitions[-1].hurdle

    @property
    def root(self) -> Weights:
        first = self.trades[0]
        return Weights(first.assets[0], first.cash[0], first.forwards[0], self.unrealised, self.may_borrow)

    def first_returns(self) -> Floats:
        """(the root's children,): the return up to the next trade, without cash flows."""
        assets, cash = self.trades[0].grown(self.transitions[0], self.costs)
        return assets.sum(axis=1) + cash.sum(axis=1) - 1

    def tables(self, keep: Keep) -> dict[str, pd.DataFrame]:
        tables = {"plan_spread": self._spread(), "plan_terminal": self._histogram()}
        if keep != "summary":
            tables |= {"plan": self._positions(), "plan_nodes": self._nodes(leaves=keep == "leaves")}
        return tables

    def _items(self) -> tuple[np.ndarray, np.ndarray, list[Floats]]:
        """Each item's kind and name, and each stage's (nodes, items) weights."""
        names = (self.universe.assets, self.universe.currencies, self.universe.pairs.names)
        kinds = np.repeat(["asset", "cash", "forward"], [len(part) for part in names])
        weights = [np.hstack([each.assets, each.cash, each.forwards]) for each in self.trades]
        return kinds, np.array([name for part in names for name in part]), weights

    def _positions(self) -> pd.DataFrame:
        kinds, names, weights = self._items()
        stacked, numbers = (
            np.vstack(weights),
            np.concatenate([[0], *(transition.nodes for transition in self.transitions)]),
        )
        at, item = np.nonzero(stacked)
        return pd.DataFrame(
            {"node": numbers[at], "kind": kinds[item], "name": names[item], "weight": stacked[at, item]}
        )

    def _nodes(self, *, leaves: bool) -> pd.DataFrame:
        transitions = self.transitions if leaves else self.transitions[:-1]
        ends = [self.terminal] if leaves else []
        numbers = [np.zeros(1, dtype=np.intp), *(transition.nodes for transition in transitions)]
        parents = [
            above[transition.stage.parent] for above, transition in zip(numbers, transitions, strict=False)
        ]
        before = np.concatenate([*(each.before for each in self.trades), *ends])
        wealth = np.concatenate([*(each.wealth for each in self.trades), *ends])
        parent = np.concatenate([numbers[0], *parents])
        return pd.DataFrame(
            {
                "node": np.concatenate(numbers),
                "parent": pd.arrays.IntegerArray(parent, np.arange(len(parent)) == 0),
                "stage": np.repeat(np.arange(len(numbers)), [len(part) for part in numbers]),
                "probability": np.concatenate(
                    [[1.0], *(transition.probability for transition in transitions)]
                ),
                "cash_flow": np.concatenate(
                    [[0.0], *(transition.flows.sum(axis=1) for transition in transitions)]
                ),
                "costs": before - wealth,
                "wealth": wealth,
            }
        )

    def _spread(self) -> pd.DataFrame:
        """The probability-weighted mean and quantiles of each weight that a stage uses."""
        kinds, names, weights = self._items()
        chances, parts = [np.ones(1), *(transition.probability for transition in self.transitions)], []
        for depth, (held, chance) in enumerate(zip(weights, chances, strict=False)):
            used = np.flatnonzero(held[chance > 0].any(axis=0))
            quantiles = np.quantile(
                held[chance > 0][:, used],
                list(_QUANTILES.values()),
                axis=0,
                weights=chance[chance > 0],
                method="inverted_cdf",
            )
            parts.append(
                (np.full(len(used), depth), kinds[used], names[used], chance @ held[:, used], *quantiles)
            )
        columns = map(np.concatenate, zip(*parts, strict=True))
        return pd.DataFrame(dict(zip(("stage", "kind", "name", "mean", *_QUANTILES), columns, strict=True)))

    def _histogram(self) -> pd.DataFrame:
        chance = self.transitions[-1].probability
        returns = self.returns[chance > 0]
        span = (returns.min() - 1e-9, returns.max() + 1e-9)
        shares, edges = np.histogram(returns, _BINS, span, weights=chance[chance > 0])
        return pd.DataFrame({"return_from": edges[:-1], "return_to": edges[1:], "probability": shares})


def _weights(assets: Floats, cash: Floats, forwards: Floats) -> tuple[Floats, Floats, Floats]:
    """`Weights.cleaned` for many nodes. One with nothing left holds cash."""
    least = DUST * np.maximum(assets.sum(axis=1) + cash.sum(axis=1), DUST)[:, None]
    assets, cash = (np.where(np.abs(part) > least, part, 0.0) for part in (assets, cash))
    cash[~(assets.any(axis=1) | cash.any(axis=1)), 0] = 1.0
    wealth = (assets.sum(axis=1) + cash.sum(axis=1))[:, None]
    return assets / wealth, cash / wealth, np.where(np.abs(forwards) > DUST * wealth, forwards, 0.0) / wealth


def _traded(
    costs: CostRates,
    held: Floats,
    balances: Floats,
    assets: Floats,
    cash: Floats,
    forwards: Floats,
    terms: ForwardTerms,
    gain: float,
    traded: Bools | None,
) -> NodeTrades:
    """The ledger's rule at many nodes: weights are shares of what costs and the unrealised `gain` leave."""
    before = held.sum(axis=1) + balances.sum(axis=1)

    def changes(invested: Floats) -> tuple[Floats, Floats]:
        return assets * invested[:, None] - held, cash * invested[:, None] - balances

    def charges_at(invested: Floats) -> Charges:
        new = terms.new((forwards * invested[:, None])[:, None])
        return costs.on_trade(*changes(invested), new, invested[:, None] + gain, traded=traded)

    invested, _ = after_costs(before, charges_at)
    turnover = np.abs(np.hstack(changes(invested))).sum(axis=1) / 2
    share = (invested / (invested + gain))[:, None] if gain else 1.0
    return NodeTrades(
        assets * share, cash * share, forwards * share, before + gain, invested + gain, turnover
    )
