"""What the drawn generators share: sizes, trees, refits and the arbitrage test."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate
from math import prod
from operator import mul
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.errors import InputError, Note, within
from ipo_core.market.market import Market
from ipo_core.risk.covariance import Covariance
from ipo_core.scenarios.checks.arbitrage import (
    Findings,
    Instruments,
    StagePricing,
    has_arbitrage,
    stage_pricings,
)
from ipo_core.scenarios.distributions.margins import constant_notes
from ipo_core.scenarios.floors import floor_notes
from ipo_core.scenarios.generator import Draw, Fitted, History, Windowed
from ipo_core.scenarios.process import PIECE_VALUES, Children, Process
from ipo_core.scenarios.tree import ForwardPricing, Stage, numbered
from ipo_core.settings import Count, PositiveCount, Settings

DEFAULT_SIZE = 1000
MOST_SCENARIOS = 1_000_000
MOST_VALUES = 50_000_000
_CONCLUSIVE_NODES, _CONCLUSIVE_OUTCOMES = 100, 1000


def check_size(counts: tuple[int, ...], variables: int, state: int = 0) -> None:
    """Refuse a set or tree with `counts` children a node that is too large to hold, before it is built.

    Each node that has children also holds `state` numbers.
    """
    nodes = list(accumulate(counts, mul))
    values = sum(nodes) * variables + sum(nodes[:-1]) * state
    if nodes[-1] > MOST_SCENARIOS or values > MOST_VALUES:
        key = "size" if len(counts) == 1 else "branching"
        raise InputError(
            f"{key}: {nodes[-1]:,} scenarios of {variables} series hold {values:,} numbers "
            f"({8 * values // 10**6:,} MB). The limits are {MOST_SCENARIOS:,} scenarios and "
            f"{MOST_VALUES:,} numbers. Ask for fewer."
        )


class ArbitrageTest(Settings):
    test: bool = True
    """Test every node of every draw."""
    redraws: Annotated[Count, Field(le=100)] = 3
    """How often an affected node may be drawn again. Redrawing stops once a round of 1,000 outcomes or more
    frees no node. It does not start in a stage of 100 nodes or more that are all affected."""
    later_forwards: ForwardPricing | None = None
    """How forwards below a tree's root are priced: at the `expected` spot, or by `parity`. The root uses the
    market's curve. Default: as in the strategy's `multistage` model, and else `parity`."""

    @property
    def pricing(self) -> ForwardPricing:
        return self.later_forwards or "parity"

    @model_validator(mode="after")
    def _used(self) -> Self:
        if not self.test and (self.redraws, self.later_forwards) != (3, None):
            raise ValueError("With test: false the other keys have no effect. Remove them")
        return self


class Drawn(Windowed):
    """A generator that fits a `Process` and draws from it."""

    size: PositiveCount | None = None
    """The number of scenarios in a flat set. Default: 1,000."""
    branching: Annotated[tuple[PositiveCount, ...], Field(min_length=1, max_length=100)] | None = None
    """Draw a tree instead, with so many children of each node, stage by stage. A stage lasts one horizon."""
    refit_every: PositiveCount = 1
    """Periods between fits in a backtest, counted from its start. In between, the parameters stay, while
    GARCH volatilities and correlations follow the newest returns."""
    arbitrage: ArbitrageTest = ArbitrageTest()
    """The test of each node for arbitrage."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.size is not None and self.branching is not None:
            raise ValueError("Give size for a flat set or branching for a tree, not both")
        if len(self.counts) == 1 and self.arbitrage.later_forwards:
            raise ValueError("arbitrage.later_forwards needs a tree. Remove it, or give branching")
        return self

    @property
    def counts(self) -> tuple[int, ...]:
        """The children of each node, stage by stage."""
        return self.branching or (self.size or DEFAULT_SIZE,)

    @property
    def as_seeded(self) -> Self:
        test = self.arbitrage.model_copy(update={"later_forwards": None})
        return super().as_seeded.model_copy(update={"arbitrage": test})

    def tested_at(self, pricing: ForwardPricing) -> Self:
        if len(self.counts) == 1 or self.arbitrage.later_forwards or pricing == self.arbitrage.pricing:
            return self
        test = self.arbitrage.model_copy(update={"later_forwards": pricing})
        return self.model_copy(update={"arbitrage": test})

    def node_numbers(self, market: Market) -> list[Ints]:
        return numbered(list(accumulate(self.counts, mul)))

    def resized(self, size: int) -> Self:
        """The same settings with about so many scenarios. A tree's stages are all scaled alike."""
        if self.branching is None:
            return self.model_copy(update={"size": size})
        factor = (size / prod(self.branching)) ** (1 / len(self.branching))
        return self.model_copy(update={"branching": tuple(max(1, round(n * factor)) for n in self.branching)})

    @abstractmethod
    def process(self, history: History) -> Process: ...

    def check_history(self, history: History) -> None:
        check_size(self.counts, len(history.names))

    def require_outcomes(self, least: int, series: int) -> None:
        if min(self.counts) < least:
            with within("branching" if self.branching else "size"):
                raise InputError(
                    f"{self.kind} needs at least {least} outcomes a node for {series} series, not "
                    f"{min(self.counts)}. Raise it, best to {5 * series} or more."
                )

    def periods_between_fits(self) -> int:
        return self.refit_every

    def fit(self, history: History) -> "FittedProcess":
        self.check_history(history)
        process = self.process(history)
        return FittedProcess(
            process,
            self.counts,
            self.arbitrage,
            Instruments.of(history.market, history.horizon),
            constant_notes(history.returns(), history.names) + process.notes,
        )


