"""Most expected return under a chance constraint against a benchmark."""

from ipo_core.models.chance.model import Chance

__all__ = ["Chance"]
