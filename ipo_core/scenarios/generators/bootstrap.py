"""History resampled, a period or a block of periods at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ipo_core.arrays import Floats
from ipo_core.errors import InputError, Note
from ipo_core.scenarios.distributions.correlations import riskless_notes
from ipo_core.scenarios.drawn import Drawn
from ipo_core.scenarios.estimates import Estimated, Sample
from ipo_core.scenarios.generator import History
from ipo_core.scenarios.process import PathProcess, Process, stateless
from ipo_core.settings import PositiveCount


@dataclass(frozen=True, eq=False)
class Resampled(PathProcess):
    """Blocks wrap around the window's end (Politis and Romano, 1992), or its edges would count less.

    Every stage starts a new block: siblings that continued one would share a known future.
    """

    sample: Sample
    block: int
    horizon: int
    notes: tuple[Note, ...]

    def periods(self, rng: np.random.Generator, state: Floats, count: int) -> Iterator[tuple[Floats, Floats]]:
        rows = len(self.sample.weights)
        for done in range(0, self.horizon, self.block):
            starts = rng.choice(rows, (len(state), count), p=self.sample.weights)
            for offset in range(min(self.block, self.horizon - done)):
                yield stateless(self.sample.returns[(starts + offset) % rows])


class Bootstrap(Drawn, Estimated):
    """Whole dates are drawn, so assets and currencies move together as they did."""

    quick: ClassVar[bool] = True
    draws_paths: ClassVar[bool] = True

    kind: Literal["bootstrap"]
    block: PositiveCount = 1
    """How many consecutive periods are drawn together, keeping trends and calm or wild spells."""

    @model_validator(mode="after")
    def _plain_when_reweighted(self) -> Self:
        if self.block > 1 and (self.shrinkage or self.half_life):
            raise ValueError("block cannot be combined with shrinkage or half_life. Remove one of them")
        return self

    def check_history(self, history: History) -> None:
        super().check_history(history)
        if self.block > history.window:
            raise InputError(
                f"block: {self.block} periods exceed the window of {history.window}. Shorten it."
            )

    def process(self, history: History) -> Process:
        sample = self.sample(history)
        notes = sample.notes + riskless_notes(sample.returns)
        if self.block > history.horizon:
            message = f"Blocks of {self.block} periods were cut to the horizon of {history.horizon}."
            notes += (Note("block_cut", message),)
        return Resampled(sample, self.block, history.horizon, notes)
