"""The experiment's keys for the genetic solver."""

from typing import Annotated

from pydantic import Field

from ipo_core.settings import PositiveCount, Settings, Share


class Genetic(Settings):
    """The genetic solver's settings."""

    population: Annotated[PositiveCount, Field(ge=2, le=10_000)] = 24
    """The number of candidate portfolios in each generation."""
    stall: PositiveCount = 12
    """Stop after so many generations without a better portfolio."""
    evaluations: PositiveCount | None = None
    """Stop after about so many continuous solves. Default: from 4,000 for a small problem to 60 for a huge
    one."""
    crossover: Share = 0.6
    """The chance that two parents swap genes."""
    mutation: Share = 0.7
    """The chance that a child opens, closes or swaps a position."""
