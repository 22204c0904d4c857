"""A solved tree as weights at every node, and the wealth that following them brings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Floats
from ipo_core.errors import InfeasibleError
from ipo_core.instruments.forward_terms import ForwardTerms
from ipo_core.instruments.forwards import Marks
from ipo_core.instruments.overlay import overlay
from ipo_core.ledger.sizing import size_trade
from ipo_core.ledger.targets import untouched
from ipo_core.ledger.weights import Weights
from ipo_core.mandate.initial_holdings import InitialHoldings
from ipo_core.mandate.positions import Positions
from ipo_core.market.observed import Availability
from ipo_core.market.universe import Universe
from ipo_core.models.base.context import DecisionContext
from ipo_core.models.multistage.transitions import Transition, arrival, root_gains
from ipo_core.pathwise import PerPath, any_path, base_of, total, with_base
from ipo_core.solvers.linear import Linear

Keep = Literal["leaves", "nodes", "summary"]
_QUANTILES = {"lowest": 0.0, "p10": 0.1, "median": 0.5, "p90": 0.9, "highest": 1.0}
_BINS = 60


@dataclass(frozen=True, eq=False)
class NodeTrades:
    """One stage's nodes. Weights are (nodes, items); the rest are (nodes,), on a starting wealth of 1."""

    assets: Floats
    cash: Floats
    forwards: Floats
    options: dict[str, Floats]
    """The (nodes,) values by name."""
    before: Floats
    """Wealth before trading, with forwards settled and cash flows in."""
    wealth: Floats
    turnover: Floats
    """Half the amounts of assets and cash traded."""


@dataclass(frozen=True, eq=False)
class TreePlan:
    universe: Universe
    transitions: Sequence[Transition]
    root: Weights
    trades: Sequence[NodeTrades]
    terminal: Floats
    """(leaves,): wealth."""

    @classmethod
    def from_solution(
        cls,
        context: DecisionContext,
        transitions: Sequence[Transition],
        decided: Sequence[Positions],
        x: Floats,
    ) -> "TreePlan":
        """The ledger trades to the weights of `x`, with a stage's nodes as its paths.

        Nothing else comes from `x`, which may overpay costs wherever the objective is indifferent.
        """
        universe, costs, gains = context.universe, context.costs, root_gains(context, transitions[0])
        held, terms, today = context.held, context.terms, context.today
        before: PerPath = 1.0
        trades, weights = [], []
        for depth, (transition, positions) in enumerate(zip(transitions, decided, strict=True)):
            target = positions.shares(x, slice(None) if depth else 0).rescaled_for
            trade = size_trade(
                costs, held, before, terms, target, today, untouched(target, held, terms, costs)
            )
            if any_path(trade.postponed):
                raise InfeasibleError("No portfolio meets the mandate while today's markets are closed.")
            own, wealth = trade.weights, np.reshape(trade.wealth, (-1, 1))
            moved = total(np.abs(own.assets * wealth - held.assets * before))
            moved += total(np.abs(own.cash * wealth - held.cash * before))
            assets, cash, forwards = map(np.atleast_2d, (own.assets, own.cash, own.forwards))
            trades.append(
                NodeTrades(
                    assets,
                    cash,
                    forwards,
                    _option_values(own),
                    np.ravel(before),
                    wealth[:, 0],
                    moved[:, 0] / 2,
                )
            )
            weights.append(own)
            known = Positions.given(universe, own, wealth, costs.margin)
            book, gains = arrival(context, known, gains, transition, transition.assets)
            held, before, terms = _as_weights(book, terms, universe.funded)
            live, quoted = np.ones_like(today.live), np.ones_like(today.live_currencies)
            today = Availability(live, ~live, quoted, ~quoted)
            impact = None if context.costs.impact is None else context.costs.impact * np.sqrt(before.clip(0))
            costs = replace(costs, forward_fixed=0 * costs.forward_fixed, ticket=None, impact=impact)
        return cls(universe, transitions, weights[0], trades, np.ravel(before))

    @property
    def returns(self) -> Floats:
        """(leaves,)"""
        return self.terminal - 1 - self.transitions[-1].hurdle

    @property
    def costs(self) -> Floats:
        """(leaves,): of the trades on the way there."""
        paid = np.zeros(1)
        for trade, transition in zip(self.trades, self.transitions, strict=True):
            paid = (paid + trade.before - trade.wealth)[transition.stage.parent]
        return paid

    @property
    def first_returns(self) -> Floats:
        """(the root's children,): the return up to the next trade, without cash flows."""
        wealth = self.trades[1].before if len(self.trades) > 1 else self.terminal
        return wealth - self.transitions[0].flows.sum(axis=1) - 1

    def tables(self, keep: Keep) -> dict[str, pd.DataFrame]:
        tables = {"plan_spread": self._spread(), "plan_terminal": self._histogram()}
        if keep != "summary":
            tables |= {"plan": self._positions(), "plan_nodes": self._nodes(leaves=keep == "leaves")}
        return tables

    def _items(self) -> tuple[np.ndarray, np.ndarray, list[Floats]]:
        """Each item's kind and name, and each stage's (nodes, items) weights."""
        options = list(dict.fromkeys(name for each in self.trades for name in each.options))
        names = (self.universe.assets, self.universe.currencies, self.universe.pairs.names, options)
        kinds = np.repeat(["asset", "cash", "forward", "option"], [len(part) for part in names])
        weights = [
            np.column_stack(
                [
                    each.assets,
                    each.cash,
                    each.forwards,
                    *(each.options.get(name, 0 * each.wealth) for name in options),
                ]
            )
            for each in self.trades
        ]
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


def _option_values(weights: Weights) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for each in weights.options:
        for name, values in zip(each.names, np.atleast_2d(each.sizes * each.greeks.value).T, strict=True):
            found[name] = found.get(name, 0.0) + values
    return found


def _as_weights(
    book: InitialHoldings, terms: ForwardTerms, funded: Floats | float
) -> tuple[Weights, Floats, ForwardTerms]:
    """A book of known amounts at some nodes, with its (nodes, 1) wealth and the forwards that stay."""
    assets, cash, pairs, paths = book.assets.constant, book.cash.constant, terms.pairs, book.assets.shape[:1]
    gain = book.unrealised.constant if isinstance(book.unrealised, Linear) else 0 * cash
    held = book.open_options
    options = replace(held.options, sizes=held.sizes.constant) if held else None
    gain = with_base(gain, base_of(gain) + options.value) if options else gain
    wealth = total(assets * funded) + total(cash + gain)
    scale = 1 / np.where(wealth == 0, 1.0, wealth)
    weights = Weights(assets * scale, cash * scale, np.zeros(len(pairs)), funded=funded)
    if options or book.staying is not None:
        weights = replace(weights, unrealised=gain * scale, open_options=options and options.scaled(scale))
    if book.staying is None:
        return weights, wealth, ForwardTerms(pairs, terms.maturities, None, paths)
    sizes = (book.staying.constant * scale).reshape(*paths, -1, len(pairs)).swapaxes(0, 1)
    # A Marks counts each contract toward its nearest maturity, so any distinct ones keep them apart.
    slots = np.arange(len(sizes), dtype=float)
    weights = replace(weights, forwards=sizes.sum(axis=0))
    return (
        weights,
        wealth,
        ForwardTerms(pairs, tuple(slots), Marks(slots, overlay(pairs, sizes), sizes), paths),
    )
