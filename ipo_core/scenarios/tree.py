"""Scenarios as a tree. A flat set is a tree of one stage."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from ipo_core.arrays import Bools, Floats, Ints
from ipo_core.deferred import Deferred
from ipo_core.errors import InputError, Note
from ipo_core.market.universe import Subset, Universe
from ipo_core.risk.covariance import Covariance

ForwardPricing = Literal["expected", "parity"]
"""Of the forwards below a tree's root: at the expected spot, or by parity."""


def scaled(returns: Floats, old: Floats, new: Floats) -> Floats:
    """Returns whose mean is `old`, with their growth scaled to the mean `new`. None falls to -100%.

    Over n periods that is the same as scaling each period's growth by the n-th root.
    """
    return returns + (1 + returns) * (new - old) / (1 + old)


@dataclass(frozen=True, eq=False)
class Stage:
    """The nodes at one depth. Siblings are adjacent, in the order of their parents."""

    parent: Ints
    """(nodes,): an index into the stage before; 0 in the first stage."""
    probability: Floats
    """(nodes,): conditional on the parent."""
    returns: Floats
    """(nodes, variables): simple returns, assets in their own currency, currencies against the base."""
    interest: Floats | None = None
    """(nodes, currencies): interest over the stage. Only carry-adjusted estimates have it."""

    @classmethod
    def flat(
        cls, returns: Floats, probability: Floats | None = None, interest: Floats | None = None
    ) -> "Stage":
        count = len(returns)
        chances = np.full(count, 1 / count) if probability is None else probability
        return cls(np.zeros(count, dtype=np.intp), chances, returns, interest)

    @classmethod
    def joined(cls, families: Sequence["Stage"]) -> "Stage":
        """From each parent's children, as `families` gives them."""
        parent = np.repeat(np.arange(len(families)), [len(each.parent) for each in families])
        interest = [each.interest for each in families if each.interest is not None]
        return cls(
            parent,
            np.concatenate([each.probability for each in families]),
            np.vstack([each.returns for each in families]),
            np.vstack(interest) if interest else None,
        )

    def families(self) -> Iterator["Stage"]:
        """Each parent's children, as a flat set."""
        for first, end in pairwise([0, *np.bincount(self.parent).cumsum()]):
            interest = None if self.interest is None else self.interest[first:end]
            yield Stage.flat(self.returns[first:end], self.probability[first:end], interest)

    def of(self, subset: Subset) -> "Stage":
        interest = None if self.interest is None else self.interest[:, subset.currencies]
        return replace(self, returns=self.returns[:, subset.variables], interest=interest)

    def scaled_to(self, means: Floats) -> "Stage":
        """A flat set with each series' growth scaled to these (variables,) means."""
        return replace(self, returns=scaled(self.returns, self.probability @ self.returns, means))

    def mean(self, values: Floats) -> Floats:
        """(parents, columns): the mean of (nodes, columns) `values` over each parent's children."""
        firsts = np.flatnonzero(np.diff(self.parent, prepend=-1))
        return np.add.reduceat(self.probability[:, None] * values, firsts)


def numbered(counts: Sequence[int]) -> list[Ints]:
    """Node numbers, stage by stage, for stages of these sizes. The root is node 0."""
    return np.split(np.arange(1, sum(counts) + 1), np.cumsum(counts)[:-1])


@dataclass(frozen=True, eq=False)
class Scenarios:
    stages: tuple[Stage, ...]
    """None at all on a backtest's date that could not be served, and `notes` then says why."""
    horizon: int
    """Periods in each stage."""
    subset: Subset
    """The assets and currencies that these scenarios describe. The others' returns are zero."""
    notes: tuple[Note, ...] = ()
    fitted: Any = None
    """The fitted generator, over the subset, for models and reports that look inside it."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Findings of the draw, by table name."""
    stream: str = ""
    """What its random stream was derived from, beside the seed and date. Models that draw extend it."""
    has_outsiders: bool = False
    """They also describe a reference's assets or index, which the strategy may not hold."""
    window: int = 0
    """The returns that the generator learnt from; 0 if it has no window."""
    is_reduced: bool = False
    law_means: Mapping[int, float] | None = None
    """If they are a draw of a factor law but for some means: those, by variable of the subset."""
    covariance: Covariance | None = None
    """Of the subset's variables, to take in place of the scenarios' own."""
    sample_means: frozenset[str] = frozenset()
    """The variables whose mean is a window's average: no statement, view or other estimate has set it."""

    forecast_means: Deferred[Floats] | None = None
    """(variables,) over one stage: what to expect. None if the scenarios are the user's own."""
    states_risk: bool = True
    """The user has stated their risk, by a file, a function or a view. Otherwise it is the window's."""

    @property
    def eligible(self) -> Bools:
        return self.subset.assets

    def node_numbers(self) -> Sequence[Ints]:
        """Each stage's, as the user knows them."""
        own = self.fitted.node_numbers() if self.fitted and not self.is_reduced else None
        return own or numbered([len(stage.parent) for stage in self.stages])

    def flat(self) -> "Scenarios":
        """The leaves as one stage: each path compounded, with its probability."""
        if len(self.stages) == 1:
            return self
        growth, chance = np.ones((1, self.stages[0].returns.shape[1])), np.ones(1)
        for stage in self.stages:
            growth = growth[stage.parent] * (1 + stage.returns)
            chance = chance[stage.parent] * stage.probability
        return replace(
            self, stages=(Stage.flat(growth - 1, chance),), horizon=self.horizon * len(self.stages)
        )

    def first_assets(self, count: int) -> "Scenarios":
        """Without the later assets, which are indices."""
        dropped = np.arange(count, len(self.eligible))
        stages = tuple(replace(stage, returns=np.delete(stage.returns, dropped, 1)) for stage in self.stages)
        means = self.forecast_means and Deferred.known(np.delete(self.forecast_means(), dropped))
        subset = self.subset._replace(assets=self.eligible[:count])
        return replace(self, stages=stages, subset=subset, forecast_means=means)

    def recentred(self) -> "Scenarios":
        """As one stage, with each series' growth scaled to its forecast mean."""
        flat = self.flat()
        if self.forecast_means is None:
            return flat
        return replace(
            flat, stages=(flat.stages[0].scaled_to((1 + self.forecast_means()) ** len(self.stages) - 1),)
        )

    def frame(self, universe: Universe) -> pd.DataFrame:
        """A scenario file's table, with nodes numbered stage by stage; series outside it are empty."""
        offsets = np.cumsum([0, 1, *(len(stage.parent) for stage in self.stages)])
        returns = np.vstack([stage.returns for stage in self.stages])
        returns[:, np.setdiff1d(np.arange(returns.shape[1]), self.subset.variables)] = np.nan
        for name in {"node", "parent", "probability", "strategy"}.intersection(universe.variables):
            raise InputError(f"the asset '{name}' has the name of a column of scenario files. Rename it.")
        nodes = {
            "node": np.arange(1, offsets[-1]),
            "parent": np.concatenate([stage.parent + offsets[d] for d, stage in enumerate(self.stages)]),
            "probability": np.concatenate([stage.probability for stage in self.stages]),
        }
        return pd.concat(
            [pd.DataFrame(nodes), pd.DataFrame(returns, columns=list(universe.variables))], axis=1
        )
