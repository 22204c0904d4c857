"""Arbitrage within a node's children: a portfolio that costs nothing, never loses and sometimes gains.

The instruments are each asset, financed with base cash, and a forward purchase of each foreign currency.
Positions may be long or short and bear no costs (Klaassen, 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import Note, SolverError
from ipo_core.market.market import Market
from ipo_core.scenarios.process import PIECE_VALUES
from ipo_core.scenarios.tree import ForwardPricing, Stage

StagePricing = Literal["expected", "parity", "quoted"]

# A mean gain below this, on gross positions of 1, is rounding in the data.
LEAST_GAIN = 1e-8
_MOST_FOR_BEST = 60


@dataclass(frozen=True, eq=False)
class Instruments:
    """What can be traded over one stage, at today's interest rates."""

    names: tuple[str, ...]
    """The assets, then the foreign currencies."""
    base: str
    currency_of: Ints
    deposits: Floats
    """(currencies,): a deposit's growth over the stage."""
    basis: Floats | None = None
    """(currencies,): a quoted forward leg's growth as a multiple of that; None without quotes."""
    untraded: tuple[int, ...] = ()
    """The places of indices, which gain nothing."""
    futures: tuple[int, ...] = ()

    @classmethod
    def of(cls, market: Market, horizon: int) -> "Instruments":
        universe = market.universe
        curve, time = market.curve(), market.time_ahead(horizon)
        basis = curve.basis_growth(time, time) if curve.basis else None
        untraded = tuple(universe.assets.index(name) for name in universe.indices if name in universe.assets)
        futures = tuple(np.flatnonzero(universe.futures).tolist())
        return cls(
            universe.variables,
            universe.base,
            universe.currency_of,
            curve.growth(time),
            basis,
            untraded,
            futures,
        )

    def payoffs(self, returns: Floats, probability: Floats, pricing: StagePricing) -> Floats:
        """Each instrument's gain in the base, shaped like (nodes, children, variables) `returns`."""
        assets, cash = len(self.currency_of), self.deposits[0]
        moves = 1 + returns[..., assets:]
        against_base = np.concatenate([np.ones((*moves.shape[:2], 1)), moves], axis=2)
        if pricing == "quoted" and self.basis is not None:
            legs = (self.deposits * self.basis)[1:] * moves
        elif pricing == "parity":
            legs = self.deposits[1:] * moves
        else:
            legs = cash * moves / (probability[:, None] @ moves)
        growth = np.concatenate([(1 + returns[..., :assets]) * against_base[..., self.currency_of], legs], 2)
        futures = list(self.futures)  # they need no financing
        growth[..., futures] += cash - against_base[..., self.currency_of[futures]]
        growth[..., list(self.untraded)] = cash
        return (growth - cash) * (probability > 0)[..., None]