@dataclass(frozen=True, eq=False)
class FittedProcess(Fitted):
    process: Process
    counts: tuple[int, ...]
    arbitrage: ArbitrageTest
    instruments: Instruments
    notes: tuple[Note, ...] = ()

    def updated(self, history: History) -> "FittedProcess":
        instruments = Instruments.of(history.market, history.horizon)
        return replace(self, process=self.process.updated(history), instruments=instruments)

    def tested_pricing(self) -> ForwardPricing | None:
        return self.arbitrage.pricing if self.arbitrage.test else None

    def parameters(self) -> dict[str, pd.DataFrame]:
        return self.process.parameters()

    def covariance(self, means: Mapping[int, float]) -> Covariance | None:
        return self.process.covariance(means)

    def diagnostics(self) -> dict[str, pd.DataFrame]:
        return self.process.diagnostics()

    def draw(self, rng: np.random.Generator) -> Draw:
        names, state = self.instruments.names, self.process.start()[None]
        check_size(self.counts, len(names), state.size)
        pricings = stage_pricings(self.instruments, len(self.counts), self.arbitrage.pricing)
        stages, affected, notes, freed, floored = [], [], list[Note](), 0, np.zeros(len(names))
        for depth, count in enumerate(self.counts):
            children = self._children(rng, state, depth)
            if self.arbitrage.test:
                flags, cured = self._redraw(rng, state, depth, children, pricings[depth])
                affected.append(flags)
                freed += cured
            stages.append(_stage(children))
            notes += self.process.draw_notes(children.miss, count)
            floored += children.floored.sum(axis=0)
            state = children.state.reshape(len(state) * count, children.state.shape[2])
        found: tuple[tuple[Note, ...], dict[str, pd.DataFrame]] = ((), {})
        if self.arbitrage.test:
            found = Findings(self.instruments, stages, pricings, affected).report(freed)
        return Draw(tuple(stages), (*dict.fromkeys(notes), *floor_notes(floored, names), *found[0]), found[1])

    def _children(self, rng: np.random.Generator, state: Floats, depth: int) -> Children:
        count, last = self.counts[depth], depth == len(self.counts) - 1
        piece = max(1, PIECE_VALUES // (count * (len(self.instruments.names) + state.shape[1])))
        children = Children.joined(
            [
                self.process.children(rng, state[at : at + piece], count, last)
                for at in range(0, len(state), piece)
            ]
        )
        if not (finite := np.isfinite(children.returns).all(axis=(0, 1))).all():
            name = self.instruments.names[int(finite.argmin())]
            raise InputError(
                f"scenarios: the paths of {name} overflow. Shorten the horizon, or check its prices."
            )
        return children

    def _redraw(
        self, rng: np.random.Generator, state: Floats, depth: int, children: Children, pricing: StagePricing
    ) -> tuple[Bools, int]:
        """Replace affected nodes' children in place. Gives those still affected, and how many were freed."""

        def tested(drawn: Children) -> Bools:
            return has_arbitrage(self.instruments.payoffs(drawn.returns, drawn.probability, pricing))

        affected = tested(children)
        at_first = int(affected.sum())
        # Where none of so many nodes came out free, redrawing them would free about as few.
        hopeless = at_first == len(affected) >= _CONCLUSIVE_NODES
        for _ in range(0 if hopeless else self.arbitrage.redraws):
            nodes = np.flatnonzero(affected)
            if not len(nodes):
                break
            again = self._children(rng, state[nodes], depth)
            cured = ~tested(again)
            children.put(nodes[cured], again, cured)
            affected[nodes[cured]] = False
            # So many outcomes and no success: the arbitrage is in the estimates, not in the luck of a draw.
            if again.probability.size >= _CONCLUSIVE_OUTCOMES and not cured.any():
                break
        return affected, at_first - int(affected.sum())


def _stage(children: Children) -> Stage:
    nodes, count, variables = children.returns.shape
    parent = np.repeat(np.arange(nodes), count)
    return Stage(parent, children.probability.reshape(-1), children.returns.reshape(-1, variables))
