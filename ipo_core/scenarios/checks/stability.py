"""The `stability` block of an experiment."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ipo_core.scenarios.drawn import MOST_SCENARIOS
from ipo_core.settings import PositiveCount, Probability, Settings

_Size = Annotated[PositiveCount, Field(le=MOST_SCENARIOS)]


class Stability(Settings):
    """How `ipo scenarios` finds out how many scenarios each strategy needs."""

    sizes: Annotated[tuple[_Size, ...], Field(min_length=1, max_length=50)] = (100, 300, 1000, 3000, 10_000)
    """The numbers of scenarios to try. A tree's stages are all scaled alike to about so many leaves."""
    draws: Annotated[PositiveCount, Field(ge=2, le=1000)] = 5
    """Independent draws at each size."""
    reference_size: _Size = 50_000
    """The size of the fresh draw that scores every answer."""
    tolerance: Probability = 0.05
    """How far from the reference answer a draw's answer may score, as a share of its risk."""

    @model_validator(mode="after")
    def _reference_is_largest(self) -> Self:
        if self.reference_size < 2 * max(self.sizes):
            raise ValueError(f"reference_size must be at least {2 * max(self.sizes)}, twice the largest size")
        return self