def has_arbitrage(payoffs: Floats) -> Bools:
    """(nodes,) from (nodes, children, instruments). The LP decides whatever the screen cannot prove."""
    batch = max(1, PIECE_VALUES // payoffs[0].size)
    verdicts = np.concatenate([_screen(payoffs[at : at + batch])[0] for at in range(0, len(payoffs), batch)])
    for node in np.flatnonzero(verdicts == 0):
        verdicts[node] = -1 if exploit(payoffs[node]) is None else 1
    return verdicts > 0


def _screen(payoffs: Floats) -> tuple[Ints, Floats]:
    """Each node's verdict, and the (nodes, instruments) portfolios that prove an arbitrage.

    The verdict is 1 if a portfolio gains in every child, -1 if positive state prices exist, and else 0.
    Newton's method climbs toward each node's growth-optimal portfolio. That runs away along an
    arbitrage; otherwise marginal utilities after a step are state prices. Both proofs are checked.
    """
    verdicts, open_nodes = np.zeros(len(payoffs), dtype=np.intp), np.arange(len(payoffs))
    wealth, holdings = np.ones((*payoffs.shape[:2], 1)), np.zeros((len(payoffs), payoffs.shape[2], 1))
    proofs = np.zeros(holdings.shape[:2])
    for _ in range(40):
        scaled = payoffs / wealth
        step = _toward_ones(scaled)
        change = scaled @ step
        prices = (1 - change) / wealth
        # A portfolio that never loses gains on average at most the mispricing over the least state price.
        mispricing = np.abs(payoffs.mT @ prices).max(axis=(1, 2)) / payoffs.shape[1]
        cleared = mispricing < LEAST_GAIN * prices.min(axis=(1, 2))
        holdings = holdings + step * (0.7 / np.maximum(-change.min(axis=1, keepdims=True), 0.35))
        gains = payoffs @ holdings
        found = gains.min(axis=(1, 2)) > LEAST_GAIN * np.abs(holdings).sum(axis=(1, 2))
        verdicts[open_nodes[cleared]], verdicts[open_nodes[found]] = -1, 1
        proofs[open_nodes[found]] = holdings[found, :, 0]
        going = ~(cleared | found) & (np.abs(gains).max(axis=(1, 2)) < 1e10) & (gains.min(axis=(1, 2)) > -1)
        if not going.any():
            break
        open_nodes, payoffs, holdings = open_nodes[going], payoffs[going], holdings[going]
        wealth = 1 + gains[going]
    return verdicts, proofs


def _toward_ones(scaled: Floats) -> Floats:
    """(nodes, instruments, 1): the least squares of `scaled` on ones, through the smaller of two systems."""
    by_child = scaled.shape[2] > max(scaled.shape[1], _MOST_FOR_BEST)
    gram = scaled @ scaled.mT if by_child else scaled.mT @ scaled
    diagonal = np.einsum("nii->ni", gram)
    diagonal += 1e-13 * diagonal + 1e-24
    if by_child:
        return scaled.mT @ np.linalg.solve(gram, np.ones((*diagonal.shape, 1)))
    return np.linalg.solve(gram, scaled.sum(axis=1)[..., None])


def exploit(payoffs: Floats) -> Floats | None:
    """The arbitrage in (children, instruments) with the highest mean gain on gross positions of 1, if any.

    Few children bind, so the LP starts with some and takes in those where its answer loses.
    """
    percent, batch = 100 * payoffs, max(200, 4 * payoffs.shape[1])
    mean, working = percent.mean(axis=0), np.arange(len(payoffs)) < batch
    while (weights := _never_losing(percent[working], mean)) is not None:
        gains = np.where(working, 0.0, percent @ weights)
        if gains.min() > -1e-9:
            return weights
        working[np.argsort(gains)[: min(batch, int((gains < 0).sum()))]] = True
    return None


def _example(payoffs: Floats) -> Floats | None:
    """The best arbitrage or, among so many instruments that its LP would take seconds, any."""
    if payoffs.shape[1] > _MOST_FOR_BEST and (proof := _screen(payoffs[None])[1][0]).any():
        return proof / np.abs(proof).sum()
    return exploit(payoffs)


def _never_losing(percent: Floats, mean: Floats) -> Floats | None:
    from scipy.optimize import linprog

    rows = np.vstack([np.hstack([-percent, percent]), np.ones(2 * len(mean))])
    limits = np.r_[np.zeros(len(percent)), 1.0]
    for method in ("highs-ds", "highs-ipm"):
        options = {"primal_feasibility_tolerance": 1e-9, "presolve": False}
        answer = linprog(np.r_[-mean, mean], rows, limits, method=method, options=options)
        if answer.status == 0:
            long, short = np.split(answer.x, 2)
            return long - short if -answer.fun > 100 * LEAST_GAIN else None
    raise SolverError(f"The arbitrage test failed: {answer.message}")


@dataclass(frozen=True, eq=False)
class Findings:
    """Which nodes of a tree hold arbitrage. A node is numbered as in a scenario file."""

    instruments: Instruments
    stages: Sequence[Stage]
    pricings: Sequence[StagePricing]
    affected: Sequence[Bools]
    """For each stage, (parents,)."""

    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "stage": np.arange(1, len(self.stages) + 1),
                "forwards": list(self.pricings),
                "nodes": [len(flags) for flags in self.affected],
                "with_arbitrage": [int(flags.sum()) for flags in self.affected],
                "share": [float(flags.mean()) for flags in self.affected],
            }
        )

    def portfolio(self) -> pd.DataFrame:
        """The positions that exploit the first affected node, largest first; empty without one."""
        first_node = np.cumsum([0, 1, *(len(stage.parent) for stage in self.stages)])
        tradable = self.instruments
        assets = len(tradable.currency_of)
        names = [*tradable.names[:assets], *(name + tradable.base for name in tradable.names[assets:])]
        for depth, stage in enumerate(self.stages):
            for parent in np.flatnonzero(self.affected[depth]):
                chances, returns = (
                    part[stage.parent == parent] for part in (stage.probability, stage.returns)
                )
                payoffs = tradable.payoffs(returns[None], chances[None], self.pricings[depth])[0]
                if (weights := _example(payoffs)) is None:
                    continue
                table = pd.DataFrame(
                    {
                        "node": first_node[depth] + parent,
                        "kind": ["asset"] * assets + ["forward"] * (len(names) - assets) + ["cash"],
                        "name": [*names, tradable.base],
                        "weight": [*weights, -weights[:assets].sum()],
                        "expected_gain": chances @ payoffs @ weights,
                    }
                )
                held = table[table["weight"].abs() > 1e-12]
                return held.sort_values("weight", key=np.abs, ascending=False, ignore_index=True)
        return pd.DataFrame(columns=["node", "kind", "name", "weight", "expected_gain"])

    def report(self, redrawn: int = 0) -> tuple[tuple[Note, ...], dict[str, pd.DataFrame]]:
        """The notes and the tables `arbitrage` and `arbitrage_portfolio`. `redrawn` nodes were cured."""
        summary, portfolio = self.summary(), self.portfolio()
        nodes, affected = summary["nodes"].sum(), summary["with_arbitrage"].sum()
        notes = []
        if redrawn:
            notes.append(
                Note("arbitrage_redrawn", f"Redrawing freed {redrawn} of {nodes} nodes of arbitrage.")
            )
        if affected:
            message = f"{affected} of {nodes} nodes ({affected / nodes:.0%}) hold arbitrage."
            if len(portfolio):
                largest = ", ".join(f"{row.name} {row.weight:+.2f}" for row in portfolio.head(4).itertuples())
                message += (
                    f" At node {portfolio['node'][0]}, a portfolio led by {largest} never loses and gains "
                    f"{portfolio['expected_gain'][0]:.3%} on average."
                )
            if summary["with_arbitrage"][summary["forwards"] == "expected"].any():
                message += " Forwards below the root were tested at the expected spot, not by parity."
            remedy = (
                " Costs and limits may stop it; more scenarios, a longer window or shrinkage may remove it."
            )
            notes.append(Note("arbitrage", message + remedy))
        return tuple(notes), {"arbitrage": summary, "arbitrage_portfolio": portfolio}


def stage_pricings(instruments: Instruments, stages: int, later: ForwardPricing) -> list[StagePricing]:
    """The root's forwards are always priced on today's curve."""
    root: StagePricing = "parity" if instruments.basis is None else "quoted"
    return [root, *[later] * (stages - 1)]


def find_arbitrage(
    stages: Sequence[Stage], instruments: Instruments, later: ForwardPricing = "parity"
) -> Findings:
    """Test every node of a tree whose nodes may have different numbers of children."""
    pricings, affected = stage_pricings(instruments, len(stages), later), []
    for stage, pricing in zip(stages, pricings, strict=True):
        counts = np.bincount(stage.parent)
        flags = np.zeros(len(counts), dtype=bool)
        for count in np.unique(counts):
            children = np.flatnonzero(counts[stage.parent] == count).reshape(-1, count)
            payoffs = instruments.payoffs(stage.returns[children], stage.probability[children], pricing)
            flags[counts == count] = has_arbitrage(payoffs)
        affected.append(flags)
    return Findings(instruments, stages, pricings, affected)
